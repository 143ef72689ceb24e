//! The configuration reader, and all that is built from what it accepts. A second step is a file to reload.

use std::fs;
use std::time::Duration;

use fwd_core::config::{self, Config, Purpose};
use fwd_core::control::ldp::PwSettings;
use fwd_core::control::{Blueprint, Supervisor};
use fwd_core::reload::{Capacity, Reload};
use pipelines::{Direction, HeapBuffer, Offer, RssOffer, Sequence};
use serde_json::Value;

use crate::Target;
use crate::harness::Pe;
use crate::script::{script, steps};
use crate::setup::Setup;
use crate::wire::*;

pub(crate) const TARGET: Target = Target { run, seeds, words };

const MAX_PSEUDOWIRES: usize = 2000;

fn run(input: &[u8]) {
    let mut files = steps(input).map(|step| read(step.0));
    let Some(running) = files.next().flatten() else { return };
    let same =
        Reload::new(&running, running.clone(), Capacity::of(&running)).expect("no change needs a restart");
    assert_eq!(same.changes(&running), []);

    let rss = Some(RssOffer { udp_by_addresses: true, udp_by_ports: true, toeplitz_table: Some(128) });
    let offer = Offer { receive_queues: 64, rss, vlan_rules: true, label_rules: true };
    let workers = running.dataplane.lcores.len().max(1);
    let pe = Setup::default().offering(offer).start_as(running, workers, input.len().is_multiple_of(2));
    pipelines::held_buffers(&pe.config, workers);
    pe.config.pseudowires.iter().for_each(|pw| drop(PwSettings::of(&pe.config, pw)));
    let mut supervisor = Supervisor::new(&pe.config, Duration::ZERO, 1);
    supervisor.handle_timeout(Duration::from_secs(1));
    if let Some(file) = files.next().flatten() {
        reload(&pe, &mut supervisor, file);
    }
}

fn read(file: &[u8]) -> Option<Config> {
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
            Some(loaded.config).filter(|config| config.pseudowires.len() <= MAX_PSEUDOWIRES)
        }
        Err(problems) => {
            assert!(!problems.errors().is_empty());
            problems.errors().iter().chain(problems.warnings()).for_each(assert_printable);
            None
        }
    }
}

/// A million pseudowires are allowed, but would take all the time.
fn has_large_count(file: &[u8]) -> bool {
    let is_large = |after: &[u8]| {
        let value = after.iter().take_while(|octet| !b",}\n".contains(octet));
        value.filter(|octet| octet.is_ascii_hexdigit()).count() > 3
    };
    (0..file.len()).filter_map(|at| file[at..].strip_prefix(b"count:")).any(is_large)
}

/// Makes every part of a reload, and has the supervisor carry it out.
fn reload(pe: &Pe, supervisor: &mut Supervisor, file: Config) {
    let (old, running, now) = (&*pe.shared, &pe.config, Duration::from_secs(2));
    let Ok(mut reload) = Reload::new(running, file, old.capacity()) else { return };
    let placement = old.placement().after(running, &mut reload);
    let new = old.successor(&reload, placement, &vec![old.facts(0); reload.config.ports.len()]);
    reload.changes(running);
    reload.interim(running).map(|interim| old.without(&interim));
    new.unsettled_tunnels(old, &reload);
    new.refit::<HeapBuffer>((old, running), &reload, 0);

    let fates = || reload.pseudowires.iter().enumerate();
    fates().filter(|(_, fate)| fate.stops()).for_each(|(slot, _)| supervisor.withdraw(slot));
    supervisor.reconfigure(&reload, &mut Blueprint::new(&reload), now);
    for (slot, fate) in fates() {
        let pw = &reload.config.pseudowires[slot];
        if fate.starts() {
            new.install::<HeapBuffer>(&reload.config, slot);
        } else if new.must_replace(old, &reload, slot) {
            for direction in [Direction::Encap, Direction::Decap] {
                new.replace_pseudowire::<HeapBuffer>(
                    &reload.config,
                    (slot, pw),
                    direction,
                    Sequence::Continues,
                );
            }
        } else {
            continue;
        }
        supervisor.admit(slot, pw, now);
    }
    supervisor.handle_timeout(now);
}

fn seeds() -> Vec<Bytes> {
    let folder = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../../conf")).unwrap();
    let mut paths: Vec<_> = folder.map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.extension().is_some_and(|extension| extension == "yaml"));
    paths.sort();
    // Mutations of comments would be wasted. The one that is left has the file read as `run` does.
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
";
    let reloaded =
        script(&[shared.into(), shared.replace("count: 4", "count: 3").replace("1.5M", "2M").into()]);
    paths.into_iter().map(bare).chain([shared.into()]).flat_map(forms).chain([reloaded]).collect()
}

/// Every key and choice of the schema, and YAML's own marks.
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
    let marks = "&a |*a|<<: |---\n|!!str |? |\r\n|\t|\u{feff}|\\u001b|off|1T|0%|24h|1us|65535|1048575|4294967295|16000|::1";
    let mut words: Vec<_> = marks.split('|').map(str::to_owned).collect();
    gather(&serde_json::from_str(&config::json_schema()).unwrap(), &mut words);
    words.sort();
    words.dedup();
    words.into_iter().map(String::into_bytes).collect()
}
