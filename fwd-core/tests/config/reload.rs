//! Tests `ReloadPlan`, which matches a new file with the running model and says what happens to each entry.

mod connections;
mod transfers;

use fwd_core::model::{Id, Model, XcId};
use fwd_core::reload::Diff::{Added, Changed, Kept, Reassigned, Rebuilt, Removed, Vacant};
use fwd_core::reload::{Capacity, Diff, ReloadPlan};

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

/// Plans a reload of `text` on a PE that can hold `capacity` cross-connects.
#[track_caller]
fn try_reload(running: &Model, text: &str, capacity: usize) -> Result<ReloadPlan, Vec<String>> {
    ReloadPlan::new(running, load(text).config.model(), Capacity::new(16, capacity))
}

/// Plans a reload from `text` to the same file with its first `from` replaced by `to`.
#[track_caller]
fn edit(text: &str, from: &str, to: &str) -> ReloadPlan {
    assert!(text.contains(from), "{from}");
    try_reload(&clean(text).model(), &text.replacen(from, to, 1), 8).unwrap()
}

/// Returns the name of the cross-connect at each id, or an empty name where the id is not in use.
fn names(plan: &ReloadPlan) -> Vec<&str> {
    let name = |id| plan.model.cross_connects.get(id).map_or("", |xc| &xc.name);
    plan.cross_connects.ids().map(name).collect()
}

#[test]
fn the_order_of_the_file_is_no_change() {
    let (running, text) = (clean(file("abc")).model(), file("cab"));
    let mut lines: Vec<_> = text.lines().collect();
    // These are the lines of the ports, and those of the tunnels.
    lines[1..8].reverse();
    lines[9..13].reverse();
    let plan = try_reload(&running, &lines.join("\n"), 3).unwrap();
    assert_eq!((&*plan.model, plan.changes(&running), plan.stops_any()), (&running, vec![], false));
}

#[test]
fn added_entries_take_unused_ids_then_spare_capacity_and_last_the_ids_just_freed() {
    let first = try_reload(&clean(file("abc")).model(), &file("dca"), 5).unwrap();
    assert_eq!(names(&first), ["a", "", "c", "d"]);
    assert_eq!(*first.cross_connects, [Kept, Removed, Kept, Added]);
    assert_eq!(try_reload(&first.model, &file("acd"), 5).unwrap().cross_connects[XcId::new(1)], Vacant);

    let second = try_reload(&first.model, &file("efgcd"), 5).unwrap();
    assert_eq!(names(&second), ["g", "e", "c", "d", "f"]);
    assert_eq!(*second.cross_connects, [Reassigned, Added, Kept, Kept, Added]);
    assert!(second.stops_any());
    assert!(second.cross_connects.select(Diff::stays).map(Id::index).eq([2, 3]));
    let changes = second.changes(&first.model);
    let words: Vec<_> =
        changes.iter().map(|change| format!("{} {}", change.verb.name(), change.name)).collect();
    assert_eq!(words, ["remove a", "add g", "add e", "add f"]);

    let refusals = try_reload(&second.model, &file("abcdef"), 5).unwrap_err();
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
    for (from, to, diff) in cases {
        assert_eq!(*edit(&file("a"), from, to).cross_connects, [diff], "{to}");
    }
    // For a moment the pseudowire's frames would take its old tunnel, which by then leads elsewhere.
    let text =
        file("a").replace("[1000]", "[2000]").replace("name: a,", "name: a, tunnel: narrow, mtu: 1400,");
    assert_eq!(*try_reload(&clean(file("a")).model(), &text, 1).unwrap().cross_connects, [Rebuilt]);
}

#[test]
fn every_change_that_needs_a_restart_is_named() {
    let text = file("a").replace("mtu: 9600", "mtu: 9500").replace("name: ppp", "name: other");
    let text = format!("metrics: {{listen: '127.0.0.1:1'}}\ndataplane: {{idle: poll}}\n{text}");
    let refusals = try_reload(&clean(file("a")).model(), &text, 1).unwrap_err();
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
