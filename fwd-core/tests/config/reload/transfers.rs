//! Tests which labels, sessions, ids and circuits a reload is said to pass from one customer to another.

use super::*;

const PORTS_AND_TUNNELS: &str = "\
ldp: {router_id: 192.0.2.1}
ports:
  - {name: core, dpdk: net_null0, mtu: 9600, address: 198.51.100.1/24}
  - {name: fr0, link: frame-relay, lmi: off, udp: {local: '127.0.0.1:10', remote: '127.0.0.1:20'}}
  - {name: fr1, link: frame-relay, lmi: off, udp: {local: '127.0.0.1:11', remote: '127.0.0.1:21'}}
  - {name: eth, dpdk: net_null1}
  - {name: atm, link: atm, dpdk: net_null2}
tunnels:
  - {name: west, port: core, next_hop: 198.51.100.2, labels: [1000], peer: 192.0.2.2}
  - {name: west2, port: core, next_hop: 198.51.100.3, labels: [1001], peer: 192.0.2.2}
  - {name: east, port: core, next_hop: 198.51.100.2, labels: [1002]}
  - {name: north, port: core, next_hop: 198.51.100.2, labels: [1003]}
  - {name: l2tp, port: core, next_hop: 198.51.100.2, encap: l2tpv3, source: 192.0.2.1, destination: 192.0.2.2}
";

/// Returns a file with `items`, which are separated by ` + `. Each is a pseudowire's name and then its keys.
/// `IN/OUT` stands for a pair of labels. The type, port and tunnel have defaults.
fn file(items: &str) -> String {
    let item = |item: &str| {
        let labels = |key: &str| match key.split_once('/') {
            Some((incoming, outgoing)) => format!("in_label: {incoming}, out_label: {outgoing}"),
            None => key.to_owned(),
        };
        let keys = item.split(", ").map(labels).collect::<Vec<_>>().join(", ");
        format!("  - {{name: {keys}, <<: {{type: fr-dlci, port: fr0, tunnel: west}}}}\n")
    };
    format!("{PORTS_AND_TUNNELS}pseudowires:\n{}", items.split(" + ").map(item).collect::<String>())
}

/// Returns each transfer of a reload from the file `old` to the file `new`, as `WHAT: FROM>TO`.
#[track_caller]
fn between(old: &str, new: &str) -> Vec<String> {
    let running = load(old).config.model();
    let plan = try_reload(&running, new, 8).unwrap();
    let line = |transfer: fwd_core::reload::Transfer| {
        let (from, to) = (&running.cross_connects[transfer.from], &plan.model.cross_connects[transfer.to]);
        format!("{}: {}>{}", transfer.what.replace('"', ""), from.name, to.name)
    };
    plan.transfers(&running).into_iter().map(line).collect()
}

#[track_caller]
fn assert_transfers(old: &str, new: &str, expected: &[&str]) {
    assert_eq!(between(&file(old), &file(new)), expected, "{old} -> {new}");
}

const TWO: &str = "a, dlci: 16, 100/200 + b, dlci: 17, 101/201";

#[test]
fn each_identifier_that_another_customer_gets_is_named() {
    let swapped = [
        "in_label 101: b>a",
        "out_label 201 in tunnel west: b>a",
        "in_label 100: a>b",
        "out_label 200 in tunnel west: a>b",
    ];
    assert_transfers(TWO, "a, dlci: 16, 101/201 + b, dlci: 17, 100/200", &swapped);
    let swapped = ["DLCI 17 on port fr0: b>a", "DLCI 16 on port fr0: a>b"];
    assert_transfers(TWO, "a, dlci: 17, 100/200 + b, dlci: 16, 101/201", &swapped);
    assert_transfers(TWO, "a, dlci: 16, 100/200 + c, dlci: 18, 101/202", &["in_label 101: b>c"]);
    assert_transfers("a, dlci: 16, pw_id: 1", "b, dlci: 17, pw_id: 1", &["pw_id 1 towards 192.0.2.2: a>b"]);
    let session = "tunnel: l2tp, l2tp: {local_session: 1, remote_session: 2}";
    let both = ["local_session 1: a>b", "remote_session 2 in tunnel l2tp: a>b"];
    assert_transfers(&format!("a, dlci: 16, {session}"), &format!("b, dlci: 17, {session}"), &both);

    let connection = "connections: [{name: c, a: {port: fr1, dlci: 16}, b: {port: fr0, dlci: 17}}]";
    let new = file("a, dlci: 16, 100/200") + connection;
    assert_eq!(between(&file(TWO), &new), ["DLCI 17 on port fr0: b>c"]);
}

#[test]
fn an_outgoing_label_passes_only_towards_the_same_far_pe() {
    let moved = |from: &str, to: &str| {
        let old = file(&format!("a, dlci: 16, 100/200, tunnel: {from}"));
        between(&old, &file(&format!("b, dlci: 17, 101/200, tunnel: {to}")))
    };
    assert_eq!(moved("west", "west2"), ["out_label 200 in tunnel west2: a>b"]);
    assert_eq!(moved("east", "north"), [""; 0]);

    let old = file("a, dlci: 16, 100/200, tunnel: east + b, dlci: 17, 101/200, tunnel: north");
    let crossed = old.replace("[1002]", "[x]").replace("[1003]", "[1002]").replace("[x]", "[1003]");
    let expected = ["out_label 200 in tunnel east: b>a", "out_label 200 in tunnel north: a>b"];
    assert_eq!(between(&old, &crossed), expected);
    let with_peers = |text: &str| {
        text.replace("name: east,", "name: east, peer: 192.0.2.3,")
            .replace("name: north,", "name: north, peer: 192.0.2.4,")
    };
    assert_eq!(between(&with_peers(&old), &with_peers(&crossed)), expected);
    assert_eq!(between(&old, &old.replace("[1002]", "[2002]")), [""; 0]);
}

#[test]
fn a_circuit_passes_to_one_that_contains_it_or_that_it_contains() {
    let cases = [
        ("type: fr-port", "dlci: 16", "DLCI 16 on port fr0"),
        ("type: atm-cell, port: atm, vpi: 1", "type: atm-aal5, port: atm, vpi: 1, vci: 40", "VPI/VCI 1/40"),
        ("type: ethernet, port: eth", "type: ethernet-vlan, port: eth, vlan: 5", "VLAN 5 on port eth"),
    ];
    for (wide, narrow, what) in cases {
        let [wide, narrow] =
            [format!("a, 100/200, {wide}"), format!("b, 101/201, {narrow}")].map(|it| file(&it));
        for (found, passing) in [(between(&wide, &narrow), "a>b"), (between(&narrow, &wide), "b>a")] {
            assert!(matches!(&found[..], [it] if it.starts_with(what) && it.ends_with(passing)), "{found:?}");
        }
    }
}

#[test]
fn ports_that_exchange_their_devices_exchange_their_customers() {
    let old = file("a, dlci: 16, 100/200 + b, port: fr1, dlci: 16, 101/201");
    let new =
        old.replace("name: fr0", "name: x").replace("name: fr1", "name: fr0").replace("name: x", "name: fr1");
    assert_eq!(between(&old, &new), ["DLCI 16 on port fr0: b>a", "DLCI 16 on port fr1: a>b"]);
}

#[test]
fn nothing_passes_in_a_rename_or_to_an_unused_identifier() {
    for new in [
        "x, dlci: 16, 100/200, mtu: 900 + y, dlci: 17, 101/201",
        "b, dlci: 16, 100/200 + a, dlci: 17, 101/201",
        "a, dlci: 18, 100/200 + b, dlci: 17, 102/202",
        "a, dlci: 16, 100/200 + c, port: fr1, dlci: 17, 201/101",
    ] {
        assert_transfers(TWO, new, &[]);
    }
    let renamed = file(TWO).replace("fr0", "line").replace(": west", ": far").replace("name: a,", "name: x,");
    assert_eq!(between(&file(TWO), &renamed), [""; 0]);
}
