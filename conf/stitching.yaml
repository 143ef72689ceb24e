# A switching PE (RFC 6073), which joins pseudowire segments from two cores and has no customer port. The PEs
# at the two ends each have an ordinary pseudowire to this one. See docs/connections.md.
version: 1

# Linux has 192.0.2.2/32 on its loopback, and a route to each peer.
ldp:
  router_id: 192.0.2.2
  interfaces: [core0, core1]

ports:
  - { name: core0, dpdk: "0000:3b:00.0", mtu: 9000, address: 198.51.100.2/30 }
  - { name: core1, dpdk: "0000:3b:00.1", mtu: 9000, address: 198.51.100.5/30 }

tunnels:
  - { name: west, peer: 192.0.2.1 }
  - { name: east, peer: 192.0.2.3 }

# `type` and `control_word` must be those that the PEs at both ends use.
connections:
  # LDP signals both segments. Their ids may differ.
  - name: acme
    type: ethernet
    a: { tunnel: west, pw_id: 100 }
    b: { tunnel: east, pw_id: 200 }
  # Ten segments with static labels are joined to ten that LDP signals, as bank-1000 to bank-1009.
  - name: bank
    type: fr-dlci
    count: 10
    a: { tunnel: west, in_label: 1000, out_label: 2000 }
    b: { tunnel: east, pw_id: 300 }
  # LDP has a type for each mode of cell relay, so `cell_mode` says that the circuits are virtual paths.
  - name: path
    type: atm-cell
    cell_mode: vp
    a: { tunnel: west, pw_id: 400 }
    b: { tunnel: east, pw_id: 400 }
