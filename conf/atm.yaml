# ATM from a switch that sends each 53-octet cell in a UDP datagram.
version: 1

ports:
  - { name: core0, interface: eth0, mtu: 9000 }
  - { name: atm0, link: atm, udp: { local: "192.0.2.1:10001", remote: "192.0.2.10:10001" } }

tunnels:
  - { name: to-pe2, port: core0, next_hop: 198.51.100.2 }

pseudowires:
  # A whole path, cell by cell. A packet leaves with ten cells, or half a millisecond after its first.
  - name: path-5
    type: atm-cell
    port: atm0
    vpi: 5
    max_cells: 10
    cell_timeout: 500us
    tunnel: to-pe2
    in_label: 101
    out_label: 201
    sequencing: true
  # One channel as whole AAL5 frames, which saves the cell headers, padding and trailer.
  - name: dsl-1-32
    type: atm-aal5
    port: atm0
    vpi: 1
    vci: 32
    mtu: 4470
    tunnel: to-pe2
    in_label: 102
    out_label: 202
    qos: { exp: 3, exp_de: 2 } # exp_de is for frames with CLP set.
