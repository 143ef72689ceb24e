# One of two PEs between two emulated routers on this host. It needs no root. See docs/attachments.md.
version: 1
metrics: { listen: "127.0.0.1:9622" }
control_socket: /tmp/pwfwd-pe2.sock
ports:
  - name: core0
    udp: { local: "127.0.0.1:20002", remote: "127.0.0.1:20001" }
    mac: "02:00:00:00:00:02"
    mtu: 9000
  - name: r2
    link: frame-relay
    udp: { local: "127.0.0.1:10201", remote: "127.0.0.1:10202" }
tunnels:
  - { name: to-pe1, port: core0, next_hop_mac: "02:00:00:00:00:01" }
pseudowires:
  - { name: r1-r2, type: fr-dlci, port: r2, dlci: 201, tunnel: to-pe1, in_label: 102, out_label: 101 }
