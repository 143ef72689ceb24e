# One of two PEs between two emulated routers on this host. It needs no root. See docs/attachments.md.
version: 1
metrics: { listen: "127.0.0.1:9621" }
control_socket: /tmp/pwfwd-pe1.sock
ports:
  - name: core0
    udp: { local: "127.0.0.1:20001", remote: "127.0.0.1:20002" }
    mac: "02:00:00:00:00:01"
    mtu: 9000
  - name: r1
    link: frame-relay
    udp: { local: "127.0.0.1:10101", remote: "127.0.0.1:10102" }
tunnels:
  - { name: to-pe2, port: core0, next_hop_mac: "02:00:00:00:00:02" }
pseudowires:
  - { name: r1-r2, type: fr-dlci, port: r1, dlci: 102, tunnel: to-pe2, in_label: 101, out_label: 102 }
