//! Tests the plans of reloads in which connections are kept, changed, added and removed.

use std::collections::{BTreeMap, HashSet};

use fwd_core::model::{CrossConnect, Endpoint, EndpointRef, Side};
use proptest::prelude::*;

use super::*;

const PORTS_AND_TUNNELS: &str = "\
ldp: {router_id: 192.0.2.1}
ports:
  - {name: core, dpdk: net_null0, mtu: 9600, address: 198.51.100.1/24}
  - {name: fr0, link: frame-relay, udp: {local: '127.0.0.1:10001', remote: '127.0.0.1:10002'}}
  - {name: fr1, link: frame-relay, udp: {local: '127.0.0.1:10003', remote: '127.0.0.1:10004'}}
tunnels:
  - {name: west, port: core, next_hop: 198.51.100.2, labels: [1000]}
  - {name: west2, port: core, next_hop: 198.51.100.3, labels: [1001]}
  - {name: east, port: core, next_hop: 198.51.100.4, labels: [1002], peer: 192.0.2.3}
";

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    Pseudowire,
    Local,
    Stitched,
}
use Kind::{Local, Pseudowire, Stitched};

/// Returns a file with these cross-connects. The character code of a name gives its DLCIs, labels and id.
fn file_of(items: &[(char, Kind)]) -> String {
    let (mut pseudowires, mut connections) = (Vec::new(), Vec::new());
    for &(name, kind) in items {
        let code = u32::from(name);
        let [near, far] = ["fr0", "fr1"].map(|port| format!("port: {port}, dlci: {code}"));
        let labels = format!("tunnel: west, in_label: {code}, out_label: {code}");
        match kind {
            Pseudowire => pseudowires.push(format!("{{name: {name}, type: fr-dlci, {near}, {labels}}}")),
            Local => connections.push(format!("{{name: {name}, a: {{{near}}}, b: {{{far}}}}}")),
            Stitched => connections.push(format!(
                "{{name: {name}, type: fr-dlci, a: {{{labels}}}, b: {{tunnel: east, pw_id: {code}}}}}"
            )),
        }
    }
    let (pseudowires, connections) = (pseudowires.join(", "), connections.join(", "));
    format!("{PORTS_AND_TUNNELS}pseudowires: [{pseudowires}]\nconnections: [{connections}]\n")
}

fn model_of(items: &[(char, Kind)]) -> Model {
    load(file_of(items)).config.model()
}

/// Returns each change as one line, such as `change connection a [mtu]`.
fn changes(plan: &ReloadPlan, running: &Model) -> Vec<String> {
    let line = |change: fwd_core::reload::Change| {
        let keys =
            if change.keys.is_empty() { String::new() } else { format!(" [{}]", change.keys.join(" ")) };
        let disturbance = change.disturbance.map_or(String::new(), |text| format!(": {text}"));
        format!("{} {} {}{keys}{disturbance}", change.verb.name(), change.kind, change.name)
    };
    plan.changes(running).into_iter().map(line).collect()
}

/// Asserts, for each edit of a file with one connection, the connection's diff and the keys that are listed.
#[track_caller]
fn assert_edits(kind: Kind, edits: &[(&str, &str, Diff, &[&str])]) {
    let text = file_of(&[('a', kind)]);
    let running = load(&text).config.model();
    for &(from, to, diff, keys) in edits {
        assert!(text.contains(from), "{from}");
        let plan = try_reload(&running, &text.replacen(from, to, 1), 1).unwrap();
        assert_eq!(*plan.cross_connects, [diff], "{to}");
        let listed = plan.changes(&running).into_iter().find(|change| change.kind == "connection");
        let is_disturbed = listed.as_ref().is_some_and(|change| change.disturbance.is_some());
        assert_eq!(listed.map_or(Vec::new(), |change| change.keys), keys, "{to}");
        assert_eq!(is_disturbed, diff == Rebuilt, "{to}");
    }
}

#[test]
fn a_local_connection_restarts_only_if_one_of_its_circuits_or_ports_does() {
    let (a, b) = ("port: fr0, dlci: 97", "port: fr1, dlci: 97");
    assert_edits(
        Local,
        &[
            ("name: fr1,", "name: fr1, lmi: {role: nni},", Kept, &[]),
            ("labels: [1000]", "labels: [2000]", Kept, &[]),
            ("name: a,", "name: a, mtu: 1000,", Changed, &["mtu"]),
            (a, "port: fr0, dlci: 97, police: {cir: 64k, bc: 64k}", Changed, &["police"]),
            (b, "port: fr1, dlci: 97, police: {cir: 64k, bc: 64k}", Changed, &["police"]),
            (a, "port: fr0, dlci: 98", Rebuilt, &["circuit"]),
            (b, "port: fr0, dlci: 98", Rebuilt, &["port", "circuit"]),
            ("a: {port: fr0, dlci: 97}, b:", "b: {port: fr0, dlci: 97}, a:", Rebuilt, &["port"]),
            ("name: fr0,", "name: fr0, address_length: 4,", Rebuilt, &[]),
            ("name: fr1,", "name: fr1, address_length: 4,", Rebuilt, &[]),
        ],
    );
}

#[test]
fn a_stitched_connection_restarts_only_if_its_labels_or_what_ldp_signals_change() {
    assert_edits(
        Stitched,
        &[
            ("name: fr0,", "name: fr0, address_length: 4,", Kept, &[]),
            ("labels: [1001]", "labels: [2001]", Kept, &[]),
            ("labels: [1000]", "labels: [2000]", Changed, &[]),
            ("labels: [1002]", "labels: [2002]", Changed, &[]),
            ("tunnel: west,", "tunnel: west2,", Changed, &["tunnel"]),
            ("tunnel: west,", "tunnel: west, status: false,", Changed, &["status"]),
            ("tunnel: east,", "tunnel: east, ttl: 9,", Changed, &["ttl"]),
            // Beside a static segment, the MTU is this PE's own to signal.
            ("name: a,", "name: a, mtu: 1000,", Rebuilt, &["mtu"]),
            ("out_label: 97", "out_label: 98", Rebuilt, &["labels"]),
            ("pw_id: 97", "pw_id: 98", Rebuilt, &["labels"]),
            ("pw_id: 97", "in_label: 98, out_label: 98", Rebuilt, &["labels", "status"]),
            ("peer: 192.0.2.3", "peer: 192.0.2.4", Rebuilt, &["labels"]),
            ("type: fr-dlci", "type: hdlc", Rebuilt, &["type"]),
        ],
    );
}

#[test]
fn a_change_of_cell_mode_or_control_word_restarts_a_stitched_connection() {
    let text = file_of(&[('a', Stitched)]).replace("fr-dlci", "atm-cell");
    let running = load(&text).config.model();
    for key in ["cell_mode: vp", "control_word: false"] {
        let plan = try_reload(&running, &text.replace("name: a,", &format!("name: a, {key},")), 1).unwrap();
        let name = key.split(':').next().unwrap();
        assert_eq!(
            changes(&plan, &running),
            [format!("change connection a [{name}]: it stops and starts afresh")]
        );
    }
}

#[test]
fn ids_stay_while_other_entries_are_added_removed_and_reordered() {
    let running =
        model_of(&[('a', Pseudowire), ('b', Pseudowire), ('c', Local), ('d', Stitched), ('e', Local)]);
    let items = [
        ('f', Pseudowire),
        ('g', Pseudowire),
        ('b', Pseudowire),
        ('h', Stitched),
        ('e', Local),
        ('d', Stitched),
    ];
    let plan = try_reload(&running, &file_of(&items), 8).unwrap();
    assert_eq!(names(&plan), ["", "b", "", "d", "e", "f", "g", "h"]);
    assert_eq!(*plan.cross_connects, [Removed, Kept, Removed, Kept, Kept, Added, Added, Added]);
    for xc in plan.cross_connects.select(Diff::stays) {
        assert_eq!(plan.model.cross_connects[xc], running.cross_connects[xc]);
    }
    assert_endpoints_are_consistent(&running, &plan);
    let expected = [
        "remove pseudowire a",
        "remove connection c",
        "add pseudowire f",
        "add pseudowire g",
        "add connection h",
    ];
    assert_eq!(changes(&plan, &running), expected);
}

#[test]
fn a_name_that_passes_between_a_pseudowire_and_a_connection_is_a_removal_and_an_addition() {
    for connection in [Local, Stitched] {
        let cases = [
            (Pseudowire, connection, ["remove pseudowire a", "add connection a"]),
            (connection, Pseudowire, ["remove connection a", "add pseudowire a"]),
        ];
        for (before, after, expected) in cases {
            let running = model_of(&[('a', before)]);
            let plan = try_reload(&running, &file_of(&[('a', after)]), 1).unwrap();
            assert_eq!(*plan.cross_connects, [Reassigned]);
            assert_eq!(changes(&plan, &running), expected);
            assert_endpoints_are_consistent(&running, &plan);
        }
    }
}

#[test]
fn a_connection_that_changes_from_local_switching_to_stitching_is_rebuilt() {
    let running = model_of(&[('a', Local)]);
    let plan = try_reload(&running, &file_of(&[('a', Stitched)]), 1).unwrap();
    assert_eq!(changes(&plan, &running), ["change connection a [a b]: it stops and starts afresh"]);
    assert_endpoints_are_consistent(&running, &plan);
}

#[test]
fn pseudowires_and_connections_share_one_capacity() {
    let items = [('a', Pseudowire), ('b', Local), ('c', Stitched)];
    assert_eq!(Capacity::for_model(&model_of(&items)), Capacity::new(3, 3));
    let running = model_of(&items[..1]);
    assert_eq!(*try_reload(&running, &file_of(&items), 3).unwrap().cross_connects, [Kept, Added, Added]);
    let refusals = try_reload(&running, &file_of(&items), 2).unwrap_err();
    assert_eq!(refusals, ["pseudowires and connections: 3 need a restart; this PE has room for 2"]);
}

/// Asserts that every endpoint of the new model is one end of one cross-connect and names that end, and that
/// no endpoint id passes from one cross-connect's id to another's in the reload.
#[track_caller]
fn assert_endpoints_are_consistent(running: &Model, plan: &ReloadPlan) {
    let inbound = |model: &Model, end| match end {
        Endpoint::Ac(ac) => model.acs.get(ac).map(|ac| ac.inbound),
        Endpoint::Pw(pw) => model.pws.get(pw).map(|pw| pw.inbound),
    };
    let mut seen = HashSet::new();
    for direction in plan.model.directions() {
        let end = plan.model.cross_connects[direction.xc].end(direction.from);
        assert!(seen.insert(end), "{end:?} is shared");
        assert_eq!(inbound(&plan.model, end), Some(direction));
        assert!(inbound(running, end).is_none_or(|old| old == direction), "{end:?} has moved");
    }
    assert_eq!(seen.len(), plan.model.acs.values().count() + plan.model.pws.values().count());
}

/// Describes each cross-connect by its name, without any of the ids that a reload assigns.
fn describe(model: &Model) -> BTreeMap<&str, [String; 2]> {
    let end = |xc: &CrossConnect, side| match model.endpoint(xc.end(side)) {
        EndpointRef::Ac(ac) => format!("{} {}", model.ports[ac.port].name, ac.circuit),
        EndpointRef::Pw(pw) => format!("{} {:?}", model.tunnels[pw.tunnel].name, pw.demux),
    };
    model.cross_connects.values().map(|xc| (&*xc.name, Side::BOTH.map(|side| end(xc, side)))).collect()
}

const CAPACITY: usize = 5;

/// Generates up to [`CAPACITY`] cross-connects of any kind and in any order, from a few more names than that.
fn any_items() -> impl Strategy<Value = Vec<(char, Kind)>> {
    let names = prop::sample::subsequence(Vec::from_iter('a'..='g'), 1..=CAPACITY).prop_shuffle();
    let kinds = prop::collection::vec(prop::sample::select(&[Pseudowire, Local, Stitched]), CAPACITY);
    (names, kinds).prop_map(|(names, kinds)| names.into_iter().zip(kinds).collect())
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(128))]

    #[test]
    fn any_series_of_reloads_keeps_the_ids_of_what_stays(
        files in prop::collection::vec((any_items(), any::<bool>()), 2..6),
    ) {
        let (mut running, mut old_items) = (model_of(&files[0].0), &files[0].0);
        for (items, is_reordered) in &files[1..] {
            let text = file_of(items);
            let mut lines: Vec<_> = text.lines().collect();
            if *is_reordered {
                // These are the lines of the ports, and those of the tunnels.
                lines[2..5].reverse();
                lines[6..9].reverse();
            }
            let plan = try_reload(&running, &lines.join("\n"), CAPACITY).unwrap();
            assert_eq!(describe(&plan.model), describe(&model_of(items)));
            assert_endpoints_are_consistent(&running, &plan);
            assert!(plan.cross_connects.len() <= CAPACITY);

            for (xc, old) in running.cross_connects.iter() {
                let kind_in = |items: &[(char, Kind)]| {
                    items.iter().find(|item| old.name.starts_with(item.0)).map(|item| item.1)
                };
                let expected = match (kind_in(old_items).unwrap(), kind_in(items)) {
                    (before, Some(after)) if before == after => &[Kept][..],
                    (Local | Stitched, Some(Local | Stitched)) => &[Rebuilt],
                    (_, Some(_)) => &[Reassigned],
                    (_, None) => &[Removed, Reassigned],
                };
                assert!(expected.contains(&plan.cross_connects[xc]), "{old:?}: {:?}", plan.cross_connects);
                if expected == [Kept] {
                    assert_eq!(plan.model.cross_connects[xc], *old);
                }
            }
            (running, old_items) = (Model::clone(&plan.model), items);
        }
    }
}
