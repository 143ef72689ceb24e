//! The tables that lead from a received frame to its slot. The `classify` stages read them.
//!
//! A [`Classifier`] never changes, apart from its label table and its ports' MAC addresses. A reload builds a
//! new one on another thread, and each worker switches to that between two bursts.

use fwd_core::lanes::Word;
use fwd_core::model::{
    Demux, Endpoints, Id, IdVec, MacAddr, Model, Port, PortId, Role, Table, TunnelId, WorkerId, XcId,
};
use fwd_core::wire::ip;
use rustc_hash::{FxHashMap, FxHashSet};

use super::circuits::{CircuitKey, CircuitTable};
use super::fast_entries::{RxSession, RxTunnel, UdpSubport};
use super::flows::{FlowKey, FlowTable};
use super::labels::LabelTable;
use super::layout::Layout;
use super::shared_mac::SharedMac;
use super::terminations::{RxTunnelId, Selector, Termination, TerminationTable};
use crate::handle::{FwdHandle, SlotId};

/// What only the opened device can tell about a port.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PortFacts {
    pub(crate) mac: MacAddr,
    linux_listens: bool,
}

impl PortFacts {
    /// `linux_listens` says that Linux gets its own copy of each frame, so the port needs no host interface.
    pub fn new(mac: MacAddr, linux_listens: bool) -> Self {
        Self { mac, linux_listens }
    }
}

/// The [`PortFacts`] of a running port.
#[derive(Clone)]
pub(super) struct LiveFacts {
    pub(super) mac: SharedMac,
    linux_listens: bool,
}

impl LiveFacts {
    pub(super) fn new(facts: &PortFacts) -> Self {
        Self { mac: SharedMac::new(facts.mac), linux_listens: facts.linux_listens }
    }

    pub(super) fn read(&self) -> PortFacts {
        PortFacts::new(self.mac.get(), self.linux_listens)
    }
}

/// The tables of one port. An id that no port has gets the default, under which every frame is unknown.
#[derive(Debug, Default)]
pub(crate) struct PortEntry {
    pub(crate) circuits: CircuitTable,
    pub(crate) l3: Option<Box<L3Interface>>,
}

/// The side of an Ethernet port that takes packets addressed to the PE itself. A core port has one, and so
/// does a port with an `address` or with subports.
#[derive(Debug)]
pub(crate) struct L3Interface {
    pub(crate) is_core: bool,
    pub(crate) mac: SharedMac,
    /// The VLAN that those packets are in, if they are tagged.
    pub(crate) vlan: Option<u16>,
    pub(crate) punt_mode: PuntMode,
    pub(crate) v4: TerminationTable<8>,
    pub(crate) v6: TerminationTable<32>,
    /// These two repeat, for the fast classifier, the entries of `v4` that it can find.
    pub(crate) udp_subports: FlowTable<UdpSubport>,
    /// The values are [packed](RxTunnel::pack).
    pub(crate) tunnels: FlowTable<u32>,
    pub(crate) has_ethernet_subports: bool,
}

/// What happens to the packets of an [`L3Interface`] that are neither for a tunnel nor for a subport.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PuntMode {
    Drop,
    /// They go to Linux through the port's host interface.
    HostInterface,
    /// They are freed, because Linux has already received its own copy of them.
    LinuxHasCopy,
}

#[derive(Debug)]
pub(crate) struct L2tpSession {
    pub(crate) handle: FwdHandle,
    pub(crate) cookie: Box<[u8]>,
}

#[derive(Debug)]
pub(crate) struct Classifier {
    pub(crate) ports: IdVec<PortId, PortEntry>,
    pub(crate) labels: LabelTable,
    /// The L2TPv3 sessions, by their local session id.
    pub(crate) sessions: FxHashMap<u32, L2tpSession>,
    /// The same sessions, for the fast classifier.
    pub(crate) fast_sessions: FlowTable<RxSession>,
    /// For the slot of each pseudowire in an IP tunnel, the one tunnel that its packets may arrive through.
    rx_tunnels: IdVec<WorkerId, Table<SlotId, RxTunnelId>>,
}

impl Classifier {
    /// Builds the tables for those ports of `model` that `has_port` accepts, and those of its cross-connects
    /// that `has_xc` accepts.
    pub(super) fn new(
        (model, layout): (&Model, &Layout),
        facts: &IdVec<PortId, LiveFacts>,
        labels: LabelTable,
        has_port: impl Fn(PortId) -> bool,
        has_xc: impl Fn(XcId) -> bool,
    ) -> Self {
        let port = |id| model.ports.get(id).filter(|_| has_port(id));
        let mut circuits = IdVec::from_fn(model.ports.id_count(), |_: PortId| Vec::new());
        for ac in model.acs.values().filter(|ac| has_xc(ac.inbound.xc)) {
            circuits[ac.port].push((ac.circuit, layout.slots[ac.inbound].handle));
        }
        let mut ports = IdVec::from_fn(model.ports.id_count(), |id| {
            port(id).map_or_else(PortEntry::default, |port| PortEntry {
                circuits: CircuitTable::new(port, &circuits[id]),
                l3: (port.role == Role::Core || !port.addresses.is_empty())
                    .then(|| l3_interface(port, &facts[id])),
            })
        });

        for (id, via) in model.ports.ids().filter_map(|id| Some((id, port(id)?.via()?))) {
            let parent = via.parent();
            let l3 =
                ports[parent].l3.get_or_insert_with(|| l3_interface(&model.ports[parent], &facts[parent]));
            l3.terminate(via.ends, Selector::of_subport(via.carrier), Termination::Subport(id));
        }
        let rx_tunnel_of = terminate_ip_tunnels(model, &mut ports);
        for id in ports.ids() {
            let Some(mut l3) = ports[id].l3.take() else { continue };
            l3.build_flow_tables(&ports);
            ports[id].l3 = Some(l3);
        }

        let (mut sessions, mut fast_sessions) = (FxHashMap::default(), Vec::new());
        let mut rx_tunnels = IdVec::from_fn(layout.directions.len(), |_| Table::default());
        for pw in model.pws.values().filter(|pw| has_xc(pw.inbound.xc)) {
            let handle = layout.slots[pw.inbound].handle;
            if let Some(&rx_tunnel) = rx_tunnel_of.get(pw.tunnel) {
                rx_tunnels[handle.owner()].insert(handle.slot(), rx_tunnel);
            }
            if let Demux::L2tp(session) = &pw.demux {
                let (id, cookie) = (session.local_session, &session.local_cookie[..]);
                sessions.insert(id, L2tpSession { handle, cookie: cookie.into() });
                let key =
                    rx_tunnel_of.get(pw.tunnel).map(|tunnel| FlowKey::of_session(tunnel.index() as u32, id));
                fast_sessions.extend(key.map(|key| (key, RxSession::new(handle, cookie))));
            }
        }
        Self { ports, labels, sessions, fast_sessions: FlowTable::new(fast_sessions), rx_tunnels }
    }

    /// Returns whether the packets of `handle` may arrive through `tunnel`. Without this check, the far end
    /// of one tunnel could send into the pseudowires of another.
    #[inline(always)]
    pub(crate) fn accepts(&self, handle: FwdHandle, tunnel: RxTunnelId) -> bool {
        self.rx_tunnels.get(handle.owner()).and_then(|slots| slots.get(handle.slot())) == Some(&tunnel)
    }
}

impl L3Interface {
    fn terminate(&mut self, ends: Endpoints, selector: Selector, termination: Termination) {
        self.v4.insert(ends, selector, termination);
        self.v6.insert(ends, selector, termination);
    }

    /// Fills `udp_subports` and `tunnels` in from `v4`.
    fn build_flow_tables(&mut self, ports: &IdVec<PortId, PortEntry>) {
        let (mut subports, mut tunnels, mut subport_services) =
            (Vec::new(), Vec::new(), FxHashSet::default());
        for (addresses, selector, termination) in self.v4.entries() {
            let (protocol, word) = selector.first_word();
            let service =
                FlowKey::new(addresses, FlowKey::tunnel_selector(Word(protocol.into()), Word(word)).0);
            match termination {
                Termination::Subport(port) if protocol == ip::UDP => {
                    let circuits = &ports[port].circuits;
                    let is_ethernet = circuits.key == CircuitKey::Tags;
                    let subport =
                        UdpSubport { port, exists: true, is_ethernet, circuits: circuits.array.clone() };
                    subports.push((FlowKey::new(addresses, word), subport));
                    subport_services.insert(service);
                    self.has_ethernet_subports |= is_ethernet;
                }
                Termination::Subport(_) => {}
                Termination::Tunnel { kind, id } => tunnels.push((service, RxTunnel::pack(kind, id))),
            }
        }
        // A subport takes precedence over a tunnel with the same addresses and destination port.
        tunnels.retain(|(service, _)| !subport_services.contains(service));
        (self.udp_subports, self.tunnels) = (FlowTable::new(subports), FlowTable::new(tunnels));
    }
}

fn l3_interface(port: &Port, facts: &LiveFacts) -> Box<L3Interface> {
    let without_address = if facts.linux_listens { PuntMode::LinuxHasCopy } else { PuntMode::Drop };
    Box::new(L3Interface {
        is_core: port.role == Role::Core,
        mac: facts.mac.clone(),
        vlan: port.vlan,
        punt_mode: if port.addresses.is_empty() { without_address } else { PuntMode::HostInterface },
        v4: TerminationTable::default(),
        v6: TerminationTable::default(),
        udp_subports: FlowTable::default(),
        tunnels: FlowTable::default(),
        has_ethernet_subports: false,
    })
}

/// Enters every IP tunnel on every core port, and returns the id under which each tunnel's packets arrive.
/// Tunnels of the same type between the same addresses cannot be told apart, and so share an id.
fn terminate_ip_tunnels(model: &Model, ports: &mut IdVec<PortId, PortEntry>) -> Table<TunnelId, RxTunnelId> {
    let mut cores: Vec<_> =
        ports.iter_mut().filter_map(|port| port.l3.as_mut().filter(|l3| l3.is_core)).collect();
    let (mut ids, mut rx_tunnel_of) = (FxHashMap::default(), Table::default());
    for (tunnel, settings) in model.tunnels.iter() {
        let (Some(ends), Some(transport)) = (settings.ends, settings.kind.format().transport) else {
            continue;
        };
        let unused = RxTunnelId::new(ids.len());
        let id = *ids.entry((settings.kind, ends)).or_insert(unused);
        let termination = Termination::Tunnel { kind: settings.kind, id };
        cores.iter_mut().for_each(|l3| l3.terminate(ends, Selector::of_tunnel(transport), termination));
        rx_tunnel_of.insert(tunnel, id);
    }
    rx_tunnel_of
}
