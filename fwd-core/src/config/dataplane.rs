//! Reads the `dataplane` section: the CPUs of the workers and of the control plane, and DPDK's settings.

use std::collections::HashSet;

use super::problem::{Checked, attempt};
use super::scalar::{Parsed, argument, choice, number, switch_or_choice};
use super::schema::Schema;
use super::section::{Keys, Section};
use crate::model::{Dataplane, Hugepages, Idle, MAX_WORKERS};

const KEYS: Keys = &["lcores", "control_cpus", "hugepages", "idle", "eal_args"];
const HUGEPAGES: &[(&str, Hugepages)] =
    &[("auto", Hugepages::Auto), ("required", Hugepages::Required), ("off", Hugepages::Off)];
const IDLE: &[(&str, Idle)] = &[("poll", Idle::Poll), ("sleep", Idle::Sleep)];
/// The highest CPU number that fits in a `cpu_set_t`.
const MAX_CPU: usize = 1023;
const MAX_EAL_ARGS: usize = 256;

/// Returns the workers' CPUs (`lcores`), and the whole section. The CPUs are returned separately so that the
/// ports can be checked against them even when another key of the section is wrong.
pub(super) fn read(root: &Section) -> (Checked<Vec<usize>>, Checked<Dataplane>) {
    match root.section("dataplane", KEYS) {
        Ok(Some(section)) => {
            let lcores = section.limit("lcores", MAX_WORKERS).and_then(|()| cpus(&section, "lcores"));
            (lcores.clone(), read_other_keys(&section, lcores))
        }
        Ok(None) => (Ok(Vec::new()), Ok(Dataplane::default())),
        Err(reported) => (Err(reported), Err(reported)),
    }
}

pub(super) fn cpu(text: &str) -> Parsed<usize> {
    number(0..=MAX_CPU)(text)
}

/// Reads the list of CPUs under `key`, which must all differ.
fn cpus(section: &Section, key: &str) -> Checked<Vec<usize>> {
    let cpus = section.list(key, cpu)?;
    let mut seen = HashSet::new();
    match cpus.iter().find(|&&cpu| !seen.insert(cpu)) {
        Some(cpu) => Err(section.error(key, format_args!("lists CPU {cpu} twice; remove one"))),
        None => Ok(cpus),
    }
}

fn read_other_keys(section: &Section, lcores: Checked<Vec<usize>>) -> Checked<Dataplane> {
    let control_cpus = cpus(section, "control_cpus");
    let hugepages = section.or("hugepages", Hugepages::Auto, switch_or_choice(HUGEPAGES));
    let idle = section.optional("idle", choice(IDLE));
    let eal_args = section.list_up_to(MAX_EAL_ARGS, "eal_args", argument);
    attempt(|| {
        let workers = lcores.clone()?;
        if let Some(cpu) = control_cpus.clone()?.into_iter().find(|cpu| workers.contains(cpu)) {
            let message = format_args!("CPU {cpu} is also in `lcores`, so its worker will be interrupted");
            section.warn("control_cpus", format_args!("{message}; name another, if there is one"));
        }
        Ok(())
    });
    Ok(Dataplane {
        lcores: lcores?,
        control_cpus: control_cpus?,
        hugepages: hugepages?,
        idle: idle?,
        eal_args: eal_args?,
    })
}

pub(super) fn schema() -> Schema {
    Schema::mapping(KEYS)
        .with("lcores", Schema::Values)
        .with("control_cpus", Schema::Values)
        .with("hugepages", Schema::choice(HUGEPAGES))
        .with("idle", Schema::choice(IDLE))
        .with("eal_args", Schema::Values)
}
