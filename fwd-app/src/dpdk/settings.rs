//! The settings that DPDK is started with, and the EAL command line that they become. This module calls
//! nothing in DPDK, so `pwfwd doctor` and the tests can use it too.

use fwd_core::config::Hugepages;

const MIB: usize = 1 << 20;
/// The memory, beyond the pools, for DPDK's own tables and the drivers' rings.
const BASE_MEMORY: usize = 16 * MIB;

#[derive(Clone, Debug, Default)]
pub(crate) struct Settings {
    pub(crate) worker_cpus: Vec<usize>,
    /// The CPUs of all other threads. If this is empty, those threads share the workers' CPUs.
    pub(crate) control_cpus: Vec<usize>,
    /// The device arguments of every PCI port. DPDK touches no other PCI device.
    pub(crate) pci_devices: Vec<String>,
    pub(crate) hugepages: Hugepages,
    /// The sum of [`Pool::memory_needed`](super::Pool::memory_needed) over the pools to come.
    pub(crate) pool_memory: usize,
    /// The user's extra EAL arguments, which come last and override our defaults.
    pub(crate) eal_args: Vec<String>,
}

impl Settings {
    pub(super) fn cpus_of_other_threads(&self) -> &[usize] {
        if self.control_cpus.is_empty() { &self.worker_cpus } else { &self.control_cpus }
    }

    /// Returns the memory that DPDK needs, in MiB, rounded up to whole pages of 2 MiB.
    pub(crate) fn megabytes(&self) -> usize {
        (self.pool_memory + BASE_MEMORY).div_ceil(MIB).next_multiple_of(2)
    }

    /// Decides whether to use hugepages, and fails if they are needed but unavailable. `enough` says whether
    /// the host can provide them, and is called only if that matters.
    pub(super) fn use_hugepages(&self, enough: impl FnOnce() -> bool) -> anyhow::Result<bool> {
        let why = match self.hugepages {
            Hugepages::Off => return Ok(false),
            Hugepages::Auto if self.has_arg("--no-huge") => return Ok(false),
            Hugepages::Auto if self.pci_devices.is_empty() => return Ok(enough()),
            Hugepages::Auto => "a PCI port needs",
            Hugepages::Required => "`dataplane.hugepages: required` asks for",
        };
        let megabytes = self.megabytes();
        anyhow::ensure!(
            enough(),
            "{why} {megabytes} MiB of hugepages, and this process cannot get as many. Reserve {} more \
             pages of 2 MiB with `sysctl vm.nr_hugepages=N`; in a container, raise its hugepage limit too",
            megabytes / 2
        );
        Ok(true)
    }

    /// Returns the command line for `rte_eal_init`. With it, DPDK shares no file or socket with another
    /// process.
    pub(super) fn arguments(&self, hugepages: bool) -> Vec<String> {
        // Only the main lcore is named here. Workers register as lcores when they start.
        let cpus: Vec<_> = self.cpus_of_other_threads().iter().map(usize::to_string).collect();
        let main_lcore = format!("0@({})", cpus.join(","));
        let megabytes = self.megabytes().to_string();

        let mut arguments = vec!["pwfwd", "--lcores", &main_lcore, "--no-telemetry"];
        arguments.extend(match hugepages {
            // A zero-copy memif client needs its memory in one file.
            true => ["--in-memory", "--single-file-segments"],
            false => ["--no-huge", "--no-shconf"],
        });
        // For a NIC, hugepages are taken as pools are made, and so on the right NUMA node.
        let for_nic = hugepages && !self.pci_devices.is_empty();
        if !for_nic && !["-m", "--socket-mem"].iter().any(|option| self.has_arg(option)) {
            arguments.extend(["-m", &megabytes]);
        }
        if !for_nic && !self.has_arg("--iova-mode") {
            arguments.push("--iova-mode=va");
        }
        if self.pci_devices.is_empty() {
            arguments.push("--no-pci");
        }
        arguments.extend(self.pci_devices.iter().flat_map(|device| ["-a", device]));
        arguments.extend(self.eal_args.iter().map(String::as_str));
        arguments.into_iter().map(String::from).collect()
    }

    fn has_arg(&self, option: &str) -> bool {
        self.eal_args.iter().any(|argument| argument.starts_with(option))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn virtual_ports() -> Settings {
        Settings {
            worker_cpus: vec![200],
            control_cpus: vec![0, 130],
            pool_memory: 47 * MIB,
            ..Settings::default()
        }
    }

    fn nic() -> Settings {
        Settings { pci_devices: vec!["0000:3b:00.0,x=1".into()], ..virtual_ports() }
    }

    #[test]
    fn virtual_ports_leave_pci_alone_and_share_nothing() {
        assert_eq!(
            virtual_ports().arguments(false).join(" "),
            "pwfwd --lcores 0@(0,130) --no-telemetry --no-huge --no-shconf -m 64 --iova-mode=va --no-pci"
        );
    }

    #[test]
    fn only_the_named_nic_is_allowed() {
        assert_eq!(
            nic().arguments(true).join(" "),
            "pwfwd --lcores 0@(0,130) --no-telemetry --in-memory --single-file-segments -a 0000:3b:00.0,x=1"
        );
    }

    #[test]
    fn without_control_cpus_other_threads_share_the_workers() {
        let settings = Settings { control_cpus: vec![], ..virtual_ports() };
        assert_eq!(settings.arguments(false)[2], "0@(200)");
    }

    #[test]
    fn the_users_memory_option_replaces_ours() {
        let settings = Settings { eal_args: vec!["--socket-mem=512".into()], ..virtual_ports() };
        let arguments = settings.arguments(true);
        assert!(!arguments.contains(&"-m".into()));
        assert_eq!(arguments.last().unwrap(), "--socket-mem=512");
    }

    #[test]
    fn hugepages_follow_the_mode_and_the_host() {
        let choose =
            |base: Settings, hugepages, enough| Settings { hugepages, ..base }.use_hugepages(|| enough).ok();
        assert_eq!(choose(virtual_ports(), Hugepages::Auto, true), Some(true));
        assert_eq!(choose(virtual_ports(), Hugepages::Auto, false), Some(false));
        assert_eq!(choose(virtual_ports(), Hugepages::Off, true), Some(false));
        assert_eq!(choose(virtual_ports(), Hugepages::Required, false), None);
        assert_eq!(choose(nic(), Hugepages::Auto, true), Some(true));
        assert_eq!(choose(nic(), Hugepages::Auto, false), None);
    }
}
