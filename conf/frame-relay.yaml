# Frame Relay PVCs over an MPLS core, on two NICs that are bound to vfio-pci.
# The far PE has the same file with the addresses and the in and out labels swapped.
version: 1

ports:
  - name: core0
    dpdk: "0000:3b:00.0"
    mtu: 9000
    address: 198.51.100.1/30 # Linux gets an interface `core0` for ARP and ping.
  - name: access0
    dpdk: "0000:3b:00.1"
    mtu: 2000
    address: 192.0.2.1/24
  # The customer's serial line ends on a gateway, which sends each frame in a UDP datagram.
  - name: acme
    link: frame-relay
    udp: { via: access0, local: "192.0.2.1:5001", remote: "192.0.2.10:5001" }
    shape: { rate: 2.048M } # The line is an E1.

local_labels: [1001] # The tunnel label of packets that come here, unless the hop before pops it.

tunnels:
  - { name: to-pe2, port: core0, next_hop: 198.51.100.2, labels: [1002] }

pseudowires:
  - name: acme-voice
    type: fr-dlci # Use fr-dlci-martini for a peer that has pseudowire type 0x0001.
    port: acme
    dlci: 102
    tunnel: to-pe2
    in_label: 1102
    out_label: 2102
    sequencing: true
    police: { cir: 256k, bc: 256k, be: 128k } # The excess passes with DE set.
  # Ten PVCs, named acme-branch-200 to acme-branch-209. The labels count up too.
  - name: acme-branch
    type: fr-dlci
    port: acme
    dlci: 200
    count: 10
    tunnel: to-pe2
    in_label: 1200
    out_label: 2200
