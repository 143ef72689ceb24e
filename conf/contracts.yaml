# Three Frame Relay contracts on one E1. See docs/contracts.md.
version: 1
ports:
  - { name: core0, interface: eth0, mtu: 9000 }
  - name: ce0
    link: frame-relay
    udp: { local: "127.0.0.1:10001", remote: "127.0.0.1:10002" }
    shape: { rate: 1.984M, queue: 50ms }
tunnels:
  - { name: to-pe2, port: core0, next_hop_mac: "02:00:00:00:00:02", labels: [1000] }
pseudowires:
  # 256 kbit/s guaranteed, and 128 kbit/s more as discard-eligible.
  - name: branch
    type: fr-dlci
    port: ce0
    dlci: 102
    tunnel: to-pe2
    in_label: 102
    out_label: 102
    police: { cir: 256k, bc: 256k, be: 128k }
    sequencing: true
    congestion: { notify_loss: 1%, halt_loss: 20%, restart_after: 30s }
  # 64 kbit/s with short bursts, served before the others.
  - name: voice
    type: fr-dlci
    port: ce0
    dlci: 103
    tunnel: to-pe2
    in_label: 103
    out_label: 103
    mtu: 200
    police: { cir: 64k, bc: 3200 }
    qos: { exp: 5 }
  # No guarantee: up to 512 kbit/s, all of it discard-eligible.
  - name: backup
    type: fr-dlci
    port: ce0
    dlci: 104
    tunnel: to-pe2
    in_label: 104
    out_label: 104
    police: { cir: 0, eir: 512k, be: 64k }
