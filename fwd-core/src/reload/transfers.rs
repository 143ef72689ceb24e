//! Finds the labels, sessions, `pw_id`s and circuits that a reload passes from one cross-connect to another.
//!
//! Until the far PE or the customer makes the same change, the frames that carry such an *identifier* reach
//! the wrong customer. [`ReloadPlan::transfers`] lists them, in time linear in the size of the two models.
//!
//! A name is only what the operator calls an entry. So a cross-connect that has exactly the identifiers of a
//! running one is that one renamed, a port is recognised by its device, and a tunnel by where it leads.

use std::collections::HashMap;
use std::hash::Hash;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::Path;

use super::diff::Diff;
use super::plan::ReloadPlan;
use crate::config::device_identity;
use crate::model::{
    Carrier, CircuitId, Demux, Device, EndpointRef, Endpoints, Gateway, Id, MacAddr, Model, Port, PortId,
    SerialLine, Side, Table, Tunnel, TunnelId, XcId,
};

/// One identifier that passes from one cross-connect to another.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Transfer {
    /// This is `in_label`, `out_label`, `local_session`, `remote_session`, `pw_id` or `circuit`.
    pub key: &'static str,
    /// The identifier in words, such as `DLCI 102 on port "ce0"`.
    pub what: String,
    /// The cross-connect of the running model that has the identifier.
    pub from: XcId,
    /// The cross-connect of the new model that gets it.
    pub to: XcId,
}

impl ReloadPlan {
    /// Lists every identifier that passes from a cross-connect of `running` to another of the new model.
    pub fn transfers(&self, running: &Model) -> Vec<Transfer> {
        let new = &*self.model;
        let (old_lines, new_lines) =
            match_places(&running.ports, &new.ports, line_keys, |old, new| old.name == new.name);
        let (old_ends, new_ends) = match_places(&running.tunnels, &new.tunnels, far_end_keys, may_lead_alike);
        let before = Identifiers { model: running, lines: old_lines, far_ends: old_ends };
        let after = Identifiers { model: new, lines: new_lines, far_ends: new_ends };
        let (old_holders, new_holders) = (before.holders(), after.holders());
        let is_same = |from: XcId, to: XcId| running.cross_connects[from].name == new.cross_connects[to].name;

        let mut transfers = Vec::new();
        for to in self.cross_connects.select(|diff| diff.starts() || diff == Diff::Changed) {
            let taken = after.of(to);
            let is_renamed = |from: &XcId| {
                let had = before.of(*from);
                had.len() == taken.len() && had.iter().all(|identifier| taken.contains(identifier))
            };
            if taken.iter().filter_map(|identifier| old_holders.get(identifier)).any(is_renamed) {
                continue;
            }
            let had = if self.cross_connects[to].adds() { Vec::new() } else { before.of(to) };
            for &identifier in taken.iter().filter(|identifier| !had.contains(identifier)) {
                if let Some(from) = receiver(&old_holders, identifier).filter(|&from| !is_same(from, to)) {
                    transfers.push(after.describe(to, identifier, from, to));
                }
            }
        }
        // The frames of a circuit that is gone may fall to a wider circuit, such as the whole port.
        for from in self.cross_connects.select(Diff::stops) {
            for identifier in before.of(from).into_iter().filter(|it| !new_holders.contains_key(it)) {
                if let Some(to) = receiver(&new_holders, identifier).filter(|&to| !is_same(from, to)) {
                    transfers.push(before.describe(from, identifier, from, to));
                }
            }
        }
        transfers
    }
}

/// A customer's line or a far PE. It has the same number in both models.
type Place = usize;

/// A value by which this PE or a far one tells a customer's frames from those of other customers.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Identifier {
    InLabel(u32),
    OutLabel(Place, u32),
    LocalSession(u32),
    RemoteSession(Place, u32),
    PwId(Ipv4Addr, u32),
    Circuit(Place, CircuitId),
}

/// Returns the cross-connect that gets the frames with `identifier`. That is its holder, or else the holder
/// of the narrowest circuit that contains it.
fn receiver(holders: &HashMap<Identifier, XcId>, identifier: Identifier) -> Option<XcId> {
    let Identifier::Circuit(line, circuit) = identifier else { return holders.get(&identifier).copied() };
    let wider = match circuit {
        CircuitId::Vc { vpi, .. } => Some(CircuitId::Vp(vpi)),
        CircuitId::QinQ { outer, .. } => Some(CircuitId::Vlan(outer)),
        _ => None,
    };
    let mut circuits = [Some(circuit), wider, Some(CircuitId::WholePort)].into_iter().flatten();
    circuits.find_map(|circuit| holders.get(&Identifier::Circuit(line, circuit)).copied())
}

/// A model, with the place that each of its ports and tunnels leads to.
struct Identifiers<'a> {
    model: &'a Model,
    lines: Table<PortId, Place>,
    far_ends: Table<TunnelId, Place>,
}

impl Identifiers<'_> {
    fn of(&self, xc: XcId) -> Vec<Identifier> {
        Side::BOTH.into_iter().flat_map(|side| self.of_end(xc, side)).collect()
    }

    fn of_end(&self, xc: XcId, side: Side) -> impl Iterator<Item = Identifier> + use<> {
        let identifiers = match self.model.endpoint(self.model.cross_connects[xc].end(side)) {
            EndpointRef::Ac(ac) => [Some(Identifier::Circuit(self.lines[ac.port], ac.circuit)), None],
            EndpointRef::Pw(pw) => match (&pw.demux, self.far_ends[pw.tunnel]) {
                (&Demux::Labels { in_label, out_label }, far_end) => {
                    [Some(Identifier::InLabel(in_label)), Some(Identifier::OutLabel(far_end, out_label))]
                }
                (Demux::L2tp(session), far_end) => [
                    Some(Identifier::LocalSession(session.local_session)),
                    Some(Identifier::RemoteSession(far_end, session.remote_session)),
                ],
                (&Demux::Signalled { peer, pw_id }, _) => [Some(Identifier::PwId(peer, pw_id)), None],
            },
        };
        identifiers.into_iter().flatten()
    }

    fn holders(&self) -> HashMap<Identifier, XcId> {
        let of_end = |xc, side| self.of_end(xc, side).map(move |identifier| (identifier, xc));
        self.model.directions().flat_map(|direction| of_end(direction.xc, direction.from)).collect()
    }

    /// Puts a transfer into words, with the port or tunnel on which `holder` has `identifier` in this model.
    fn describe(&self, holder: XcId, identifier: Identifier, from: XcId, to: XcId) -> Transfer {
        let side = if self.of_end(holder, Side::A).any(|it| it == identifier) { Side::A } else { Side::B };
        let on = match self.model.endpoint(self.model.cross_connects[holder].end(side)) {
            EndpointRef::Ac(ac) => &self.model.ports[ac.port].name,
            EndpointRef::Pw(pw) => &self.model.tunnels[pw.tunnel].name,
        };
        let (key, what) = match identifier {
            Identifier::InLabel(label) => ("in_label", format!("in_label {label}")),
            Identifier::OutLabel(_, label) => ("out_label", format!("out_label {label} in tunnel {on:?}")),
            Identifier::LocalSession(id) => ("local_session", format!("local_session {id}")),
            Identifier::RemoteSession(_, id) => {
                ("remote_session", format!("remote_session {id} in tunnel {on:?}"))
            }
            Identifier::PwId(peer, id) => ("pw_id", format!("pw_id {id} towards {peer}")),
            Identifier::Circuit(_, CircuitId::WholePort) => ("circuit", format!("the whole port {on:?}")),
            Identifier::Circuit(_, circuit) => ("circuit", format!("{circuit} on port {on:?}")),
        };
        Transfer { key, what, from, to }
    }
}

/// Returns the place of each entry of `old` and of `new`. Entries that share one of their `keys` lead to the
/// same place. A new entry that shares none has the place of the old entry with its id if `is_same` holds for
/// the two, and otherwise a place of its own.
fn match_places<'a, I: Id, T, K: Eq + Hash>(
    old: &'a Table<I, T>,
    new: &'a Table<I, T>,
    keys: impl Fn(&'a T) -> Vec<K>,
    is_same: fn(&T, &T) -> bool,
) -> (Table<I, Place>, Table<I, Place>) {
    let mut known = HashMap::<K, Place>::new();
    let old_places = old.map(|id, _| {
        let keys = keys(&old[id]);
        let place = keys.iter().find_map(|key| known.get(key).copied()).unwrap_or(id.index());
        keys.into_iter().for_each(|key| _ = known.entry(key).or_insert(place));
        place
    });
    let new_places = new.map(|id, entry| {
        let by_key = keys(&new[id]).iter().find_map(|key| known.get(key).copied());
        let by_id = || old.get(id).filter(|old| is_same(old, entry)).map(|_| old_places[id]);
        by_key.or_else(by_id).unwrap_or(old.id_count() + id.index())
    });
    (old_places, new_places)
}

/// The part of a port's device that says which customer is at its other end.
#[derive(PartialEq, Eq, Hash)]
enum LineKey<'a> {
    Dpdk(String),
    Interface(&'a str),
    Socket([SocketAddr; 2]),
    Via(usize, Endpoints, Carrier),
    Tty(&'a Path),
    Tcp(&'a str),
}

fn line_keys(port: &Port) -> Vec<LineKey<'_>> {
    let keys = port.device.iter().map(|device| match device {
        Device::Dpdk(arguments) => LineKey::Dpdk(device_identity(arguments)),
        Device::Interface { name, .. } => LineKey::Interface(name),
        &Device::Udp { local, remote } => LineKey::Socket([local, remote]),
        Device::Via(via) => LineKey::Via(via.port, via.ends, via.carrier),
        Device::Serial(serial) => match &serial.line {
            SerialLine::Tty(path) => LineKey::Tty(path),
            SerialLine::Connect(address) | SerialLine::Listen(address) => LineKey::Tcp(address),
        },
    });
    keys.collect()
}

/// What shows that two tunnels lead to the same PE: its address, or the same labels to the same next hop.
#[derive(PartialEq, Eq, Hash)]
enum FarEndKey<'a> {
    Address(IpAddr),
    PathByAddress(PortId, IpAddr, &'a [u32]),
    PathByMac(PortId, MacAddr, &'a [u32]),
}

fn far_end_keys(tunnel: &Tunnel) -> Vec<FarEndKey<'_>> {
    // The path of a tunnel over IP says only which router comes first.
    let paths = tunnel.paths.iter().filter(|_| tunnel.ends.is_none()).map(|path| match path.gateway {
        Gateway::Address(address) => FarEndKey::PathByAddress(path.port, address, &path.labels),
        Gateway::Mac(mac) => FarEndKey::PathByMac(path.port, mac, &path.labels),
    });
    // The path comes first, because it decides where the packets go whatever `peer` says.
    paths.chain(far_addresses(tunnel).map(FarEndKey::Address)).collect()
}

fn far_addresses(tunnel: &Tunnel) -> impl Iterator<Item = IpAddr> {
    tunnel.peer.map(IpAddr::V4).into_iter().chain(tunnel.ends.map(|ends| ends.remote))
}

/// A tunnel that keeps its name is taken to lead to the same PE, unless its addresses say otherwise.
fn may_lead_alike(old: &Tunnel, new: &Tunnel) -> bool {
    old.name == new.name && [old, new].into_iter().any(|tunnel| far_addresses(tunnel).next().is_none())
}
