# An Ethernet customer on each kind of device. See docs/attachments.md.
version: 1
ports:
  - { name: core0, dpdk: "0000:3b:00.0", mtu: 1600, address: 198.51.100.1/30 }
  - { name: nic, dpdk: "0000:3b:00.1" }
  - { name: memif, dpdk: "net_memif0,role=server,socket=/run/pwfwd-ce.sock" }
  - { name: packet, interface: eth1 }
  - { name: xdp, interface: eth2, driver: af_xdp }
tunnels:
  - { name: to-pe2, port: core0, next_hop: 198.51.100.2 }
pseudowires:
  - { name: nic-100, type: ethernet, port: nic, vlan: 100, tunnel: to-pe2, in_label: 100, out_label: 100 }
  - { name: memif, type: ethernet, port: memif, tunnel: to-pe2, in_label: 101, out_label: 101 }
  - { name: packet, type: ethernet, port: packet, tunnel: to-pe2, in_label: 102, out_label: 102 }
  - { name: xdp, type: ethernet, port: xdp, tunnel: to-pe2, in_label: 103, out_label: 103 }
