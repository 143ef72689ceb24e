//! Tests how the deprecated `Reload` matches a new file with the running configuration.

#![allow(deprecated)]

use fwd_core::reload::Fate::{Added, Changed, Kept, Reassigned, Rebuilt, Removed, Vacant};
use fwd_core::reload::{Capacity, Reload};

use super::*;

/// Returns a file with a pseudowire for each letter of `names`. The letter's character code is its DLCI and
/// both of its labels.
fn file(names: &str) -> String {
    let item = |name: char| {
        let code = u32::from(name);
        format!("type: fr-dlci, port: fr, name: {name}, dlci: {code}, in_label: {code}, out_label: {code}")
    };
    let items: Vec<_> = names.chars().map(item).collect();
    with_pseudowires(&items.iter().map(String::as_str).collect::<Vec<_>>())
}

fn try_reload(running: &Config, text: &str, capacity: usize) -> Result<Reload, Vec<String>> {
    Reload::new(running, load(text).config, Capacity::new(16, capacity))
}

#[track_caller]
fn edit(from: &str, to: &str) -> Reload {
    assert!(file("a").contains(from));
    try_reload(&clean(file("a")), &file("a").replacen(from, to, 1), 4).unwrap()
}

fn names(reload: &Reload) -> Vec<&str> {
    reload.config.pseudowires.iter().map(|pw| &*pw.name).collect()
}

#[test]
fn the_order_of_the_file_is_no_change() {
    let (running, text) = (clean(file("abc")), file("cab"));
    let mut lines: Vec<_> = text.lines().collect();
    lines[1..8].reverse();
    lines[9..13].reverse();
    let reload = try_reload(&running, &lines.join("\n"), 3).unwrap();
    assert_eq!(
        (&reload.config, reload.changes(&running), reload.interim(&running)),
        (&running, vec![], None)
    );
}

#[test]
fn added_pseudowires_take_indices_freed_earlier_then_unused_ones_then_those_just_freed() {
    let first = try_reload(&clean(file("abc")), &file("dca"), 5).unwrap();
    assert_eq!(
        (names(&first), &first.pseudowires[..]),
        (vec!["a", "", "c", "d"], &[Kept, Removed, Kept, Added][..])
    );
    assert_eq!(try_reload(&first.config, &file("acd"), 5).unwrap().pseudowires[1], Vacant);

    let second = try_reload(&first.config, &file("efgcd"), 5).unwrap();
    assert_eq!(names(&second), ["g", "e", "c", "d", "f"]);
    assert_eq!(second.pseudowires, [Reassigned, Added, Kept, Kept, Added]);
    let interim = second.interim(&first.config).unwrap();
    assert!(interim.pseudowires.iter().map(Pseudowire::is_vacant).eq([true, true, false, false]));
    let changes = second.changes(&first.config);
    let words: Vec<_> =
        changes.iter().map(|change| format!("{} {}", change.verb.name(), change.name)).collect();
    assert_eq!(words, ["remove a", "add g", "add e", "add f"]);

    let refusals = try_reload(&second.config, &file("abcdef"), 5).unwrap_err();
    assert_eq!(refusals, ["pseudowires: 6 need a restart; this PE has room for 5"]);
}

#[test]
fn only_what_cannot_misdeliver_changes_under_traffic() {
    let cases = [
        ("name: a,", "name: a, police: {cir: 64k, bc: 64k}, qos: {exp: 1}, ttl: 9,", Changed),
        ("name: a,", "name: a, tunnel: narrow, mtu: 1400,", Changed),
        ("labels: [1000]", "labels: [2000]", Changed),
        ("name: a,", "name: a, tunnel: udp,", Rebuilt),
        ("name: a,", "name: a, sequencing: true,", Rebuilt),
        ("dlci: 97", "dlci: 98", Rebuilt),
        ("out_label: 97", "out_label: 98", Rebuilt),
        ("net_null0}", "net_null0, shape: {rate: 1M, queue: 10ms}}", Kept),
    ];
    for (from, to, expected) in cases {
        assert_eq!(edit(from, to).pseudowires, [expected], "{to}");
    }
    // The pseudowire moves to another tunnel while its old tunnel gets a new label. If it were changed in
    // place, its frames would briefly take the old tunnel to the wrong PE.
    let text =
        file("a").replace("[1000]", "[2000]").replace("name: a,", "name: a, tunnel: narrow, mtu: 1400,");
    assert_eq!(try_reload(&clean(file("a")), &text, 1).unwrap().pseudowires, [Rebuilt]);
}

#[test]
fn every_change_that_needs_a_restart_is_named() {
    let text = file("a").replace("mtu: 9600", "mtu: 9500").replace("name: ppp", "name: other");
    let text = format!("metrics: {{listen: '127.0.0.1:1'}}\ndataplane: {{idle: poll}}\n{text}");
    let refusals = try_reload(&clean(file("a")), &text, 1).unwrap_err();
    let starts = [
        "dataplane: a change",
        "metrics.listen: a change",
        "port \"core0\": changing its mtu",
        "port \"ppp\": removing it",
        "port \"other\": adding it",
    ];
    assert_eq!(refusals.len(), starts.len(), "{refusals:?}");
    assert!(refusals.iter().zip(starts).all(|(refusal, start)| refusal.starts_with(start)), "{refusals:?}");
}
