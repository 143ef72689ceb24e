//! Checks that no two cross-connects use the same name, circuit, label, `pw_id` or L2TPv3 session.
//!
//! One [`Usage`] serves the whole file. The readers of `pseudowires` and `connections` first call
//! [`Usage::reserve`] for each item, and then claim its values. A value belongs to the first item that claims
//! it, and a later claim is an error that names that item.
//!
//! A *connection* is a cross-connect between two circuits or between two pseudowires (see [`crate::model`]).
//!
//! A *subport* is a port without a device, whose frames travel in UDP or GRE over the port that its `via`
//! names.

use std::net::Ipv4Addr;

use super::circuit::{Circuits, counted_key};
use super::count::Numbering;
use super::demux::DemuxDraft;
use crate::config::claims::{Claims, Owner};
use crate::config::problem::{Checked, Quoted};
use crate::config::scalar::number;
use crate::config::section::Section;
use crate::config::topology::Topology;
use crate::model::{CircuitId, MAX_PSEUDOWIRES};

pub(in crate::config) struct Usage {
    /// How many more cross-connects the PE can hold. It is an error once an item has asked for too many.
    free: Checked<usize>,
    names: Claims<String>,
    /// The circuits in use, each with the index of its port.
    circuits: Claims<(usize, CircuitId)>,
    /// The whole ports and virtual paths that contain a circuit in use, each with the index of its port.
    partly_used: Claims<(usize, CircuitId)>,
    in_labels: Claims<u32>,
    local_sessions: Claims<u32>,
    /// The `pw_id`s in use, each with the router id of the far PE.
    pw_ids: Claims<(Ipv4Addr, u32)>,
    /// The outgoing labels and session ids in use, each with the index of its tunnel.
    outgoing: Claims<(usize, u32)>,
}

impl Usage {
    /// Starts with `local_labels` in use, because they share the label space with the incoming labels.
    pub(in crate::config) fn new(local_labels: &[u32]) -> Self {
        let mut in_labels = Claims::default();
        in_labels.claim(local_labels.iter().copied(), &"`local_labels`".into());
        Self {
            free: Ok(MAX_PSEUDOWIRES),
            names: Claims::default(),
            circuits: Claims::default(),
            partly_used: Claims::default(),
            in_labels,
            local_sessions: Claims::default(),
            pw_ids: Claims::default(),
            outgoing: Claims::default(),
        }
    }

    /// Reads the `count` of `item`, and takes that many of the PE's cross-connects. `counted` says in the
    /// error what there are too many of.
    ///
    /// This comes before any work is done for each cross-connect, so that the work for a whole file is
    /// bounded however many items ask for the largest `count`.
    pub(in crate::config) fn reserve(&mut self, item: &Section, counted: &str) -> Checked<Option<u32>> {
        let count = item.optional("count", number(1..=MAX_PSEUDOWIRES as u32))?;
        self.free = self.free?.checked_sub(count.unwrap_or(1) as usize).ok_or_else(|| {
            item.error("count", format_args!("makes more than {MAX_PSEUDOWIRES} {counted} in all; use fewer"))
        });
        self.free.map(|_| count)
    }

    /// Claims the names of the cross-connects of `item`, whose `name` is `stem`. An item without `count` does
    /// not need a valid `numbering`.
    pub(in crate::config) fn claim_names(
        &mut self,
        item: &Section,
        owner: &Owner,
        stem: &str,
        numbering: Checked<Numbering>,
    ) -> Checked<()> {
        let clash = if item.given("count")? {
            self.names.claim(numbering?.names(stem), owner)
        } else {
            self.names.claim([stem.to_owned()], owner)
        };
        let Some((name, other)) = clash else { return Ok(()) };
        Err(item
            .error("name", format_args!("{} is already a name of {other}; choose another", Quoted(&name))))
    }

    /// Claims the `circuits` of `end` on the port with the index `port`. `describe` words a circuit of that
    /// port for the errors.
    ///
    /// A whole port excludes every other circuit on it, and a virtual path excludes the channels in it. A
    /// VLAN does not exclude the Q-in-Q circuits that have it as their outer tag.
    pub(in crate::config) fn claim_circuits(
        &mut self,
        end: &Section,
        owner: &Owner,
        topology: &Topology,
        port: usize,
        circuits: Circuits,
        describe: impl Fn(CircuitId) -> String,
    ) -> Checked<()> {
        let (key, _) = counted_key(circuits.first);
        let each = || circuits.iter().map(move |circuit| (port, circuit));
        let containers = || containers_of(circuits.first).map(|container| (port, container));
        if let Some((whole, other)) = containers().find_map(|it| Some((it.1, self.circuits.owner(&it)?))) {
            let fault = format_args!("{other} already takes all of {}", describe(whole));
            return Err(end.error(key, format_args!("{fault}; use another, or divide it")));
        }
        if let Some((whole, other)) = each().find_map(|it| Some((it.1, self.partly_used.owner(&it)?))) {
            let fault = format_args!("would take all of {}, where {other} has a part", describe(whole));
            return Err(end.error(key, format_args!("{fault}; use another")));
        }
        self.partly_used.claim(containers(), owner);
        if let Some(((_, circuit), other)) = self.circuits.claim(each(), owner) {
            let fault = format_args!("{} is already used by {other}", describe(circuit));
            return Err(end.error(key, format_args!("{fault}; use another")));
        }
        check_own_traffic(end, topology, port, circuits)
    }

    /// Claims `count` demultiplexers in a row for `end`, whose tunnel has the index `tunnel`.
    pub(in crate::config) fn claim_demux(
        &mut self,
        end: &Section,
        owner: &Owner,
        tunnel: Checked<usize>,
        demux: &DemuxDraft,
        count: u32,
    ) {
        let ids = |first: u32| first..=first + (count - 1);
        let demux = match *demux {
            DemuxDraft::Static(ref demux) => demux,
            DemuxDraft::Signalled(Err(_)) => return,
            DemuxDraft::Signalled(Ok((peer, first))) => {
                if let Some(((_, id), other)) = self.pw_ids.claim(ids(first).map(|id| (peer, id)), owner) {
                    let fault =
                        format_args!("{id} is already used towards {peer} by {other}; choose a free one");
                    end.error("pw_id", fault);
                }
                return;
            }
        };
        let (incoming, [(in_key, in_what), (out_key, out_what)]) = match demux.cookies {
            None => (&mut self.in_labels, [("in_label", "label"), ("out_label", "label")]),
            Some(_) => (&mut self.local_sessions, [("l2tp", "local_session"), ("l2tp", "remote_session")]),
        };
        if let Ok(first) = demux.incoming
            && let Some((id, other)) = incoming.claim(ids(first), owner)
        {
            end.error(in_key, format_args!("{in_what} {id} is already used by {other}; choose a free one"));
        }
        if let (Ok(first), Ok(tunnel)) = (demux.outgoing, tunnel)
            && let Some(((_, id), other)) = self.outgoing.claim(ids(first).map(|id| (tunnel, id)), owner)
        {
            let fault = format_args!("{out_what} {id} is already used on this tunnel by {other}");
            end.error(out_key, format_args!("{fault}; the far PE needs one for each pseudowire"));
        }
    }
}

/// Returns the circuits that contain `circuit`, and so cannot be in use beside it.
fn containers_of(circuit: CircuitId) -> impl Iterator<Item = CircuitId> {
    let path = match circuit {
        CircuitId::Vc { vpi, .. } => Some(CircuitId::Vp(vpi)),
        _ => None,
    };
    (circuit != CircuitId::WholePort).then_some(CircuitId::WholePort).into_iter().chain(path)
}

/// Checks that `circuits` do not take the frames that are addressed to the PE itself on their port: those of
/// its subports, and those for its `address`.
fn check_own_traffic(end: &Section, topology: &Topology, index: usize, circuits: Circuits) -> Checked<()> {
    let (port, subport) = (&topology.ports[index], topology.first_subports.get(&index));
    let outer_vlans = match circuits.first {
        CircuitId::WholePort => {
            let other_use = match subport {
                Some(&subport) => format!("carries {}", topology.ports[subport].section),
                None if port.addresses()?.is_empty() => return Ok(()),
                None => "has an `address`".to_owned(),
            };
            let fault = format_args!("would take all of a port that {other_use}");
            return Err(end.error("port", format_args!("{fault}; add a `vlan`, or use another port")));
        }
        CircuitId::Vlan(first) => first..first + circuits.count as u16,
        CircuitId::QinQ { outer, .. } => outer..outer + 1,
        _ => return Ok(()),
    };
    // On a customer port without subports, `vlan` is itself an error, which `topology` has reported.
    match port.vlan?.filter(|vlan| outer_vlans.contains(vlan) && subport.is_some()) {
        Some(vlan) => {
            Err(end.error("vlan", format_args!("VLAN {vlan} is the port's own `vlan`; use another")))
        }
        None => Ok(()),
    }
}
