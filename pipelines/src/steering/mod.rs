//! How one port's pseudowires are spread over several workers, worked out from what its device offers.
//!
//! Something constant for a pseudowire picks an entry of a table, and the entry names a queue. Where the
//! device can do the same, packets arrive at their owner. Otherwise one worker receives, and hands off.

mod toeplitz;

use std::cmp::Reverse;
use std::collections::HashSet;
use std::fmt;
use std::hash::BuildHasher;

use fwd_core::config::{Binding, Carrier, CircuitId, Config, Encap, IpEncap, Pseudowire, Role};
use rustc_hash::FxBuildHasher;

pub use self::toeplitz::RSS_KEY;

/// Each entry costs the device one flow rule.
const RULES: usize = 64;
/// The entries of a table that no device holds.
const ENTRIES: usize = 4096;

/// What a device can do to keep each pseudowire on one of several receive queues.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Offer {
    pub receive_queues: usize,
    pub rss: Option<RssOffer>,
    /// Flow rules that send a frame to a queue by some bits of its outer VLAN id, or of its first label.
    pub vlan_rules: bool,
    pub label_rules: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RssOffer {
    /// It can hash a UDP packet by its addresses alone, and with its ports.
    pub udp_by_addresses: bool,
    pub udp_by_ports: bool,
    /// The entries of its redirection table, if it takes that and [`RSS_KEY`], and hashes by plain Toeplitz.
    pub toeplitz_table: Option<usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    /// One receive queue, and why.
    HandOff(&'static str),
    /// By the outer IP addresses, and perhaps UDP ports. Unless it `is_predicted`, the device keeps its own table.
    Rss {
        udp_ports: bool,
        is_predicted: bool,
    },
    VlanRules,
    LabelRules,
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match *self {
            Self::HandOff(why) => write!(f, "one receive queue, and hand-off to each owner, as {why}"),
            Self::VlanRules => f.write_str("a receive queue for each worker, chosen by VLAN id"),
            Self::LabelRules => f.write_str("a receive queue for each worker, chosen by pseudowire label"),
            Self::Rss { udp_ports, is_predicted } => write!(
                f,
                "a receive queue for each worker, chosen by RSS on the outer IP addresses{}{}",
                if udp_ports { " and UDP ports" } else { "" },
                if is_predicted { "" } else { ", and hand-off, as the device's hash cannot be foretold" },
            ),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Steering {
    method: Method,
    offer: Offer,
    queues: usize,
    table: Box<[u8]>,
}

impl Steering {
    /// `None` unless `port` asks for several of the `workers`.
    pub fn choose(config: &Config, port: usize, workers: usize, offer: Offer) -> Option<Self> {
        let queues = Some(config.ports[port].queues.min(workers)).filter(|&queues| queues > 1)?;
        let is_core = config.ports[port].role == Role::Core;
        let arrivals = arrivals(config, port);
        let method = method(config, port, &arrivals, offer, queues).unwrap_or_else(Method::HandOff);
        let entries = match method {
            Method::Rss { is_predicted: true, .. } => offer.rss.and_then(|rss| rss.toeplitz_table),
            Method::VlanRules | Method::LabelRules => Some(RULES),
            _ => None,
        };
        let mut steering = Self { method, offer, queues, table: vec![0; entries.unwrap_or(ENTRIES)].into() };
        let mut loads = vec![0; steering.table.len()];
        for pw in arrivals {
            if config.tunnels[pw.tunnel].port == port {
                loads[steering.entry(config, pw, true)] += 1;
            }
            if !is_core || config.ports[pw.port].via().is_some_and(|via| via.port == port) {
                loads[steering.entry(config, pw, false)] += 1;
            }
        }
        steering.deal(&loads);
        Some(steering)
    }

    /// Why the device, set up as it is, might split a pseudowire of a reloaded `config` across its queues.
    pub fn objection(&self, config: &Config, port: usize) -> Option<&'static str> {
        let arrivals = arrivals(config, port);
        if self.receive_queues() == 1 || arrivals.is_empty() {
            return None;
        }
        // Too few flows for the queues do no harm.
        match (self.method, method(config, port, &arrivals, self.offer, 0)) {
            (Method::Rss { udp_ports: false, .. }, Ok(Method::Rss { .. })) => None,
            (old, Ok(new)) => {
                (old != new).then_some("the device would have to choose its queues another way")
            }
            (_, Err(why)) => Some(why),
        }
    }

    /// Gives each entry in use, the heaviest first, to the queue that has least. Ids that are all even
    /// and hashes that happen to agree are then still spread.
    fn deal(&mut self, loads: &[usize]) {
        let mut entries = Vec::from_iter(0..loads.len());
        entries.sort_by_key(|&entry| Reverse(loads[entry]));
        let mut totals = vec![0; self.queues];
        for entry in entries {
            let idlest = (0..self.queues).min_by_key(|&queue| totals[queue]).filter(|_| loads[entry] > 0);
            let queue = idlest.unwrap_or(entry % self.queues);
            totals[queue] += loads[entry];
            self.table[entry] = queue as u8;
        }
    }

    pub fn method(&self) -> Method {
        self.method
    }

    pub fn receive_queues(&self) -> usize {
        if matches!(self.method, Method::HandOff(_)) { 1 } else { self.queues }
    }

    /// The queue for each value of the low bits of the hash, the VLAN id or the label.
    pub fn table(&self) -> &[u8] {
        &self.table
    }

    /// Which of the port's workers takes what `pw` receives from its tunnel, or else from its circuit.
    pub(crate) fn queue(&self, config: &Config, pw: &Pseudowire, from_tunnel: bool) -> usize {
        self.table[self.entry(config, pw, from_tunnel)].into()
    }

    fn entry(&self, config: &Config, pw: &Pseudowire, from_tunnel: bool) -> usize {
        let key = match (self.method, pw.circuit, &pw.binding) {
            (Method::Rss { udp_ports, is_predicted: true }, ..) => {
                flow_hash(config, pw, from_tunnel, udp_ports)
            }
            (Method::VlanRules, CircuitId::Vlan(id) | CircuitId::QinQ { outer: id, .. }, _) => {
                Some(id.into())
            }
            (Method::LabelRules, _, &Binding::Labels { in_label, .. }) => Some(in_label),
            _ => None,
        };
        key.map_or_else(|| FxBuildHasher.hash_one(&pw.name) as usize, |key| key as usize) % self.table.len()
    }
}

/// The pseudowires whose packets may come in by `port`. Any core port takes any pseudowire's.
fn arrivals(config: &Config, port: usize) -> Vec<&Pseudowire> {
    let is_core = config.ports[port].role == Role::Core;
    let arrives = |pw: &&Pseudowire| {
        is_core || pw.port == port || config.ports[pw.port].via().is_some_and(|via| via.port == port)
    };
    config.pseudowires.iter().filter(|pw| !pw.is_vacant()).filter(arrives).collect()
}

/// What RSS makes of a pseudowire's packets, if they come in IP.
fn flow_hash(config: &Config, pw: &Pseudowire, from_tunnel: bool, udp_ports: bool) -> Option<u32> {
    use fwd_core::wire::udp::L2TP_PORT;
    let (ends, ports) = if from_tunnel {
        let Encap::Ip(encap, ends) = config.tunnels[pw.tunnel].encap else { return None };
        // A peer that sends from another port costs a hand-off, and nothing else.
        (ends, (encap == IpEncap::L2tpUdp).then_some([L2TP_PORT; 2]))
    } else {
        let via = config.ports[pw.port].via()?;
        match via.carrier {
            Carrier::Udp { local_port, remote_port } => (via.ends, Some([remote_port, local_port])),
            Carrier::Gre { .. } => (via.ends, None),
        }
    };
    Some(toeplitz::hash(ends, ports.filter(|_| udp_ports)))
}

/// The way for the device to spread `arrivals`, or why it has none that is safe.
fn method(
    config: &Config,
    port: usize,
    arrivals: &[&Pseudowire],
    offer: Offer,
    queues: usize,
) -> Result<Method, &'static str> {
    let require = |holds: bool, otherwise| if holds { Ok(()) } else { Err(otherwise) };
    let any = |test: &dyn Fn(&Pseudowire) -> bool| arrivals.iter().any(|pw| test(pw));
    let is_core = config.ports[port].role == Role::Core;
    let has_tunnel = |test: fn(Encap) -> bool| is_core && any(&|pw| test(config.tunnels[pw.tunnel].encap));

    require(offer.receive_queues >= queues, "the device cannot fill that many receive queues")?;
    if any(&|pw| pw.port == port) {
        require(
            !any(&|pw| pw.port == port && pw.circuit == CircuitId::WholePort),
            "one pseudowire has the whole port",
        )?;
        require(offer.vlan_rules, "the device cannot choose a queue by VLAN id")?;
        return Ok(Method::VlanRules);
    }
    if has_tunnel(|encap| encap == Encap::Mpls) {
        require(offer.label_rules, "the device cannot choose a queue by MPLS label")?;
        require(config.local_labels.is_empty(), "tunnel labels may hide the pseudowire's label")?;
        require(!any(&|pw| pw.flow_label), "a flow label would split a pseudowire")?;
        return Ok(Method::LabelRules);
    }

    let rss = offer.rss.ok_or("the device has no RSS")?;
    let is_bare = |pw: &Pseudowire| !pw.control_word && !matches!(pw.binding, Binding::L2tp(_));
    require(!(is_core && any(&is_bare)), "without a control word the device may hash a customer's headers")?;
    // RFC 7510 lets a sender draw the source port from the customer's flow.
    let udp_ports = rss.udp_by_ports && !has_tunnel(|encap| matches!(encap, Encap::Ip(IpEncap::MplsUdp, _)));
    require(
        udp_ports || rss.udp_by_addresses,
        "the device hashes UDP source ports, which may split a pseudowire",
    )?;
    let sides = if is_core { &[false, true][..] } else { &[false] };
    let is_here = |pw: &Pseudowire, from_tunnel: bool| {
        from_tunnel || config.ports[pw.port].via().is_some_and(|via| via.port == port)
    };
    let flows: HashSet<_> = arrivals
        .iter()
        .flat_map(|pw| sides.iter().filter(|&&side| is_here(pw, side)).map(move |&side| (pw, side)))
        .filter_map(|(pw, side)| flow_hash(config, pw, side, udp_ports))
        .collect();
    require(flows.len() >= queues, "RSS would see fewer flows than queues")?;
    Ok(Method::Rss { udp_ports, is_predicted: rss.toeplitz_table.is_some() })
}
