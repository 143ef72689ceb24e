//! The settings that belong to the PE as a whole: its CPUs and memory, and LDP.

use std::net::Ipv4Addr;
use std::path::PathBuf;

use super::id::{Id, PortId};

/// The `dataplane` section. A field that is `None` or empty depends on the host, and is chosen when the PE
/// starts.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Dataplane {
    /// Each of these CPUs runs one worker.
    pub lcores: Vec<usize>,
    /// All other threads run on these CPUs.
    pub control_cpus: Vec<usize>,
    pub hugepages: Hugepages,
    pub idle: Option<Idle>,
    pub eal_args: Vec<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Hugepages {
    #[default]
    Auto,
    Required,
    Off,
}

/// What a worker does while no packets arrive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Idle {
    Poll,
    Sleep,
}

/// The `ldp` section.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Ldp {
    pub router_id: Ipv4Addr,
    /// The indices of the ports that exchange link hellos. [`Ldp::ports`] returns them as ids.
    pub interfaces: Vec<usize>,
    /// The router id of each configured neighbour, with its password file if it has one.
    pub neighbors: Vec<(Ipv4Addr, Option<PathBuf>)>,
}

impl Ldp {
    /// Returns the ports that exchange link hellos.
    pub fn ports(&self) -> impl Iterator<Item = PortId> {
        self.interfaces.iter().copied().map(PortId::new)
    }
}
