//! The way from a running configuration to a new one.
//!
//! Indices are stable: whatever keeps its name keeps its index. What is removed leaves a vacant entry,
//! which a later newcomer fills.

mod changes;
mod restart;
mod seating;

use self::changes::Differences;
pub use self::changes::{Change, Verb};
use self::seating::{Entry, seat};
use crate::config::{Config, Device, MAX_PORTS, MAX_PSEUDOWIRES, Port, Pseudowire, Role, Tunnel};
use crate::control::ldp::PwSettings;

/// How many entries the tables of a running PE have room for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Capacity {
    pub ports: usize,
    pub pseudowires: usize,
}

impl Capacity {
    pub fn new(ports: usize, pseudowires: usize) -> Self {
        Self { ports, pseudowires }
    }

    /// What `config` needs, and no more.
    pub fn of(config: &Config) -> Self {
        Self { ports: config.ports.len(), pseudowires: config.pseudowires.len() }
    }

    /// With room to grow by a quarter, or by more where that is little.
    pub fn with_spare(self) -> Self {
        let grown = |count: usize, least, most| (count + (count / 4).max(least)).min(most);
        Self {
            ports: grown(self.ports, 1024, MAX_PORTS),
            pseudowires: grown(self.pseudowires, 16_384, MAX_PSEUDOWIRES),
        }
    }
}

/// What becomes of the port, tunnel or pseudowire at one index.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    /// There is none, before or after.
    Vacant,
    Kept,
    /// It takes new settings while it runs.
    Changed,
    /// It stops, and starts afresh with its counters.
    Rebuilt,
    Added,
    Removed,
    /// One is removed, and another takes its index.
    Reassigned,
}

impl Fate {
    /// Whether what ran at this index runs on.
    pub fn stays(self) -> bool {
        matches!(self, Self::Kept | Self::Changed)
    }

    /// Whether what ran at this index must stop.
    pub fn stops(self) -> bool {
        matches!(self, Self::Rebuilt | Self::Removed | Self::Reassigned)
    }

    /// Whether something starts at this index.
    pub fn starts(self) -> bool {
        self.is_newcomer() || self == Self::Rebuilt
    }

    /// Whether the index gets a new name, and so must count from zero.
    pub fn is_newcomer(self) -> bool {
        matches!(self, Self::Added | Self::Reassigned)
    }
}

/// A new configuration, aligned with the running one. The fates go by index.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Reload {
    pub config: Config,
    pub ports: Vec<Fate>,
    pub tunnels: Vec<Fate>,
    pub pseudowires: Vec<Fate>,
}

impl Reload {
    /// Aligns `file` with `running`, or lists every change that needs a restart.
    pub fn new(running: &Config, mut file: Config, capacity: Capacity) -> Result<Self, Vec<String>> {
        let mut refusals = restart::overflows(&file, capacity);
        let ports = seat(&running.ports, &file.ports, capacity.ports);
        let tunnels = seat(&running.tunnels, &file.tunnels, MAX_PORTS);
        let pseudowires = seat(&running.pseudowires, &file.pseudowires, capacity.pseudowires);
        renumber(&mut file, &ports.indices, &tunnels.indices);
        file.ports = ports.arrange(&running.ports, file.ports);
        file.tunnels = tunnels.arrange(&running.tunnels, file.tunnels);
        file.pseudowires = pseudowires.arrange(&running.pseudowires, file.pseudowires);

        let mut this = Self { config: file, ports: Vec::new(), tunnels: Vec::new(), pseudowires: Vec::new() };
        this.ports = fates(&running.ports, &this.config.ports, port_fate);
        this.rebuild_riders();
        this.keep_nominal_ports(running);
        this.tunnels = fates(&running.tunnels, &this.config.tunnels, |old, new| this.tunnel_fate(old, new));
        this.pseudowires =
            fates(&running.pseudowires, &this.config.pseudowires, |old, new| this.pw_fate(running, old, new));
        refusals.extend(restart::fixtures(running, &this));
        if refusals.is_empty() { Ok(this) } else { Err(refusals) }
    }

    /// `running` without the ports and pseudowires that stop, unless none does.
    pub fn interim(&self, running: &Config) -> Option<Config> {
        fn vacate<T: Entry>(entries: &mut [T], fates: &[Fate]) {
            entries
                .iter_mut()
                .zip(fates)
                .filter(|(_, fate)| fate.stops())
                .for_each(|(entry, _)| entry.vacate());
        }
        self.ports.iter().chain(&self.pseudowires).any(|fate| fate.stops()).then(|| {
            let mut interim = running.clone();
            vacate(&mut interim.ports, &self.ports);
            vacate(&mut interim.pseudowires, &self.pseudowires);
            interim
        })
    }

    fn rebuild_riders(&mut self) {
        for (index, port) in self.config.ports.iter().enumerate() {
            if self.ports[index].stays() && port.via().is_some_and(|via| !self.ports[via.port].stays()) {
                self.ports[index] = Fate::Rebuilt;
            }
        }
    }

    /// A routed tunnel's `port` follows from the order of the file, which is no change.
    fn keep_nominal_ports(&mut self, running: &Config) {
        for (old, new) in running.tunnels.iter().zip(&mut self.config.tunnels) {
            let is_core = self.ports[old.port].stays() && running.ports[old.port].role == Role::Core;
            if old.is_routed() && new.is_routed() && is_core {
                new.port = old.port;
            }
        }
    }

    fn tunnel_fate(&self, old: &Tunnel, new: &Tunnel) -> Fate {
        let is_same_way =
            old.encap == new.encap && old.peer == new.peer && old.is_routed() == new.is_routed();
        if !(is_same_way && self.ports[old.port].stays()) {
            Fate::Rebuilt
        } else if old == new {
            Fate::Kept
        } else {
            Fate::Changed
        }
    }

    fn pw_fate(&self, running: &Config, old: &Pseudowire, new: &Pseudowire) -> Fate {
        let old_tunnel = &running.tunnels[old.tunnel];
        // Paths change before slots do, and no frame may take a path that has come to lead elsewhere.
        let has_safe_path = if old.tunnel == new.tunnel {
            self.tunnels[new.tunnel].stays()
        } else {
            matches!(self.tunnels[old.tunnel], Fate::Kept | Fate::Removed)
                && self.ports[old_tunnel.port].stays()
                && old_tunnel.encap == self.config.tunnels[new.tunnel].encap
        };
        if !(has_safe_path && self.ports[old.port].stays()) {
            Fate::Rebuilt
        } else if old == new {
            self.tunnels[new.tunnel]
        } else if with_tunables_of(new, old) == *new
            && PwSettings::of(running, old) == PwSettings::of(&self.config, new)
        {
            Fate::Changed
        } else {
            Fate::Rebuilt
        }
    }
}

fn renumber(file: &mut Config, ports: &[usize], tunnels: &[usize]) {
    for port in &mut file.ports {
        if let Some(Device::Via(via)) = &mut port.device {
            via.port = ports[via.port];
        }
    }
    file.ldp.iter_mut().flat_map(|ldp| &mut ldp.interfaces).for_each(|port| *port = ports[*port]);
    file.tunnels.iter_mut().for_each(|tunnel| tunnel.port = ports[tunnel.port]);
    for pw in &mut file.pseudowires {
        (pw.port, pw.tunnel) = (ports[pw.port], tunnels[pw.tunnel]);
    }
}

/// `compare` judges those that keep their names.
fn fates<T: Entry>(old: &[T], new: &[T], compare: impl Fn(&T, &T) -> Fate) -> Vec<Fate> {
    let fate = |(index, new): (usize, &T)| match old.get(index).filter(|old| !old.is_vacancy()) {
        None if new.is_vacancy() => Fate::Vacant,
        None => Fate::Added,
        Some(_) if new.is_vacancy() => Fate::Removed,
        Some(old) if old.name() != new.name() => Fate::Reassigned,
        Some(old) => compare(old, new),
    };
    new.iter().enumerate().map(fate).collect()
}

fn port_fate(old: &Port, new: &Port) -> Fate {
    match old.differences(new)[..] {
        [] => Fate::Kept,
        ["lmi"] | ["shape"] | ["lmi", "shape"] => Fate::Changed,
        _ => Fate::Rebuilt,
    }
}

/// `pw` with the settings of `other` that can change under traffic.
fn with_tunables_of(other: &Pseudowire, pw: &Pseudowire) -> Pseudowire {
    Pseudowire {
        tunnel: other.tunnel,
        mtu: other.mtu,
        resync_after: other.resync_after,
        unexpected_sequence: other.unexpected_sequence,
        ttl: other.ttl,
        pw_ttl: other.pw_ttl,
        qos: other.qos,
        max_cells: other.max_cells,
        cell_timeout: other.cell_timeout,
        police: other.police,
        congestion: other.congestion,
        status: other.status,
        bfd: other.bfd,
        ..pw.clone()
    }
}
