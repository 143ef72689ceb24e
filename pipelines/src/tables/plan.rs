//! Where each pseudowire sits in the tables that it shares with others. It is the same on every worker.

use fwd_core::config::{Config, Role, Tunnel};
use fwd_core::wire::mpls;
use rustc_hash::FxHashMap;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Seat {
    pub(crate) path: u32,
    /// Its tunnel's [`shortfall`](Plan::shortfall).
    pub(crate) shortfall: u16,
    /// Its place among the pseudowires of a shaped port.
    pub(crate) shaped_flow: Option<usize>,
}

#[derive(Debug)]
pub(crate) struct Plan {
    /// By pseudowire.
    pub(crate) seats: Vec<Seat>,
    /// The tunnel and the TTL of each path.
    pub(crate) paths: Vec<(usize, u8)>,
    /// How many pseudowires each port has.
    pub(crate) flows: Vec<usize>,
    narrowest_core: u16,
}

impl Plan {
    pub(crate) fn new(config: &Config) -> Self {
        let cores = config.ports.iter().filter(|port| port.role == Role::Core);
        let mut plan = Self {
            seats: Vec::with_capacity(config.pseudowires.len()),
            paths: Vec::new(),
            flows: vec![0; config.ports.len()],
            narrowest_core: cores.map(|port| port.mtu).min().unwrap_or(0),
        };
        let mut path_of = FxHashMap::default();
        for pw in &config.pseudowires {
            let path = *path_of.entry((pw.tunnel, pw.ttl)).or_insert_with_key(|&key| {
                plan.paths.push(key);
                plan.paths.len() as u32 - 1
            });
            let shaped_flow = config.ports[pw.port].shape.map(|_| plan.flows[pw.port]);
            plan.flows[pw.port] += 1;
            plan.seats.push(Seat {
                path,
                shortfall: plan.shortfall(&config.tunnels[pw.tunnel]),
                shaped_flow,
            });
        }
        plan
    }

    /// How much of its `mtu` a tunnel's worst route would take away: the narrowest core port, and a label.
    pub(crate) fn shortfall(&self, tunnel: &Tunnel) -> u16 {
        let lost = tunnel.mtu.saturating_sub(self.narrowest_core) + mpls::ENTRY_LEN as u16;
        if tunnel.is_routed() { lost } else { 0 }
    }
}
