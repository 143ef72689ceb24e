# Serial circuits that reach one NIC in UDP and in GRE. See docs/attachments.md.
version: 1
ports:
  - { name: core0, dpdk: "0000:3b:00.0", mtu: 9000, address: 198.51.100.1/30 }
  - { name: access, dpdk: "0000:3b:00.1", mtu: 9000, address: [192.0.2.1/24, "2001:db8:a::1/64"] }
  - name: ce0
    link: frame-relay
    gre: { via: access, local: 192.0.2.1, remote: 192.0.2.10, key: 7 }
  - name: ce1
    link: hdlc
    udp: { via: access, local: "[2001:db8:a::1]:5001", remote: "[2001:db8:a::11]:5001" }
  - name: ce2
    link: atm
    udp: { via: access, local: "192.0.2.1:5002", remote: "203.0.113.12:5002", remote_mac: "02:00:00:00:0a:fe" }
tunnels:
  - { name: to-pe2, port: core0, next_hop: 198.51.100.2 }
pseudowires:
  - { name: gre, type: fr-dlci, port: ce0, dlci: 102, tunnel: to-pe2, in_label: 100, out_label: 100 }
  - { name: udp, type: hdlc, port: ce1, tunnel: to-pe2, in_label: 101, out_label: 101 }
  - { name: routed, type: atm-cell, port: ce2, tunnel: to-pe2, in_label: 102, out_label: 102 }
