# Ethernet pseudowires on Linux interfaces. Linux has 198.51.100.1/30 on eth0, and resolves the next hop.
version: 1

ports:
  - { name: core0, interface: eth0, mtu: 1600 } # It must also hold the customer's header, labels and control word.
  - { name: acme, interface: eth1 }
  - { name: trunk, interface: eth2 }

tunnels:
  - { name: to-pe2, port: core0, next_hop: 198.51.100.2 }

pseudowires:
  # Everything on the port, tags included. The flow label lets the core balance the load.
  - { name: acme, type: ethernet, port: acme, tunnel: to-pe2, in_label: 101, out_label: 201, flow_label: true }
  # One VLAN, and one Q-in-Q pair. Their tags stay behind, so the far end may use others or none.
  - { name: shop, type: ethernet, port: trunk, vlan: 10, tunnel: to-pe2, in_label: 102, out_label: 202 }
  - { name: bank, type: ethernet, port: trunk, vlan: 20, inner_vlan: 5, tunnel: to-pe2, in_label: 103, out_label: 203 }
  # The tag travels with its priority, which also chooses the EXP.
  - name: studio
    type: ethernet-vlan
    port: trunk
    vlan: 30
    tunnel: to-pe2
    in_label: 104
    out_label: 204
    qos: { exp_from_priority: [0, 0, 1, 1, 3, 5, 5, 5] }
