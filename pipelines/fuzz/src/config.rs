//! Fuzzes the configuration reader, and all that is built from a file that it accepts.
//!
//! The first step of an input is the file that a PE starts with. A second step is a file to reload it with.

use std::fs;
use std::time::Duration;

use fwd_core::config::{self, Purpose};
use fwd_core::control::ldp::PwSettings;
use fwd_core::control::oam::{Oam, PreparedReload};
use fwd_core::model::Model;
use fwd_core::reload::{Capacity, Diff, ReloadPlan};
use pipelines::{Offer, RssOffer};
use serde_json::Value;

use crate::Target;
use crate::harness::Pe;
use crate::script::{script, steps};
use crate::setup::Hardware;
use crate::wire::*;

pub(crate) const TARGET: Target = Target { run, seeds, words };

/// A file with more cross-connects than this is read, but nothing is built from it.
const MAX_CROSS_CONNECTS: usize = 2000;

fn run(input: &[u8]) {
    let mut files = steps(input).map(|step| read(step.0));
    let (Some(running), second) = (files.next().flatten(), files.next().flatten()) else { return };
    let same = ReloadPlan::new(&running, running.clone(), Capacity::for_model(&running));
    assert_eq!(same.expect("no change needs a restart").changes(&running), []);

    let rss = Some(RssOffer { udp_by_addresses: true, udp_by_ports: true, toeplitz_table: Some(128) });
    let hardware = Hardware {
        workers: running.dataplane.lcores.len().max(1),
        queue_per_worker: input.len().is_multiple_of(2),
        offer: Offer { receive_queues: 64, rss, vlan_rules: true, label_rules: true },
        spare: if second.is_some() { Capacity::new(4, 4) } else { Capacity::new(0, 0) },
        ..Hardware::default()
    };
    let mut pe = Pe::new(hardware.tables(running));
    pipelines::max_held_buffers(pe.model(), hardware.workers);
    pe.model().pws.ids().for_each(|pw| drop(PwSettings::for_pw(pe.model(), pw)));
    let mut oam = Oam::new(pe.model(), Duration::ZERO, 1);
    oam.handle_timeout(Duration::from_secs(1));
    if let Some(model) = second {
        reload(&mut pe, &mut oam, model);
    }
}

fn read(file: &[u8]) -> Option<Model> {
    if has_large_count(file) {
        return None;
    }
    let purpose = if file.starts_with(b"#") { Purpose::Run } else { Purpose::Replay };
    let assert_printable = |problem: &config::Problem| {
        assert!(!problem.to_string().contains(char::is_control), "{problem:?}");
    };
    match config::read(file, purpose) {
        Ok(loaded) => {
            loaded.warnings.iter().for_each(assert_printable);
            Some(loaded.config.model()).filter(|model| model.cross_connects.id_count() <= MAX_CROSS_CONNECTS)
        }
        Err(problems) => {
            assert!(!problems.errors().is_empty());
            problems.errors().iter().chain(problems.warnings()).for_each(assert_printable);
            None
        }
    }
}

/// Returns whether a `count` has more than three digits. A million cross-connects are allowed, but reading
/// them would take all the time.
fn has_large_count(file: &[u8]) -> bool {
    let is_large = |after: &[u8]| {
        let value = after.iter().take_while(|octet| !b",}\n".contains(octet));
        value.filter(|octet| octet.is_ascii_hexdigit()).count() > 3
    };
    (0..file.len()).filter_map(|at| file[at..].strip_prefix(b"count:")).any(is_large)
}

/// Reloads the engines and the OAM with `model`, unless that needs a restart.
fn reload(pe: &mut Pe, oam: &mut Oam, model: Model) {
    let (old, now) = (pe.tables.clone(), Duration::from_secs(2));
    let Ok(mut plan) = ReloadPlan::new(old.model(), model, old.capacity()) else { return };
    pe.carry_out(&mut plan);
    plan.changes(old.model());
    pe.tables.tunnels_to_resolve(&old, &plan);

    plan.cross_connects.select(Diff::stops).for_each(|xc| oam.remove(xc));
    oam.reconfigure(&plan, &mut PreparedReload::new(&plan), now);
    for xc in plan.cross_connects.select(|diff| diff.starts() || diff == Diff::Changed) {
        oam.set_cross_connect(&plan.model, xc, now);
    }
    oam.handle_timeout(now);
}

fn seeds() -> Vec<Bytes> {
    let folder = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../../conf")).unwrap();
    let mut paths: Vec<_> = folder.map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.extension().is_some_and(|extension| extension == "yaml"));
    paths.sort();
    // Comments are removed, since mutations of them would be wasted. A file that starts with one is read as
    // `pwfwd run` reads it, and any other as `pwfwd replay` does.
    let bare = |path| {
        let text = fs::read_to_string(path).unwrap();
        let lines =
            text.lines().filter_map(|line| line.split('#').next().filter(|line| !line.trim().is_empty()));
        String::from_iter(lines.map(|line| format!("{line}\n")))
    };
    let forms = |text: String| {
        let utf16 = "\u{feff}".encode_utf16().chain(text.encode_utf16()).flat_map(u16::to_le_bytes).collect();
        let changed = text.replacen("name: ", "name: x", 1).replace("type: ", "ttl: 9, type: ");
        [
            format!("#\n{text}").into_bytes(),
            utf16,
            script(&[text.clone().into(), text.clone().into()]),
            script(&[text.into(), changed.into()]),
        ]
    };
    let shared = "dataplane: {lcores: [0, 1]}
ports: [{name: c, queues: 2}, &e {name: e, queues: 2, shape: {rate: 1.5M}}, {<<: *e, name: f}]
tunnels: [{name: t, port: c, next_hop_mac: 0200.0000.0102}]
pseudowires:
  - &p {name: p, type: ethernet, port: e, vlan: 1, count: 4, tunnel: t, in_label: 0x20, out_label: '32'}
  - {<<: [*p], name: !!str q, port: f, in_label: 99, out_label: 99, bfd: {interval: 10ms}}
connections:
  - {name: l, count: 2, a: {port: e, vlan: 20, police: {cir: 1M, bc: 1M}},
     b: {port: f, vlan: 20, inner_vlan: 1}}
  - {name: s, type: hdlc, a: {tunnel: t, in_label: 200, out_label: 16},
     b: {tunnel: t, in_label: 201, out_label: 17}}
";
    let edits =
        [("count: 4", "count: 3"), ("1.5M", "2M"), ("count: 2", "count: 5"), ("name: s,", "name: p-4,")];
    let edited = edits.into_iter().fold(shared.to_owned(), |text, (from, to)| text.replace(from, to));
    let reloaded = script(&[shared.into(), edited.into()]);
    paths.into_iter().map(bare).chain([shared.into()]).flat_map(forms).chain([reloaded]).collect()
}

/// Returns every key and choice of the schema, YAML's own marks, and values at the edges of the ranges.
fn words() -> Vec<Bytes> {
    fn gather(schema: &Value, words: &mut Vec<String>) {
        let keys = schema["properties"].as_object().into_iter().flat_map(|keys| keys.keys());
        words.extend(
            keys.flat_map(|key| [format!("{key}: "), format!(", {key}: 1"), format!(", {key}: true")]),
        );
        let choices = schema["enum"].as_array().into_iter().flatten();
        words.extend(choices.filter_map(Value::as_str).map(str::to_owned));
        let (members, items) =
            (schema.as_object().into_iter().flat_map(|all| all.values()), schema.as_array());
        members.chain(items.into_iter().flatten()).for_each(|inner| gather(inner, words));
    }
    let marks = "&a |*a|<<: |---\n|!!str |? |\r\n|\t|\u{feff}|\\u001b|\
                 off|1T|0%|24h|1us|65535|1048575|4294967295|16000|::1";
    let mut words: Vec<_> = marks.split('|').map(str::to_owned).collect();
    gather(&serde_json::from_str(&config::json_schema()).unwrap(), &mut words);
    words.sort();
    words.dedup();
    words.into_iter().map(String::into_bytes).collect()
}
