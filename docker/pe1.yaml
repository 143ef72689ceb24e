# PE 1 of compose.yaml. Its customer is on the host, and sends Frame Relay from UDP port 10001.
version: 1
metrics: { listen: "0.0.0.0:9619" }
ports:
  - name: core0
    udp: { local: "198.18.0.11:20000", remote: "198.18.0.12:20000" }
    mac: "02:00:00:00:00:01"
    mtu: 9000
  - name: ce0
    link: frame-relay
    udp: { local: "198.18.0.11:10000", remote: "198.18.0.1:10001" }
tunnels:
  - { name: to-pe2, port: core0, next_hop_mac: "02:00:00:00:00:02" }
pseudowires:
  - name: site
    type: fr-dlci
    port: ce0
    dlci: 100
    count: 10
    tunnel: to-pe2
    in_label: 1100
    out_label: 2100
    sequencing: true
    bfd: { interval: 1s }
