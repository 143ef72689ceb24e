//! Tests the `ldp` section, a tunnel's `peer` and a pseudowire's `pw_id`.

use fwd_core::config::{self, Purpose, Role};
use fwd_core::control::ldp::{ControlWord, PwSettings};
use fwd_core::model::Demux;
use fwd_core::model::{Id, PwId};

use crate::rules::for_each_row;
use crate::{FR, NETWORK, assert_one, clean, errors};

const LDP: &str = "router_id: 192.0.2.1";
const ROUTED: &str = "peer: 192.0.2.2";
const STATIC: &str = "port: core0, next_hop: 198.51.100.2";

/// Returns [`NETWORK`] with LDP, a tunnel `x`, and pseudowires on that tunnel, which are separated by ` + `.
fn file(ldp: &str, tunnel: &str, pseudowires: &str) -> String {
    let items = pseudowires.split(" + ").filter(|keys| !keys.is_empty()).enumerate();
    let items: String =
        items.map(|(n, keys)| format!("  - {{{keys}, <<: {{name: pw{n}, tunnel: x}}}}\n")).collect();
    let network = NETWORK.replace("pseudowires:", &format!("  - {{name: x, {tunnel}}}\npseudowires:"));
    format!("ldp: {{{ldp}}}\n{network}{items}")
}

#[test]
fn ldp_rules() {
    let table = "
        interfaces: [core0] => router_id => is missing
        router_id: '2001:db8::1' => router_id => use an IPv4 address
        router_id: 224.0.0.2 => router_id => unicast
        $ID, interfaces: [core1] => interfaces => did you mean \"core0\"
        $ID, interfaces: [hdlc] => interfaces => not an Ethernet port
        $ID, interfaces: [eth] => interfaces => give that port an `address`
        $ID, neighbors: [{password_file: key}] => address => is missing
        $ID, neighbors: [{address: 192.0.2.1}] => address => own `router_id`
        $ID, neighbors: [{address: 192.0.2.2}, {address: 192.0.2.2}] => [1].address => listed twice";
    for_each_row(&table.replace("$ID", LDP), |ldp| errors(file(ldp, ROUTED, &format!("{FR}, pw_id: 1"))));
}

#[test]
fn peer_rules() {
    let table = "
        peer: 192.0.2.1 => peer => own `router_id`
        peer: 192.0.2.2/32 => peer => not an IP address
        peer: 192.0.2.2, mtu: 9601 => mtu => above the port's
        peer: 192.0.2.2, port: core0 => next_hop => is missing
        peer: 192.0.2.2, next_hop: 198.51.100.2 => port => is missing
        peer: 192.0.2.2, $STATIC, encap: l2tpv3, source: '::1', destination: '::2' => peer => L2TPv3";
    for_each_row(&table.replace("$STATIC", STATIC), |tunnel| errors(file(LDP, tunnel, "")));
    let coreless = format!("ldp: {{{LDP}}}\ntunnels: [{{name: x, {ROUTED}}}]");
    assert_one(&errors(coreless), &["peer", "needs a core port"]);
}

#[test]
fn pw_id_rules() {
    let table = "
        $FR, pw_id: 0 => pw_id => 4294967295
        $FR, pw_id: 1, in_label: 16 => pw_id => cannot stand beside
        $FR, pw_id: 1, tunnel: t => pw_id => needs a tunnel with a `peer`
        $FR, pw_id: 4294967295, count: 2 => count => keep to 1
        $FR, pw_id: 1, count: 5 + $ETH, pw_id: 5 => [1].pw_id => 5 is already used towards 192.0.2.2
        $FR, pw_id: 1, status: true => status => LDP carries the status
        $FR, pw_di: 1 => pw_di => did you mean `pw_id`";
    for_each_row(table, |pseudowires| errors(file(LDP, ROUTED, pseudowires)));
}

#[test]
fn a_peer_alone_routes_a_tunnel_and_count_counts_the_ids() {
    let config = clean(file(LDP, ROUTED, &format!("{FR}, pw_id: 7, count: 3")));
    assert_eq!(config.pseudowires[2].binding, Demux::Signalled { peer: [192, 0, 2, 2].into(), pw_id: 9 });
    assert!(config.tunnels[4].is_routed());
    assert!(!clean(file(LDP, &format!("{ROUTED}, {STATIC}"), "")).tunnels[4].is_routed());
}

#[test]
fn the_manuals_example_makes_its_interface_a_core_port() {
    let page = include_str!("../../../docs/ldp.md");
    let config = clean(page.split("```yaml\n").nth(1).unwrap().split("```").next().unwrap());
    assert_eq!([config.ports[0].role, config.ports[1].role], [Role::Core, Role::Customer]);
}

#[test]
fn a_replay_warns_that_it_has_no_labels() {
    let text = file(LDP, ROUTED, &format!("{FR}, pw_id: 7"));
    assert_one(&config::read(text.as_bytes(), Purpose::Replay).unwrap().warnings, &["pw_id", "`pw_down`"]);
}

/// The codes are those of RFC 4446 §3.2.
#[test]
fn each_type_is_offered_with_its_own_code_and_parameters() {
    use ControlWord::{NotWanted, Preferred, Required};
    for (keys, expected) in [
        (FR, (0x19, Required, Some(1600), Some(2), None)),
        (
            "type: fr-dlci, port: fr, dlci: 16, dialect: draft-martini-01",
            (1, Required, Some(1600), Some(2), None),
        ),
        ("type: fr-dlci-martini, port: wide, dlci: 16, mtu: 1500", (1, Required, Some(1500), Some(4), None)),
        ("type: fr-port, port: fr", (0xf, Preferred, Some(1600), None, None)),
        ("type: hdlc, port: hdlc, sequencing: true", (6, Required, Some(1600), None, None)),
        ("type: ppp, port: ppp", (7, Preferred, Some(1600), None, None)),
        ("type: ethernet, port: eth, control_word: false", (5, NotWanted, Some(1500), None, None)),
        ("type: ethernet-vlan, port: eth, vlan: 5", (4, Preferred, Some(1500), None, None)),
        ("type: atm-cell, port: atm, max_cells: 8", (3, Preferred, None, None, Some(8))),
        ("type: atm-cell, port: atm, vpi: 1", (0xa, Preferred, None, None, Some(1))),
        ("type: atm-cell, port: atm, vpi: 1, vci: 32", (9, Preferred, None, None, Some(1))),
        ("type: atm-aal5, port: atm, vpi: 1, vci: 32", (2, Required, Some(9188), None, None)),
    ] {
        let config = clean(file(LDP, ROUTED, &format!("{keys}, pw_id: 7")));
        let offer = PwSettings::for_pw(&config.model(), PwId::new(0)).unwrap();
        let found = (offer.pw_type, offer.control_word, offer.mtu, offer.fr_header_length, offer.max_cells);
        assert_eq!(found, expected, "{keys}");
    }
}
