# Each way across a core that routes only IP. See docs/cores.md.
version: 1
ports:
  - { name: core0, dpdk: "0000:3b:00.0", mtu: 9000, address: [198.51.100.1/30, "2001:db8:1::1/64"] }
  - { name: ce0, link: frame-relay, udp: { local: "127.0.0.1:10001", remote: "127.0.0.1:10002" } }
tunnels:
  - { name: udp, encap: mpls-udp, <<: &ipv4 { port: core0, next_hop: 198.51.100.2, source: 198.51.100.1, destination: 203.0.113.1 } }
  - { name: gre, encap: mpls-gre, <<: *ipv4 }
  - { name: ip, encap: mpls-ip, <<: *ipv4 }
  - { name: l2tp, encap: l2tpv3, <<: *ipv4 }
  - name: l2tp-udp
    encap: l2tpv3-udp
    port: core0
    next_hop: "2001:db8:1::2"
    source: "2001:db8:1::1"
    destination: "2001:db8:2::1"
pseudowires:
  - { name: udp, type: fr-dlci, port: ce0, dlci: 101, tunnel: udp, in_label: 101, out_label: 201 }
  - { name: gre, type: fr-dlci, port: ce0, dlci: 102, tunnel: gre, in_label: 102, out_label: 202 }
  - { name: ip, type: fr-dlci, port: ce0, dlci: 103, tunnel: ip, in_label: 103, out_label: 203 }
  - { name: l2tp, type: fr-dlci, port: ce0, dlci: 104, tunnel: l2tp, l2tp: { local_session: 104, remote_session: 204 } }
  - name: l2tp-udp
    type: fr-dlci
    port: ce0
    dlci: 105
    tunnel: l2tp-udp
    sequencing: true
    l2tp: { local_session: 105, remote_session: 205, local_cookie: 5f1c9be07a3d2c48, remote_cookie: c2a4710e9d6b83f5 }
