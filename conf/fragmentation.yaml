# Full-size Ethernet frames through a core that takes only 576 octets. Both PEs need these settings.
version: 1

ports:
  - { name: core0, interface: eth0 }
  - { name: acme, interface: eth1 }

tunnels:
  # The first link takes 1500 octets; a later one is narrower.
  - { name: to-pe2, port: core0, next_hop: 198.51.100.2, mtu: 576 }

pseudowires:
  - name: acme
    type: ethernet
    port: acme
    tunnel: to-pe2
    in_label: 101
    out_label: 201
    fragmentation: true
    sequencing: true # The numbers show which fragments belong together.
