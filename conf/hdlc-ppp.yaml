# Whole serial lines, each from another kind of device. Keep the control word: it removes the padding of short frames.
version: 1

ports:
  - { name: core0, interface: eth0, mtu: 1700 }
  # A synchronous serial card.
  - { name: leased, link: hdlc, interface: hdlc0 }
  # A modem or console line.
  - { name: dial, link: ppp, serial: { device: /dev/ttyS1, baud: 115200 } }
  # A router in GNS3 or EVE-NG.
  - { name: lab, link: frame-relay, udp: { local: "127.0.0.1:10001", remote: "127.0.0.1:10002" } }

tunnels:
  - { name: to-pe2, port: core0, next_hop: 198.51.100.2 }

pseudowires:
  - { name: leased, type: hdlc, port: leased, tunnel: to-pe2, in_label: 101, out_label: 201 }
  - { name: dial, type: ppp, port: dial, tunnel: to-pe2, in_label: 102, out_label: 202, sequencing: true }
  # Port mode: every DLCI crosses, and the customers' routers run LMI with each other.
  - { name: lab, type: fr-port, port: lab, tunnel: to-pe2, in_label: 103, out_label: 203 }
