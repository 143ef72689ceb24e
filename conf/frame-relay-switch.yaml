# A Frame Relay switch for three emulated routers on this host, in place of the one in GNS3. It needs no root,
# no tunnel and no core port. See docs/connections.md.
#
# Every router has a PVC to each of the others. Router X reaches router Y on DLCI X0Y.
version: 1
metrics: { listen: "127.0.0.1:9620" }
control_socket: /tmp/pwfwd-switch.sock

# Each port answers LMI of any type, so its router learns its DLCIs and whether they are active.
ports:
  - { name: r1, link: frame-relay, udp: { local: "127.0.0.1:10101", remote: "127.0.0.1:10102" } }
  - { name: r2, link: frame-relay, udp: { local: "127.0.0.1:10201", remote: "127.0.0.1:10202" } }
  - { name: r3, link: frame-relay, udp: { local: "127.0.0.1:10301", remote: "127.0.0.1:10302" } }

connections:
  - { name: r1-r2, a: { port: r1, dlci: 102 }, b: { port: r2, dlci: 201 } }
  - { name: r1-r3, a: { port: r1, dlci: 103 }, b: { port: r3, dlci: 301 } }
  - { name: r2-r3, a: { port: r2, dlci: 203 }, b: { port: r3, dlci: 302 } }
