//! Checks that the workers' CPUs exist, and that polling workers have whole cores to themselves.

use fwd_core::config::Idle;

use super::finding::Finding;
use super::host::{Cpus, Host, cpu_list};
use super::needs::Needs;

pub(super) fn check_workers(host: &Host, needs: &Needs) -> Vec<Finding> {
    let (settings, online) = (&needs.settings, host.cpus("cpu/online"));
    let named = settings.worker_cpus.iter().chain(&settings.control_cpus);
    let missing: Vec<_> =
        named.filter(|cpu| !online.contains(cpu)).map(|&cpu| offline(host, cpu, &online)).collect();
    if !missing.is_empty() {
        return missing;
    }
    let dataplane = &needs.config.dataplane;
    if dataplane.idle.map_or(needs.nics.is_empty(), |idle| idle == Idle::Sleep) {
        return vec![Finding::ok("workers sleep when idle, and so can share their CPUs")];
    }
    // A busy hyperthread slows its sibling, so the advice is to isolate whole cores.
    let workers = Cpus::from_iter(settings.worker_cpus.iter().copied());
    let siblings = |cpu: &usize| host.cpus(&format!("cpu/cpu{cpu}/topology/thread_siblings_list"));
    let cores = &workers | &workers.iter().flat_map(siblings).collect();
    let mut findings = vec![isolation(host, &cores, !dataplane.lcores.is_empty())];
    if let Some(cpu) = workers.iter().find(|cpu| (&siblings(cpu) & &workers).len() > 1) {
        let pair = cpu_list(&(&siblings(cpu) & &workers));
        findings.push(Finding::warn(format!(
            "CPUs {pair} are threads of one core; give each worker its own core in `dataplane.lcores`"
        )));
    }
    findings
}

fn offline(host: &Host, cpu: usize, online: &Cpus) -> Finding {
    let switch = format!("/sys/devices/system/cpu/cpu{cpu}/online");
    match host.has(&switch) {
        true => Finding::fail(format!("CPU {cpu} is offline")).fix(format!("echo 1 >{switch}")),
        false => {
            Finding::fail(format!("there is no CPU {cpu}; in `dataplane`, choose from {}", cpu_list(online)))
        }
    }
}

/// Checks that all of `cores` are isolated. `are_named` says whether the configuration chose the workers'
/// CPUs.
fn isolation(host: &Host, cores: &Cpus, are_named: bool) -> Finding {
    let isolated = host.cpus("cpu/isolated");
    if cores.is_subset(&isolated) {
        return Finding::ok(format!("the workers' cores are isolated: CPUs {}", cpu_list(cores)));
    }
    // Linux starts a process outside the isolated CPUs, so a worker is on one only if `dataplane.lcores`
    // names it.
    if !are_named && !isolated.is_empty() {
        return Finding::warn(format!(
            "no worker is on an isolated CPU; set `dataplane.lcores` from {}",
            cpu_list(&isolated)
        ));
    }
    let then = if are_named { "" } else { "; isolate them, and name the worker's in `dataplane.lcores`" };
    let text =
        format!("other tasks may run on the workers' cores, CPUs {}{then}", cpu_list(&(cores - &isolated)));
    advise_isolating(host, &text, &(cores | &isolated))
}

/// Checks that the host has any isolated CPU, and otherwise suggests isolating its last core.
pub(super) fn check_without_config(host: &Host) -> Finding {
    let isolated = host.cpus("cpu/isolated");
    if !isolated.is_empty() {
        return Finding::ok(format!(
            "CPUs {} are isolated; take `dataplane.lcores` from them",
            cpu_list(&isolated)
        ));
    }
    let last = host.cpus("cpu/online").pop_last().unwrap_or(0);
    let mut core = host.cpus(&format!("cpu/cpu{last}/topology/thread_siblings_list"));
    core.insert(last);
    advise_isolating(host, "none is isolated, so other tasks can delay a polling worker", &core)
}

fn advise_isolating(host: &Host, text: &str, cpus: &Cpus) -> Finding {
    if host.cpus("cpu/online").is_subset(cpus) {
        return Finding::warn(format!("{text}; Linux needs a core too, so this host has too few to isolate"));
    }
    let list = cpu_list(cpus);
    Finding::warn(text).fix_at_boot("cpus", &format!("isolcpus={list} nohz_full={list} rcu_nocbs={list}"))
}
