# MPLS cores: a NIC with a host interface, a VLAN, and an interface that Linux keeps. See docs/cores.md.
version: 1
local_labels: [1001]
ports:
  - { name: core0, dpdk: "0000:3b:00.0", mtu: 9000, address: [198.51.100.1/30, "2001:db8:1::1/64"] }
  - { name: core1, dpdk: "0000:3b:00.1", mtu: 9000, vlan: 300, address: 198.51.100.5/30 }
  - { name: core2, interface: eth0, mtu: 9000 }
  - { name: ce0, link: frame-relay, udp: { local: "127.0.0.1:10001", remote: "127.0.0.1:10002" } }
tunnels:
  - { name: to-pe2, port: core0, next_hop: 198.51.100.2, labels: [1002] }
  - { name: to-pe3, port: core0, next_hop: "2001:db8:1::3", labels: [1003] }
  - { name: to-pe4, port: core1, next_hop: 198.51.100.6 }
  - { name: to-pe5, port: core2, next_hop: 198.51.100.10 }
pseudowires:
  - { name: pe2, type: fr-dlci, port: ce0, dlci: 102, tunnel: to-pe2, in_label: 102, out_label: 201 }
  - { name: pe3, type: fr-dlci, port: ce0, dlci: 103, tunnel: to-pe3, in_label: 103, out_label: 301 }
  - { name: pe4, type: fr-dlci, port: ce0, dlci: 104, tunnel: to-pe4, in_label: 104, out_label: 401 }
  - { name: pe5, type: fr-dlci, port: ce0, dlci: 105, tunnel: to-pe5, in_label: 105, out_label: 501 }
