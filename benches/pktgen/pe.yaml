# The PE of a two-NIC testbed: 256 DLCIs in UDP on one NIC, and the core on the other.
# Put in your PCI addresses. pktgen takes frames for any MAC address.
version: 1
ports:
  - { name: access, dpdk: "0000:3b:00.0", mac: "02:00:00:00:00:01", mtu: 1700 }
  - { name: core, dpdk: "0000:3b:00.1", mac: "02:00:00:00:00:02", mtu: 1700 }
  - name: ce
    link: frame-relay
    lmi: off
    udp: { via: access, local: "192.0.2.1:5000", remote: "192.0.2.2:5001", remote_mac: "02:00:00:00:00:ff" }
tunnels:
  - { name: far, port: core, next_hop_mac: "02:00:00:00:00:ff", labels: [1000] }
pseudowires:
  - name: site
    type: fr-dlci
    port: ce
    dlci: 16
    count: 256
    tunnel: far
    in_label: 2000
    out_label: 3000
    sequencing: true
    status: false
    qos: { exp: 3, exp_de: 2 }
