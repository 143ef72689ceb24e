# Pseudowires signalled with LDP: a peer and an id, and no labels. Linux has 192.0.2.1/32 on its loopback, and a
# route to 192.0.2.2 through core0, which is the port's host interface.
version: 1

ldp:
  router_id: 192.0.2.1
  interfaces: [core0]
  # With a password, only configured routers get a session: list those on core0 too.
  # neighbors:
  #   - { address: 192.0.2.2, password_file: /etc/pwfwd/pe2.key }

ports:
  - { name: core0, dpdk: "0000:3b:00.0", mtu: 9000, address: 198.51.100.1/30 }
  - { name: acme, dpdk: "0000:3b:00.1" }
  - { name: bank, link: frame-relay, udp: { local: "127.0.0.1:10001", remote: "127.0.0.1:10002" } }

tunnels:
  # Port and next hop follow the routing table, and the label follows LDP.
  - { name: to-pe2, peer: 192.0.2.2 }

pseudowires:
  - { name: acme, type: ethernet, port: acme, tunnel: to-pe2, pw_id: 100 }
  # DLCIs 200 to 219, with ids 1200 to 1219. LMI reports each as active once both PEs agree on it.
  - { name: bank, type: fr-dlci, port: bank, dlci: 200, count: 20, tunnel: to-pe2, pw_id: 1200, sequencing: true }
