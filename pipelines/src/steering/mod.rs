//! Spreads what one port receives over several workers, in a way that its device can support.
//!
//! Something that is constant for a direction of a cross-connect, such as a VLAN id, a label or an RSS hash,
//! picks an entry of a table, and the entry names a queue. If the device can apply the same table, each
//! packet arrives at the worker that owns it. If not, one worker receives all packets and hands them off.

mod toeplitz;

use std::cmp::Reverse;
use std::collections::HashSet;
use std::fmt;
use std::hash::BuildHasher;

use fwd_core::model::{Carrier, CircuitId, Demux, DirectionId, EndpointRef, Model, PortId, Pw, Role};
use fwd_core::wire::tunnel::Transport;
use rustc_hash::FxBuildHasher;

pub use self::toeplitz::RSS_KEY;

/// The size of a table that is installed as flow rules, one for each entry.
const RULES: usize = 64;
/// The size of a table that only the workers use.
const ENTRIES: usize = 4096;

/// What a device can do to keep each circuit and each pseudowire on one of several receive queues.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Offer {
    pub receive_queues: usize,
    pub rss: Option<RssOffer>,
    /// Whether its flow rules can choose a queue by some bits of the outer VLAN id, and of the first label.
    pub vlan_rules: bool,
    pub label_rules: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RssOffer {
    /// Whether it can hash a UDP packet by its addresses alone, and by its addresses and ports.
    pub udp_by_addresses: bool,
    pub udp_by_ports: bool,
    /// The size of its redirection table. This is `None` unless the device accepts a table and [`RSS_KEY`]
    /// from us and uses the plain Toeplitz hash, so that the queue of each packet can be predicted.
    pub toeplitz_table: Option<usize>,
}

/// How the packets of a port reach their workers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
    /// The port has one receive queue, and its worker hands packets off. The text says why.
    HandOff(&'static str),
    /// The device hashes the outer IP addresses, and the UDP ports too if `udp_ports` is set. Unless
    /// `is_predicted` is set, it uses a table of its own, and many packets still need a hand-off.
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
    /// Returns `None` unless `port` asks for several queues and there are several `workers`.
    pub(crate) fn for_port(model: &Model, port: PortId, workers: usize, offer: Offer) -> Option<Self> {
        let queues = Some(model.ports[port].queues.min(workers)).filter(|&queues| queues > 1)?;
        let arrivals = arrivals(model, port);
        let method = choose_method(model, port, &arrivals, offer, queues).unwrap_or_else(Method::HandOff);
        let entries = match method {
            Method::Rss { is_predicted: true, .. } => offer.rss.and_then(|rss| rss.toeplitz_table),
            Method::VlanRules | Method::LabelRules => Some(RULES),
            _ => None,
        };
        let mut steering = Self { method, offer, queues, table: vec![0; entries.unwrap_or(ENTRIES)].into() };
        let mut loads = vec![0; steering.table.len()];
        for (direction, rx) in arrivals {
            if !matches!(rx, EndpointRef::Pw(pw) if model.tunnels[pw.tunnel].home_port != port) {
                loads[steering.entry(model, direction)] += 1;
            }
        }
        steering.balance(&loads);
        Some(steering)
    }

    /// Returns why the device, as it is set up now, might split a circuit or pseudowire of a new `model` over
    /// its queues. Returns `None` if it would not.
    pub fn conflict_with(&self, model: &Model, port: PortId) -> Option<&'static str> {
        let arrivals = arrivals(model, port);
        if self.receive_queues() == 1 || arrivals.is_empty() {
            return None;
        }
        // Having fewer flows than queues does no harm, so no number of queues is asked for.
        match (self.method, choose_method(model, port, &arrivals, self.offer, 0)) {
            (Method::Rss { udp_ports: false, .. }, Ok(Method::Rss { .. })) => None,
            (old, Ok(new)) => {
                (old != new).then_some("the device would have to choose its queues another way")
            }
            (_, Err(why)) => Some(why),
        }
    }

    /// Fills the table. `loads` has the number of directions that use each entry. Each entry in use, the most
    /// used first, goes to the queue that has the least so far, so even ids that are all even are spread.
    fn balance(&mut self, loads: &[usize]) {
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

    /// Returns the queue for each value of the low bits of the hash, the VLAN id or the label.
    pub fn table(&self) -> &[u8] {
        &self.table
    }

    /// Returns which of the port's queues takes the packets of `direction`.
    pub(crate) fn queue(&self, model: &Model, direction: DirectionId) -> usize {
        self.table[self.entry(model, direction)].into()
    }

    fn entry(&self, model: &Model, direction: DirectionId) -> usize {
        let [rx, _] = model.ends_of(direction);
        let key = match (self.method, rx) {
            (Method::Rss { udp_ports, is_predicted: true }, _) => rss_hash(model, rx, udp_ports),
            (Method::VlanRules, EndpointRef::Ac(ac)) => match ac.circuit {
                CircuitId::Vlan(id) | CircuitId::QinQ { outer: id, .. } => Some(id.into()),
                _ => None,
            },
            (Method::LabelRules, EndpointRef::Pw(&Pw { demux: Demux::Labels { in_label, .. }, .. })) => {
                Some(in_label)
            }
            _ => None,
        };
        // Where the device cannot help, any value will do that a reload does not change.
        let of_name = || FxBuildHasher.hash_one(&model.cross_connects[direction.xc].name) as usize;
        key.map_or_else(of_name, |key| key as usize) % self.table.len()
    }
}

/// A direction, and the endpoint that receives its packets.
type Arrival<'a> = (DirectionId, EndpointRef<'a>);

/// Returns the directions whose packets may arrive on the device of `port`. Any core port takes the packets
/// of any pseudowire.
fn arrivals(model: &Model, port: PortId) -> Vec<Arrival<'_>> {
    let acs = model.acs.values().filter(|ac| model.device_of(ac.port) == port);
    let pws = model.pws.values().filter(|_| model.ports[port].role == Role::Core);
    acs.map(|ac| (ac.inbound, EndpointRef::Ac(ac)))
        .chain(pws.map(|pw| (pw.inbound, EndpointRef::Pw(pw))))
        .collect()
}

/// Returns the RSS hash of the packets that `rx` receives, or `None` if they do not arrive in IP.
fn rss_hash(model: &Model, rx: EndpointRef, udp_ports: bool) -> Option<u32> {
    let (ends, ports) = match rx {
        EndpointRef::Pw(pw) => match (model.tunnels[pw.tunnel].ends?, transport(model, pw)) {
            // If the peer sends from another port than we do, that costs a hand-off and nothing else.
            (ends, Some(Transport::Udp { source: Some(source), destination })) => {
                (ends, Some([source, destination]))
            }
            (ends, _) => (ends, None),
        },
        EndpointRef::Ac(ac) => {
            let via = model.ports[ac.port].via()?;
            match via.carrier {
                Carrier::Udp { local_port, remote_port } => (via.ends, Some([remote_port, local_port])),
                Carrier::Gre { .. } => (via.ends, None),
            }
        }
    };
    Some(toeplitz::hash(ends, ports.filter(|_| udp_ports)))
}

fn transport(model: &Model, pw: &Pw) -> Option<Transport> {
    model.tunnels[pw.tunnel].kind.format().transport
}

/// Returns how the device can spread `arrivals` over `queues` without splitting any of them, or why it
/// cannot.
fn choose_method(
    model: &Model,
    port: PortId,
    arrivals: &[Arrival],
    offer: Offer,
    queues: usize,
) -> Result<Method, &'static str> {
    let require = |holds: bool, otherwise| if holds { Ok(()) } else { Err(otherwise) };
    let pws =
        || arrivals.iter().filter_map(|&(_, rx)| if let EndpointRef::Pw(pw) = rx { Some(pw) } else { None });
    let own_circuits = || {
        arrivals.iter().filter_map(|&(_, rx)| match rx {
            EndpointRef::Ac(ac) if ac.port == port => Some(ac.circuit),
            _ => None,
        })
    };

    require(offer.receive_queues >= queues, "the device cannot fill that many receive queues")?;
    if own_circuits().next().is_some() {
        require(
            own_circuits().all(|circuit| circuit != CircuitId::WholePort),
            "one circuit has the whole port",
        )?;
        require(offer.vlan_rules, "the device cannot choose a queue by VLAN id")?;
        return Ok(Method::VlanRules);
    }
    if pws().any(|pw| transport(model, pw).is_none()) {
        // A switching PE cannot know whether the two terminating PEs use flow labels.
        let is_stitched = |pw: &Pw| model.cross_connects[pw.inbound.xc].as_pseudowire().is_none();
        require(offer.label_rules, "the device cannot choose a queue by MPLS label")?;
        require(model.local_labels.is_empty(), "tunnel labels may hide the pseudowire's label")?;
        require(
            !pws().any(|pw| pw.format.flow_label || is_stitched(pw)),
            "a flow label would split a pseudowire",
        )?;
        return Ok(Method::LabelRules);
    }

    let rss = offer.rss.ok_or("the device has no RSS")?;
    let exposes_payload = |pw: &Pw| !pw.format.control_word && !matches!(pw.demux, Demux::L2tp(_));
    require(!pws().any(exposes_payload), "without a control word the device may hash a customer's headers")?;
    // RFC 7510 §3 lets a sender derive the source port from the customer's flow.
    let has_entropy_port = |pw| matches!(transport(model, pw), Some(Transport::Udp { source: None, .. }));
    let udp_ports = rss.udp_by_ports && !pws().any(has_entropy_port);
    require(
        udp_ports || rss.udp_by_addresses,
        "the device hashes UDP source ports, which may split a pseudowire",
    )?;
    let hashes: HashSet<_> = arrivals.iter().filter_map(|&(_, rx)| rss_hash(model, rx, udp_ports)).collect();
    require(hashes.len() >= queues, "RSS would see fewer flows than queues")?;
    Ok(Method::Rss { udp_ports, is_predicted: rss.toeplitz_table.is_some() })
}
