//! Works out the CPUs and the memory that a configuration needs, without starting DPDK. A starting PE acts on
//! the result, and `pwfwd doctor` checks it against the host.

use anyhow::{Context, Result};
use fwd_core::model::{Dataplane, Model};

use crate::dpdk::Settings;
use crate::ports::{self, Budget};
use crate::workers;

/// Returns DPDK's settings and the mbuf budget for a process that may run on the `allowed` CPUs.
pub(crate) fn plan(model: &Model, allowed: &[usize]) -> Result<(Settings, Budget)> {
    let (worker_cpus, control_cpus) = cpus(&model.dataplane, allowed)?;
    let budget = Budget::new(model, worker_cpus.len(), workers::max_mbufs_held(worker_cpus.len()));
    let settings = Settings {
        worker_cpus,
        control_cpus,
        pci_devices: ports::pci_devices(model),
        hugepages: model.dataplane.hugepages,
        pool_memory: budget.memory(),
        eal_args: model.dataplane.eal_args.clone(),
    };
    Ok((settings, budget))
}

/// Returns the workers' CPUs, and the CPUs of all other threads. By default there is one worker on the last
/// allowed CPU, and the other threads share the rest.
fn cpus(settings: &Dataplane, allowed: &[usize]) -> Result<(Vec<usize>, Vec<usize>)> {
    let mut workers = settings.lcores.clone();
    if workers.is_empty() {
        let free = allowed.iter().rfind(|cpu| !settings.control_cpus.contains(cpu));
        workers.push(*free.or(allowed.last()).context("this process may use no CPU")?);
    }
    let mut others = settings.control_cpus.clone();
    if others.is_empty() {
        others.extend(allowed.iter().filter(|cpu| !workers.contains(cpu)));
    }
    Ok((workers, others))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_worker_takes_the_last_cpu_and_other_threads_the_rest() {
        let mut settings = Dataplane::default();
        assert_eq!(cpus(&settings, &[0, 1, 5]).unwrap(), (vec![5], vec![0, 1]));
        assert_eq!(cpus(&settings, &[3]).unwrap(), (vec![3], vec![]));
        settings.control_cpus = vec![5];
        assert_eq!(cpus(&settings, &[0, 1, 5]).unwrap(), (vec![1], vec![5]));
        (settings.lcores, settings.control_cpus) = (vec![0, 1], vec![]);
        assert_eq!(cpus(&settings, &[0, 1, 5]).unwrap(), (vec![0, 1], vec![5]));
    }
}
