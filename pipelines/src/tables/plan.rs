//! Where each pseudowire sits in the tables that it shares with others. It is the same on every worker.

use fwd_core::config::{Config, Role, Tunnel};
use fwd_core::reload::{Fate, Reload};
use fwd_core::wire::mpls;
use rustc_hash::FxHashMap;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Seat {
    pub(crate) path: u32,
    /// Its tunnel's [`shortfall`](Plan::shortfall).
    pub(crate) shortfall: u16,
    /// Its place among the pseudowires of a shaped port.
    pub(crate) shaped_flow: Option<usize>,
}

#[derive(Debug, Default)]
pub(crate) struct Plan {
    /// By pseudowire.
    pub(crate) seats: Vec<Seat>,
    /// The tunnel and the TTL of each path.
    pub(crate) paths: Vec<(usize, u8)>,
    /// How many places each port's shaper has.
    pub(crate) flows: Vec<usize>,
    narrowest_core: u16,
}

impl Plan {
    pub(crate) fn new(config: &Config) -> Self {
        Self::default().seat(config, |_| None)
    }

    /// Pseudowires that run on keep their places, and their old paths stay until they have left them.
    pub(crate) fn after(&self, reload: &Reload) -> Self {
        self.seat(&reload.config, |slot| reload.pseudowires[slot].stays().then(|| self.seats[slot]))
    }

    fn seat(&self, config: &Config, kept: impl Fn(usize) -> Option<Seat>) -> Self {
        let cores = config.ports.iter().filter(|port| port.role == Role::Core);
        let mut plan = Self {
            seats: vec![Seat::default(); config.pseudowires.len()],
            paths: self.paths.clone(),
            flows: self.flows.clone(),
            narrowest_core: cores.map(|port| port.mtu).min().unwrap_or(0),
        };
        plan.flows.resize(config.ports.len(), 0);
        let present = || config.pseudowires.iter().enumerate().filter(|(_, pw)| !pw.is_vacant());

        let mut path_of = FxHashMap::default();
        let mut paths = Places::default();
        let mut flows = vec![Places::default(); config.ports.len()];
        for (seat, pw) in present().filter_map(|(slot, pw)| Some((kept(slot)?, pw))) {
            path_of.insert(self.paths[seat.path as usize], seat.path as usize);
            paths.reserve(seat.path as usize);
            seat.shaped_flow.into_iter().for_each(|flow| flows[pw.port].reserve(flow));
        }
        for (slot, pw) in present() {
            let path = *path_of.entry((pw.tunnel, pw.ttl)).or_insert_with_key(|&key| {
                let path = paths.take();
                plan.paths.resize(plan.paths.len().max(path + 1), key);
                plan.paths[path] = key;
                path
            });
            let flow =
                || kept(slot).and_then(|seat| seat.shaped_flow).unwrap_or_else(|| flows[pw.port].take());
            let shaped_flow = config.ports[pw.port].shape.is_some().then(flow);
            plan.flows[pw.port] = plan.flows[pw.port].max(shaped_flow.map_or(0, |flow| flow + 1));
            let shortfall = plan.shortfall(&config.tunnels[pw.tunnel]);
            plan.seats[slot] = Seat { path: path as u32, shortfall, shaped_flow };
        }
        plan
    }

    /// Whether a path of this plan is just what it was in `old`.
    pub(crate) fn keeps_path(&self, old: &Self, reload: &Reload, path: usize) -> bool {
        let index = self.paths[path].0;
        let tunnel = &reload.config.tunnels[index];
        old.paths.get(path) == Some(&self.paths[path])
            && matches!(reload.tunnels[index], Fate::Kept | Fate::Removed | Fate::Vacant)
            && self.shortfall(tunnel) == old.shortfall(tunnel)
    }

    /// How much of its `mtu` a tunnel's worst route would take away: the narrowest core port, and a label.
    pub(crate) fn shortfall(&self, tunnel: &Tunnel) -> u16 {
        let lost = tunnel.mtu.saturating_sub(self.narrowest_core) + mpls::ENTRY_LEN as u16;
        if tunnel.is_routed() { lost } else { 0 }
    }
}

/// Hands out the lowest numbers that are not reserved.
#[derive(Clone, Default)]
struct Places {
    is_reserved: Vec<bool>,
    next: usize,
}

impl Places {
    fn reserve(&mut self, place: usize) {
        self.is_reserved.resize(self.is_reserved.len().max(place + 1), false);
        self.is_reserved[place] = true;
    }

    fn take(&mut self) -> usize {
        while self.is_reserved.get(self.next) == Some(&true) {
            self.next += 1;
        }
        self.next += 1;
        self.next - 1
    }
}
