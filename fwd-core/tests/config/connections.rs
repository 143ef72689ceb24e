//! Tests `connections`: the model that a valid item gives, and the one message that each mistake gives.

use std::net::Ipv4Addr;

use fwd_core::config::{Purpose, read};
use fwd_core::model::{Ac, CircuitId, CrossConnect, Demux, Model, Pw, PwType, Side};

use crate::rules::for_each_row;
use crate::{FR, assert_one, clean, errors, load, with_pseudowires};

/// The ends of a valid connection of each kind.
const DLCIS: &str = "a: {port: fr, dlci: 102}, b: {port: wide, dlci: 201}";
const WEST: &str = "a: {tunnel: t, in_label: 22, out_label: 23}";
const EAST: &str = "b: {tunnel: east, pw_id: 100}";
const PEER: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 9);

/// The ports that these tests add to the common network: a second one of each link, and a subport.
const MORE_PORTS: &str = "  - {name: eth1, dpdk: net_null6}
  - {name: hdlc1, link: hdlc, dpdk: net_null7}
  - {name: ppp1, link: ppp, dpdk: net_null8}
  - {name: atm1, link: atm, dpdk: net_null9}
  - {name: parent, dpdk: net_null10, vlan: 9, address: 203.0.113.1/24}
  - {name: sub, link: frame-relay, gre: {via: parent, local: 203.0.113.1, remote: 203.0.113.2}}
";

/// Returns a file with the given items, which are separated by ` + `. An item that starts with `pw ` is a
/// pseudowire, and any other is a connection, which is named `c0`, `c1` and so on unless it has a name.
fn file(items: &str) -> String {
    let items = items.replace("$DLCIS", DLCIS).replace("$WEST", WEST).replace("$EAST", EAST);
    let pseudowires: Vec<_> = items.split(" + ").filter_map(|item| item.strip_prefix("pw ")).collect();
    let connections = items.split(" + ").filter(|item| !item.starts_with("pw ")).enumerate();
    let connections: String =
        connections.map(|(index, keys)| format!("  - {{{keys}, <<: {{name: c{index}}}}}\n")).collect();
    let east = format!("  - {{name: east, peer: {PEER}}}\n");
    let network =
        with_pseudowires(&pseudowires).replace("tunnels:\n", &format!("{MORE_PORTS}tunnels:\n{east}"));
    format!("{network}connections:\n{connections}ldp: {{router_id: 192.0.2.1}}\n")
}

#[track_caller]
fn model(items: &str) -> Model {
    clean(file(items)).model()
}

fn names(model: &Model) -> Vec<&str> {
    model.cross_connects.ids().map(|id| &*model.cross_connects[id].name).collect()
}

#[track_caller]
fn named<'a>(model: &'a Model, name: &str) -> &'a CrossConnect {
    model.cross_connects.ids().map(|id| &model.cross_connects[id]).find(|it| it.name == name).unwrap()
}

#[track_caller]
fn circuits<'a>(model: &'a Model, name: &str) -> [&'a Ac; 2] {
    Side::BOTH.map(|side| &model.acs[named(model, name).end(side).ac().unwrap()])
}

#[track_caller]
fn segments<'a>(model: &'a Model, name: &str) -> [&'a Pw; 2] {
    Side::BOTH.map(|side| &model.pws[named(model, name).end(side).pw().unwrap()])
}

#[test]
fn two_dlcis_are_switched_without_a_tunnel_or_a_core_port() {
    let model = clean(
        "
ports:
  - {name: ce0, link: frame-relay, dpdk: net_null0}
  - {name: ce1, link: frame-relay, dpdk: net_null1, address_length: 4}
connections:
  - name: hub-to-branch
    a: { port: ce0, dlci: 102 }
    b: { port: ce1, dlci: 201, police: { cir: 64k, bc: 64k } }",
    )
    .model();
    let (connection, ends) = (named(&model, "hub-to-branch"), circuits(&model, "hub-to-branch"));
    assert_eq!((connection.pw_type, connection.mtu), (PwType::FrDlci, 1600));
    assert_eq!(ends.map(|end| &*model.ports[end.port].name), ["ce0", "ce1"]);
    assert_eq!(ends.map(|end| end.circuit), [CircuitId::Dlci(102), CircuitId::Dlci(201)]);
    assert_eq!(ends.map(|end| end.police.map(|it| (it.cir, it.bc))), [None, Some((64_000, 64_000))]);
    assert_eq!(ends.map(|end| end.inbound.from), Side::BOTH);
    assert_eq!(ends.map(|end| model.ports[end.port].lmi.is_some()), [true, true]);
}

#[test]
fn the_two_circuits_decide_the_type_and_its_default_mtu() {
    for (a, b, pw_type, mtu) in [
        ("fr, dlci: 102", "fr, dlci: 103", PwType::FrDlci, 1600),
        ("fr", "wide", PwType::FrPort, 1600),
        ("hdlc", "hdlc1", PwType::Hdlc, 1600),
        ("ppp", "ppp1", PwType::Ppp, 1600),
        ("eth", "eth1", PwType::Ethernet, 1500),
        ("eth", "eth1, vlan: 5", PwType::Ethernet, 1500),
        ("eth, vlan: 5, inner_vlan: 6", "eth1", PwType::Ethernet, 1500),
        ("eth, vlan: 5", "eth, vlan: 5, inner_vlan: 5", PwType::Ethernet, 1500),
        ("eth, vlan: 5", "eth1, vlan: 5", PwType::EthernetVlan, 1500),
        ("eth, vlan: 5, inner_vlan: 7", "eth, vlan: 6, inner_vlan: 7", PwType::EthernetVlan, 1500),
        ("atm", "atm1", PwType::AtmCell, 1600),
        ("atm, vpi: 1", "atm, vpi: 2", PwType::AtmCell, 1600),
        ("atm, vpi: 1, vci: 32", "atm, vpi: 2, vci: 32", PwType::AtmCell, 1600),
    ] {
        let model = model(&format!("a: {{port: {a}}}, b: {{port: {b}}}"));
        let connection = named(&model, "c0");
        assert_eq!((connection.pw_type, connection.mtu), (pw_type, mtu), "{a} and {b}");
    }
    assert_eq!(named(&model("$DLCIS, mtu: 4470"), "c0").mtu, 4470);
}

#[test]
fn a_static_segment_is_stitched_to_a_signalled_one() {
    let model = model("type: fr-dlci, $WEST, $EAST");
    let (connection, ends) = (named(&model, "c0"), segments(&model, "c0"));
    assert_eq!((connection.pw_type, connection.mtu), (PwType::FrDlci, 1600));
    assert_eq!(ends.map(|end| &*model.tunnels[end.tunnel].name), ["t", "east"]);
    assert_eq!(ends[0].demux, Demux::Labels { in_label: 22, out_label: 23 });
    assert_eq!(ends[1].demux, Demux::Signalled { peer: PEER, pw_id: 100 });
    assert_eq!(ends.map(|end| (end.format.control_word, end.ttl)), [(true, 255); 2]);
    assert_eq!(ends.map(|end| end.status), [true, false]);
}

#[test]
fn a_segment_has_its_own_ttl_and_status_and_may_be_in_ip() {
    let a = "a: {tunnel: udp, in_label: 22, out_label: 23, ttl: 9, status: off}";
    let model = model(&format!("type: ethernet, control_word: false, {a}, $EAST"));
    let ends = segments(&model, "c0").map(|end| (end.format.control_word, end.ttl, end.status));
    assert_eq!(ends, [(false, 9, false), (false, 255, false)]);
}

/// The codes are those of RFC 4446 §3.2.
#[test]
fn both_segments_have_the_type_code_that_ldp_uses() {
    for (keys, code) in [
        ("fr-dlci", 0x0019),
        ("fr-dlci-martini", 0x0001),
        ("ethernet", 0x0005),
        ("ethernet-vlan", 0x0004),
        ("atm-aal5", 0x0002),
        ("atm-cell", 0x0003),
        ("atm-cell, cell_mode: port", 0x0003),
        ("atm-cell, cell_mode: vc", 0x0009),
        ("atm-cell, cell_mode: vp", 0x000a),
    ] {
        let model = model(&format!("type: {keys}, $WEST, $EAST"));
        assert_eq!(segments(&model, "c0").map(|end| end.type_code), [code; 2], "{keys}");
    }
}

#[test]
fn count_counts_up_both_ends_and_names_each_after_end_a() {
    let model = model(
        "pw type: hdlc, port: hdlc + \
         count: 2, a: {port: eth, vlan: 10}, b: {port: eth, vlan: 300, inner_vlan: 110} + \
         count: 2, type: ppp, $WEST, $EAST + \
         count: 1, type: ppp, a: {tunnel: east, pw_id: 7}, b: {tunnel: t, in_label: 30, out_label: 31} + \
         count: 5, a: {port: fr, dlci: 105}, b: {port: fr, dlci: 100}",
    );
    assert_eq!(names(&model)[..7], ["pw0", "c0-10", "c0-11", "c1-22", "c1-23", "c2-7", "c3-105"]);
    assert_eq!(
        circuits(&model, "c0-11").map(|end| end.circuit),
        [CircuitId::Vlan(11), CircuitId::QinQ { outer: 300, inner: 111 }]
    );
    assert_eq!(
        segments(&model, "c1-23").map(|end| end.demux.clone()),
        [Demux::Labels { in_label: 23, out_label: 24 }, Demux::Signalled { peer: PEER, pw_id: 101 }]
    );
    assert_eq!(circuits(&model, "c3-109").map(|end| end.circuit), [109, 104].map(CircuitId::Dlci));
}

#[test]
fn ends_that_cannot_be_joined_are_both_named() {
    let table = r#"
        a: {port: fr, dlci: 102}, b: {port: fr, dlci: 102}
            => [0].b => ends `a` and `b` are both DLCI 102 of port "fr"; a circuit cannot be connected to
            itself
        a: {port: fr, dlci: 102}, b: {port: fr, dlci: 102}, count: 9 => [0].b => connected to itself
        a: {port: hdlc}, b: {port: hdlc} => [0].b => are both all of port "hdlc"
        type: ppp, a: {tunnel: east, pw_id: 100}, $EAST
            => [0].b => both the segment with `pw_id` 100 towards 192.0.2.9
        type: ppp, $WEST, b: {tunnel: t, in_label: 22, out_label: 23}
            => [0].b => a segment cannot be connected to itself
        a: {port: fr, dlci: 102}, b: {port: eth, vlan: 5}
            => [0].b => end `a` is on port "fr" with `link: frame-relay`, and end `b` is on port "eth" with
            `link: ethernet`; name two ports
        a: {port: fr, dlci: 102}, b: {port: eth, dlci: 201} => [0].b => the same `link`
        a: {port: hdlc}, b: {port: ppp} => [0].b => the same `link`
        a: {port: fr, dlci: 102}, b: {port: wide}
            => [0].b => end `a` is DLCI 102 of port "fr", and end `b` is all of port "wide"; give a `dlci` to
            both
        $DLCIS + a: {port: fr}, b: {port: wide, dlci: 300}, count: 2 => [1].b => give a `dlci` to both
        a: {port: atm, vpi: 1, vci: 40}, b: {port: atm, vpi: 1}
            => [0].b => end `a` is VPI/VCI 1/40 of port "atm", and end `b` is VPI 1 of port "atm"; give both
            ends the same keys
        a: {port: atm}, b: {port: atm1, vpi: 1} => [0].b => the same keys
        a: {port: fr, dlci: 102}, $EAST
            => [0].b => end `a` is a circuit on port "fr", and end `b` is a segment on tunnel "east"; a
            circuit joined to a tunnel is an item of `pseudowires`
        type: fr-dlci, $WEST, b: {port: fr, dlci: 102}
            => [0].b => end `a` is a segment on tunnel "t", and end `b` is a circuit"#;
    for_each_row(table, |items| errors(file(items)));
}

#[test]
fn what_is_used_twice_names_its_first_user() {
    let table = r#"
        $DLCIS + a: {port: fr, dlci: 103}, b: {port: wide, dlci: 201}
            => [1].b.dlci => DLCI 201 of port "wide" is already used by connections[0].b ("c0") on line 23;
            use another
        pw $FR + $DLCIS
            => connections[0].a.dlci => DLCI 102 of port "fr" is already used by pseudowires[0] ("pw0") on
            line 22
        a: {port: fr, dlci: 100}, b: {port: fr, dlci: 105}, count: 6
            => [0].count => 6 would make end `a`, from DLCI 100, and end `b`, from DLCI 105, both use DLCI 105
            of port "fr"; keep to 5
        a: {port: eth, vlan: 13}, b: {port: eth, vlan: 10}, count: 9
            => [0].count => both use VLAN 13 of port "eth"; keep to 3
        a: {port: eth}, b: {port: eth, vlan: 5}
            => [0].b.vlan => connections[0].a ("c0") on line 23 already takes all of port "eth"
        pw $ETH, vlan: 5 + a: {port: eth1}, b: {port: eth}
            => [0].b.port => would take all of port "eth", where pseudowires[0]
        pw type: atm-aal5, port: atm, vpi: 2, vci: 40 + a: {port: atm, vpi: 1}, b: {port: atm1, vpi: 1},
            count: 3
            => a.vpi => all of VPI 2
        pw $ETH + $DLCIS, name: pw0 => connections[0].name => "pw0" is already a name of pseudowires[0]
        $DLCIS, count: 2 + a: {port: eth}, b: {port: eth1}, name: c0-103
            => [1].name => already a name of connections[0]
        pw $ETH, in_label: 22 + type: ppp, $WEST, $EAST
            => a.in_label => label 22 is already used by pseudowires[0]
        pw $ETH, out_label: 23 + type: ppp, $WEST, $EAST => a.out_label => on this tunnel by pseudowires[0]
        type: ppp, $WEST, b: {tunnel: udp, in_label: 25, out_label: 23}, count: 4
            => b.in_label => label 25 is already used by connections[0].a
        type: ppp, $WEST, $EAST + type: ppp, a: {tunnel: east, pw_id: 99}, $EAST
            => [1].b.pw_id => towards 192.0.2.9 by connections[0].b"#;
    for_each_row(table, |items| errors(file(items)));
    let popped = file("type: ppp, $WEST, $EAST") + "local_labels: [22]";
    assert_one(&errors(popped), &["a.in_label", "`local_labels`"]);
}

#[test]
fn each_mistake_in_a_circuit_is_one_error() {
    let table = r#"
        a: {port: fr, dlci: 102} => [0].b => is missing
        a: {port: hdlc}, b: hdlc1 => [0].b => is a single value
        a: {port: hdlc}, b: {} => [0].b => add a `port`, or a `tunnel`
        a: {port: fr, dlci: 102}, b: {dlci: 201} => b.port => is missing
        a: {port: hdlc}, b: {port: hdlc1, tunnel: t} => b.tunnel => cannot stand beside `port`
        a: {port: fr, dlci: 102}, b: {port: wyde, dlci: 201} => b.port => did you mean "wide"
        a: {port: eth}, b: {port: core0, vlan: 5} => b.port => is a core port
        a: {port: eth, vlan: 5}, b: {port: eth, dlci: 102}
            => b.dlci => does not apply to port "eth", which has `link: ethernet`
        a: {port: fr, dlci: 102}, b: {port: fr, vlann: 5} => b.vlann => unknown key
        a: {port: fr, dlci: 102}, b: {port: fr, dlci: 1024} => b.dlci => address_length
        a: {port: fr, dlci: 102}, b: {port: fr, dlci: 1023} => b.dlci => reserved for LMI
        a: {port: fr, dlci: 102}, b: {port: fr, dlci: 1000}, count: 24 => [0].count => DLCI 1023 of end `b`
        a: {port: eth, vlan: 1}, b: {port: eth, vlan: 4090}, count: 6
            => [0].count => `b.vlan` from 4090 past 4094; keep to 5
        a: {port: eth, vlan: 1}, b: {port: eth1}, count: 2 => [0].count => takes all of port "eth1"
        a: {port: hdlc}, b: {port: hdlc1}, count: 2 => [0].count => takes all of port "hdlc"
        a: {port: atm, vci: 40}, b: {port: atm, vpi: 1, vci: 40} => a.vpi => is missing
        a: {port: atm}, b: {port: atm1}, mtu: 51 => [0].mtu => cannot hold a cell
        a: {port: hdlc, police: {cir: 64k}}, b: {port: hdlc1} => a.police.bc => is needed
        a: {port: hdlc, ttl: x}, b: {port: hdlc1} => a.ttl => does not apply to a circuit
        $DLCIS, type: fr-dlci => [0].type => does not apply to a connection of two circuits
        $DLCIS, control_word: true => [0].control_word => does not apply
        $DLCIS, count: 0 => [0].count => 1 to 1048576"#;
    for_each_row(table, |items| errors(file(items)));
}

#[test]
fn each_mistake_in_a_segment_is_one_error() {
    let table = r#"
        $WEST, $EAST => [0].type => is missing
        type: fr-dlci, control_word: false, $WEST, $EAST => control_word => type fr-dlci needs
        type: atm-aal5, cell_mode: vc, $WEST, $EAST => cell_mode => does not apply to type atm-aal5
        type: atm-cell, cell_mode: path, $WEST, $EAST => cell_mode => port, vp, vc
        type: ppp, $WEST, b: {tunnel: l2tp}
            => b.tunnel => "l2tp" is an L2TPv3 tunnel, and only MPLS is stitched; name an MPLS tunnel
        type: ppp, $WEST, b: {tunnel: l2tp, pw_id: 1} => b.tunnel => L2TPv3
        type: ppp, $WEST, b: {pw_id: 1} => b.tunnel => is missing
        type: ppp, $WEST, b: {tunnel: udp, pw_id: 1} => b.pw_id => needs a tunnel with a `peer`
        type: ppp, $WEST, b: {tunnel: east, pw_id: 1, in_label: 30} => b.pw_id => cannot stand beside
        type: ppp, $WEST, b: {tunnel: east, pw_id: 1, status: true} => b.status => LDP carries the status
        type: ppp, $WEST, b: {tunnel: udp, in_label: 30} => b.out_label => is missing
        type: ppp, $WEST, b: {tunnel: udp, in_label: 3, out_label: 30} => b.in_label => reserved label
        type: ppp, $WEST, b: {tunnel: east, pw_id: 4294967295}, count: 2 => [0].count => `b.pw_id`
        type: ppp, $WEST, b: {tunnel: east, pw_id: 1, ttl: 0} => b.ttl => 1 to 255
        type: ppp, $WEST, b: {tunnel: east, pw_id: 1, police: {}}
            => b.police => does not apply to a segment"#;
    for_each_row(table, |items| errors(file(items)));
}

#[test]
fn one_run_finds_the_errors_of_both_ends_and_of_both_lists() {
    let text = file(
        "pw type: hdlc, port: hdlc, ttl: 0 + \
         mtu: 0, a: {port: nowhere, vlan: 4095}, b: {port: eth, vlan: 5, police: {}} + \
         a: {port: hdlc}, b: {port: hdlc1}",
    );
    let mut places: Vec<_> =
        errors(text).iter().map(|error| error.to_string().split(' ').next().unwrap().to_owned()).collect();
    places.sort();
    let expected = [
        "connections[0].a.port",
        "connections[0].a.vlan",
        "connections[0].b.police.cir",
        "connections[0].mtu",
        "connections[1].a.port",
        "pseudowires[0].ttl",
    ];
    assert_eq!(places, expected);
}

#[test]
fn any_one_misspelt_key_or_bad_value_is_one_error_on_its_line() {
    const ITEMS: &str = "  - name: switched
    count: 2
    mtu: 1500
    a:
      port: atm
      vpi: 1
      vci: 40
    b:
      port: atm
      vpi: 1
      vci: 50
      police:
        cir: 64k
        bc: 64k
  - name: stitched
    type: atm-cell
    cell_mode: vc
    control_word: true
    count: 2
    a:
      tunnel: t
      in_label: 22
      out_label: 23
      status: true
    b:
      tunnel: east
      pw_id: 100
      ttl: 64";
    let network = file("pw type: hdlc, port: hdlc");
    let with_items = |items: &str| network.replace("connections:\n", &format!("connections:\n{items}\n"));
    let first_line = network.lines().position(|line| line == "connections:").unwrap() + 2;
    clean(with_items(ITEMS));
    for (index, line) in ITEMS.lines().enumerate() {
        let check = |changed: &str, words: &str| {
            let mut lines: Vec<_> = ITEMS.lines().collect();
            lines[index] = changed;
            let errors = errors(with_items(&lines.join("\n")));
            assert_one(&errors, &[words]);
            assert_eq!(errors[0].line(), Some(first_line + index), "{changed}");
        };
        let key = line.trim_start_matches([' ', '-']).split(':').next().unwrap();
        check(&line.replacen(':', "x:", 1), &format!("did you mean `{key}`?"));
        if let Some((start, _)) = line.split_once(": ") {
            check(&format!("{start}: {{a: b}}"), "is a mapping");
        }
    }
}

#[test]
fn a_circuit_leaves_its_port_the_traffic_of_the_pe_itself() {
    let table = "
        a: {port: eth}, b: {port: parent} => b.port => a port that carries ports[12]
        a: {port: eth, vlan: 8}, b: {port: parent, vlan: 8}, count: 2 => b.vlan => VLAN 9 is the port's own
        a: {port: parent, vlan: 9, inner_vlan: 1}, b: {port: eth} => a.vlan => VLAN 9 is the port's own";
    for_each_row(table, |items| errors(file(items)));
    clean(file("a: {port: eth}, b: {port: parent, vlan: 10}"));
    let addressed =
        file("a: {port: eth}, b: {port: eth1}").replace("net_null6", "net_null6, address: '::1/64'");
    assert_one(&errors(addressed), &["b.port", "has an `address`"]);
}

#[test]
fn a_whole_frame_relay_port_has_no_lmi_of_its_own() {
    let whole = "a: {port: fr}, b: {port: wide}";
    let model = model(whole);
    assert_eq!(circuits(&model, "c0").map(|end| model.ports[end.port].lmi), [None, None]);
    let asked = file(whole).replace("address_length: 4", "address_length: 4, lmi: {type: ansi}");
    assert_one(&errors(asked), &["ports[2].lmi", "port mode"]);
}

/// An ANSI full status has 14 octets and 5 more for each PVC, so 1600 octets list 317 of them.
#[test]
fn an_lmi_full_status_lists_both_ends_beside_the_pseudowires() {
    let pairs = "a: {port: fr, dlci: 200}, b: {port: fr, dlci: 400}";
    let ansi = |items: String| file(&items).replace("net_null0", "net_null0, lmi: {type: ansi}");
    clean(ansi(format!("pw {FR} + {pairs}, count: 158")));
    assert_one(&errors(ansi(format!("pw {FR}, count: 2 + {pairs}, count: 158"))), &["lmi", "318 PVCs"]);
    clean(ansi(format!("{pairs}, count: 159, mtu: 1604")));
}

#[test]
fn warnings() {
    let table = r#"
        a: {port: fr, dlci: 102}, b: {port: fr, dlci: 15} => b.dlci => DLCI 15 is reserved
        a: {port: atm, vpi: 0, vci: 5}, b: {port: atm, vpi: 0, vci: 40} => a.vci => reserved
        a: {port: eth, vlan: 1}, b: {port: eth, vlan: 2}, mtu: 1501
            => [0].mtu => port's mtu of 1500; raise that of "eth"
        a: {port: fr, dlci: 102}, b: {port: sub, dlci: 102}
            => [0].mtu => need an MTU of 1626, and `via` port "parent"
        a: {port: hdlc}, b: {port: hdlc1, police: {cir: 8k, bc: 12799}} => b.police => 12800 bits
        a: {port: eth, vlan: 1, inner_vlan: 1, police: {cir: 8k, bc: 8k}}, b: {port: eth, vlan: 2, inner_vlan:
            1}
            => a.police => 12176 bits
        type: fr-dlci, a: {tunnel: narrow, in_label: 22, out_label: 23}, $EAST
            => [0].mtu => need an MTU of 1612, and tunnel "narrow" has 1500; raise the core's `mtu`, or lower
            this to 1488
        type: ethernet, a: {tunnel: narrow, in_label: 22, out_label: 23}, b: {tunnel: narrow, in_label: 24,
            out_label: 25}
            => [0].mtu => need an MTU of 1526
        type: atm-cell, a: {tunnel: narrow, in_label: 22, out_label: 23}, $EAST
            => [0].mtu => need an MTU of 1572
        type: hdlc, mtu: 9589, a: {tunnel: east, pw_id: 1}, $EAST => [0].mtu => lower this to 9588
        type: ppp, control_word: false, $WEST, $EAST => control_word => cannot be unpadded"#;
    for_each_row(table, |items| load(file(items)).warnings);
    clean(file("type: fr-dlci, mtu: 1488, a: {tunnel: narrow, in_label: 22, out_label: 23}, $EAST"));
    let replayed = read(file("type: ppp, $WEST, $EAST").as_bytes(), Purpose::Replay).unwrap();
    assert_one(&replayed.warnings, &["b.pw_id", "gets no labels in a replay"]);
}

#[test]
fn pseudowires_and_connections_share_one_limit() {
    // The items ask for 200 million connections in all. The test ends only because none is expanded.
    let item = |n| {
        let (a, b) = (1024 + n, 4_000_000 + n);
        format!(" + count: 1048576, a: {{port: wide, dlci: {a}}}, b: {{port: wide, dlci: {b}}}")
    };
    let text = file(&format!("pw {FR}{}", (0..200).map(item).collect::<String>()));
    assert_one(&errors(text), &["connections[0].count", "1048576 pseudowires and connections in all"]);
}
