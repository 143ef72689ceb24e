# A customer on each kind of serial line. See docs/attachments.md.
version: 1
ports:
  - { name: core0, interface: eth0, mtu: 9000 }
  - { name: tty, link: ppp, serial: { device: /dev/ttyUSB0, baud: 115200 } }
  - { name: pty, link: frame-relay, serial: { device: /run/ce-pty } }
  - { name: server, link: frame-relay, serial: { listen: "127.0.0.1:4001", framing: sync } }
  - { name: client, link: hdlc, serial: { connect: "192.0.2.20:4002", framing: sync, fcs: 32, bit_order: msb } }
  - { name: card, link: frame-relay, interface: hdlc0, shape: { rate: 1.984M } }
tunnels:
  - { name: to-pe2, port: core0, next_hop: 198.51.100.2 }
pseudowires:
  - { name: tty, type: ppp, port: tty, tunnel: to-pe2, in_label: 100, out_label: 100 }
  - { name: pty, type: fr-port, port: pty, tunnel: to-pe2, in_label: 101, out_label: 101 }
  - { name: server, type: fr-dlci, port: server, dlci: 102, tunnel: to-pe2, in_label: 102, out_label: 102 }
  - { name: client, type: hdlc, port: client, tunnel: to-pe2, in_label: 103, out_label: 103 }
  - { name: card, type: fr-dlci, port: card, dlci: 102, tunnel: to-pe2, in_label: 104, out_label: 104 }
