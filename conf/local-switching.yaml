# Circuits that are joined on one PE, without a core. See docs/connections.md.
version: 1

ports:
  - { name: access, interface: eth1 }
  - { name: uplink, interface: eth2 }
  - { name: office, interface: eth3 }
  - { name: atm0, link: atm, udp: { local: "192.0.2.1:10001", remote: "192.0.2.10:10001" } }
  - { name: atm1, link: atm, udp: { local: "192.0.2.1:10002", remote: "192.0.2.11:10002" } }
  - { name: line0, link: hdlc, interface: hdlc0 }
  - { name: line1, link: hdlc, interface: hdlc1 }

connections:
  # A frame leaves with the other end's VLAN id. Only the frames that arrive at end `a` are policed.
  - name: acme
    a: { port: access, vlan: 100, police: { cir: 10M, bc: 1M } }
    b: { port: uplink, vlan: 200 }
  # VLANs 10 to 29 become inner VLANs 110 to 129 of VLAN 300. The connections are named shop-10 to shop-29.
  - name: shop
    count: 20
    a: { port: access, vlan: 10 }
    b: { port: uplink, vlan: 300, inner_vlan: 110 }
  # Both ends may be on one port.
  - { name: hairpin, a: { port: access, vlan: 501 }, b: { port: access, vlan: 502 } }
  # An end without circuit keys is the whole port. All of this one's frames travel in VLAN 400 of the uplink.
  - { name: office, a: { port: office }, b: { port: uplink, vlan: 400 } }

  # The cells of a virtual channel get the other end's VPI and VCI.
  - { name: dsl, a: { port: atm0, vpi: 1, vci: 32 }, b: { port: atm1, vpi: 2, vci: 100 } }
  # The cells of a virtual path get the other end's VPI, and keep their VCI.
  - { name: path, a: { port: atm0, vpi: 5 }, b: { port: atm1, vpi: 6 } }

  # Two whole ports exchange their frames unchanged.
  - { name: leased-line, a: { port: line0 }, b: { port: line1 } }
