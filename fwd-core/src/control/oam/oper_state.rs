//! The operational state of every port, tunnel and endpoint, and the faults that follow from it.
//!
//! The OAM writes what it learns into an [`OperState`]. [`OperState::status`] then lists the faults of a
//! cross-connect's two ends, and has the table in `defects` evaluate them.
//!
//! A *subport* is a port without a device, whose frames travel in UDP or GRE over the port that its `via`
//! names.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr};

use super::bfd::{BfdFault, BfdSession};
use super::damping::Damping;
use super::defects::{Fault, OperStatus, Reason};
use super::events::Routing;
use super::lmi::LmiPort;
use super::record::Identity;
use super::view::PeerPvc;
use crate::control::signalling::Signalling;
use crate::model::{
    Ac, AcId, CircuitId, Demux, Dialect, DirectionId, Endpoint, Gateway, Id, IdVec, Lmi, Model, PortId, Pw,
    PwId, Side, Table, Tunnel, TunnelId, XcId,
};
use crate::wire::ach::Marker;
use crate::wire::lsp_ping::PwIdentity;
use crate::wire::pw_status::PwStatus;

#[derive(Debug)]
pub(super) struct PortState {
    pub(super) name: String,
    pub(super) link_up: bool,
    /// The port that carries this one, if this is a subport.
    parent: Option<PortId>,
    pub(super) subports: Vec<PortId>,
    /// The tunnels that currently leave by this port.
    pub(super) tunnels: BTreeSet<TunnelId>,
    /// The cross-connects that have a circuit on this port.
    pub(super) cross_connects: Vec<XcId>,
    pub(super) lmi: Option<Box<LmiPort>>,
}

#[derive(Debug)]
pub(super) struct TunnelState {
    pub(super) routing: Routing,
    /// Whether the MAC address of the next hop is known.
    pub(super) is_resolved: bool,
    /// The source address of LSP pings on the tunnel's static pseudowires.
    ping_source: Ipv4Addr,
    /// The cross-connects that have a pseudowire in this tunnel.
    pub(super) cross_connects: Vec<XcId>,
}

#[derive(Debug)]
pub(super) struct AcState {
    pub(super) settings: Ac,
    /// The fault that the circuit had when its cross-connect was last updated.
    pub(super) last_fault: Option<Reason>,
    pub(super) damping: Damping,
}

#[derive(Debug)]
pub(super) struct PwState {
    pub(super) inbound: DirectionId,
    tunnel: TunnelId,
    /// How messages on the associated channel are marked. This is `None` if there is no such channel.
    pub(super) marker: Option<Marker>,
    pub(super) is_l2tp: bool,
    /// The static outgoing label, which an LSP ping names. It is 0 where there is none.
    pub(super) out_label: u32,
    /// Whether the configuration asks for status messages (RFC 6478).
    wants_status_messages: bool,
    pub(super) is_halted: bool,
    pub(super) has_sequence_fault: bool,
    pub(super) remote_status: PwStatus,
    /// Whether `remote_status` is from a status message that is still valid.
    pub(super) has_status_message: bool,
    /// Whether an LDP peer may still send with the static incoming label.
    pub(super) is_label_held: bool,
    /// This is `Some` on a static pseudowire with BFD, if the OAM keeps a record.
    pub(super) identity: Option<Box<Identity>>,
    /// What LDP last reported. This is `None` on a static pseudowire.
    pub(super) signalled: Option<Box<Signalled>>,
    pub(super) bfd: Option<Box<BfdSession>>,
    /// Whether the last `BfdChanged` action said that BFD is up.
    pub(super) published_bfd_up: bool,
}

#[derive(Debug)]
pub(super) struct Signalled {
    pub(super) signalling: Signalling,
    /// The FEC that our pings name, which is that of the pseudowire's last segment. With `None`, they carry
    /// a Nil FEC.
    pub(super) ping_target: Option<PwIdentity>,
}

impl PwState {
    pub(super) fn new(settings: &Pw) -> Self {
        let over_mpls = (settings.format.dialect == Dialect::Rfc).then_some(Marker::Mpls);
        let (marker, out_label) = match settings.demux {
            Demux::Labels { out_label, .. } => (over_mpls, out_label),
            Demux::Signalled { .. } => (over_mpls, 0),
            Demux::L2tp(_) => (settings.format.control_word.then_some(Marker::L2tp), 0),
        };
        Self {
            inbound: settings.inbound,
            tunnel: settings.tunnel,
            marker,
            is_l2tp: matches!(settings.demux, Demux::L2tp(_)),
            out_label,
            wants_status_messages: settings.status,
            is_halted: false,
            has_sequence_fault: false,
            remote_status: PwStatus::FORWARDING,
            has_status_message: false,
            is_label_held: false,
            identity: None,
            signalled: None,
            bfd: None,
            published_bfd_up: false,
        }
    }

    /// Takes the settings that can change while the pseudowire runs. Returns whether the far PE's last status
    /// must be forgotten, because the protocol that brought it may no longer run.
    pub(super) fn modify(&mut self, settings: &Pw) -> bool {
        self.tunnel = settings.tunnel;
        std::mem::replace(&mut self.wants_status_messages, settings.status) != settings.status
            || self.is_l2tp && settings.bfd.is_none()
    }

    pub(super) fn signalling(&self) -> Option<&Signalling> {
        Some(&self.signalled.as_ref()?.signalling)
    }

    pub(super) fn uses_status_messages(&self) -> bool {
        self.wants_status_messages && self.signalled.is_none()
    }

    pub(super) fn bfd_is_agreed(&self) -> bool {
        matches!(self.signalling(), None | Some(Signalling::Bound { bfd: true, .. }))
    }

    /// Returns whether the far PE has told its status, by whichever protocol carries that.
    pub(super) fn is_remote_status_known(&self) -> bool {
        match self.signalling() {
            Some(Signalling::Bound { .. }) => true,
            Some(Signalling::Unbound(_)) => self.remote_status != PwStatus::FORWARDING,
            None if self.is_l2tp => self.bfd.as_ref().is_some_and(|bfd| bfd.fault().is_none()),
            None => self.has_status_message,
        }
    }

    /// Returns why the pseudowire's static labels must not carry a customer's frames yet.
    fn label_hold(&self) -> Option<Reason> {
        let check = self.identity.as_ref().and_then(|identity| identity.check.as_ref());
        let unverified = check
            .map(|check| if check.hears_refused { Reason::WrongFarEnd } else { Reason::FarEndUnverified });
        unverified.or(self.is_label_held.then_some(Reason::LabelInUse))
    }

    pub(super) fn ping_is_agreed(&self) -> bool {
        matches!(self.signalling(), None | Some(Signalling::Bound { ping: true, .. }))
    }

    pub(super) fn running_bfd(&self) -> Option<&BfdSession> {
        self.bfd.as_deref().filter(|_| self.bfd_is_agreed())
    }

    /// Returns the FEC of a pseudowire that LDP has bound.
    pub(super) fn fec(&self) -> Option<PwIdentity> {
        match self.signalling()? {
            Signalling::Bound { fec, .. } => Some(*fec),
            Signalling::Unbound(_) => None,
        }
    }
}

#[derive(Debug)]
pub(super) struct CrossConnectState {
    pub(super) ends: [Endpoint; 2],
    /// The status that the actions so far have reported.
    pub(super) published: OperStatus,
}

impl CrossConnectState {
    pub(super) fn pws(&self) -> impl Iterator<Item = PwId> + use<> {
        self.ends.into_iter().filter_map(Endpoint::pw)
    }

    pub(super) fn is_stitched(&self) -> bool {
        self.pws().count() == 2
    }
}

/// The ports and tunnels of one model. A reload builds new ones and swaps them in.
#[derive(Debug)]
pub(super) struct Topology {
    pub(super) ports: Table<PortId, PortState>,
    pub(super) tunnels: Table<TunnelId, TunnelState>,
}

impl Topology {
    /// Every link starts up, every `next_hop` address unresolved, and every routed tunnel without a route.
    pub(super) fn new(model: &Model) -> Self {
        let mut ports = model.ports.map(|_, port| {
            let (subports, tunnels, cross_connects) = Default::default();
            PortState {
                name: port.name.clone(),
                link_up: true,
                parent: port.parent(),
                subports,
                tunnels,
                cross_connects,
                lmi: None,
            }
        });
        let mut tunnels = model.tunnels.map(|id, tunnel| {
            let path = tunnel.paths.first();
            path.inspect(|path| _ = ports[path.port].tunnels.insert(id));
            TunnelState {
                routing: path.map_or(Routing::NoRoute, |path| Routing::Through(path.port.index())),
                is_resolved: path.is_some_and(|path| matches!(path.gateway, Gateway::Mac(_))),
                ping_source: ping_source(model, tunnel),
                cross_connects: Vec::new(),
            }
        });
        let mut acs = IdVec::from_fn(model.ports.id_count(), |_: PortId| Vec::new());
        for ac in model.acs.values() {
            ports[ac.port].cross_connects.push(ac.inbound.xc);
            acs[ac.port].push(ac);
        }
        model.pws.values().for_each(|pw| tunnels[pw.tunnel].cross_connects.push(pw.inbound.xc));
        for (id, port) in model.ports.iter() {
            ports[id].lmi = lmi_port(model, id, &acs[id]);
            port.parent().inspect(|&parent| ports[parent].subports.push(id));
        }
        Self { ports, tunnels }
    }

    /// Sets a tunnel's routing, and returns whether that changed it.
    pub(super) fn set_routing(&mut self, tunnel: TunnelId, routing: Routing) -> bool {
        let Some(state) = self.tunnels.get_mut(tunnel).filter(|state| state.routing != routing) else {
            return false;
        };
        // A reload may have removed either port. A tunnel that leaves by such a port counts as down.
        if let Routing::Through(port) = std::mem::replace(&mut state.routing, routing)
            && let Some(port) = self.ports.get_mut(PortId::new(port))
        {
            port.tunnels.remove(&tunnel);
        }
        if let Routing::Through(port) = routing
            && let Some(port) = self.ports.get_mut(PortId::new(port))
        {
            port.tunnels.insert(tunnel);
        }
        true
    }

    /// Returns whether the link of `port` is up, and that of its parent too if it has one.
    pub(super) fn link_is_up(&self, port: PortId) -> bool {
        let Some(port) = self.ports.get(port) else { return false };
        port.link_up && port.parent.is_none_or(|parent| self.ports[parent].link_up)
    }

    /// Returns why nothing can be sent into a tunnel, or `None` if it works.
    pub(super) fn tunnel_fault(&self, tunnel: TunnelId) -> Option<Reason> {
        let tunnel = self.tunnels.get(tunnel)?;
        match tunnel.routing {
            Routing::NoRoute => Some(Reason::NoRoute),
            Routing::NoLabel => Some(Reason::NoTunnelLabel),
            Routing::Through(port) if !self.link_is_up(PortId::new(port)) => Some(Reason::TunnelDown),
            Routing::Through(_) => (!tunnel.is_resolved).then_some(Reason::NoNextHop),
        }
    }

    pub(super) fn circuit_fault(&self, ac: &Ac) -> Option<Reason> {
        if !self.link_is_up(ac.port) {
            return Some(Reason::PortDown);
        }
        let (Some(lmi), CircuitId::Dlci(dlci)) = (&self.ports[ac.port].lmi, ac.circuit) else { return None };
        match lmi.peer_pvc(dlci) {
            _ if lmi.fault().is_some() => lmi.fault(),
            PeerPvc::Inactive => Some(Reason::PvcInactive),
            PeerPvc::Missing => Some(Reason::PvcMissing),
            PeerPvc::Active | PeerPvc::Unknown => None,
        }
    }
}

/// While a reload stops or starts a cross-connect, neither it nor its ends are in these tables.
#[derive(Debug)]
pub(super) struct OperState {
    pub(super) topology: Topology,
    pub(super) acs: Table<AcId, AcState>,
    pub(super) pws: Table<PwId, PwState>,
    pub(super) cross_connects: Table<XcId, CrossConnectState>,
}

impl OperState {
    /// Returns the address that LSP pings and their replies on `pw` are sent from.
    pub(super) fn ping_source(&self, pw: &PwState) -> Ipv4Addr {
        pw.fec().map_or(self.topology.tunnels[pw.tunnel].ping_source, |fec| fec.local)
    }

    /// Returns whether anything that is sent on `pw` can leave this PE.
    pub(super) fn can_send(&self, pw: &PwState) -> bool {
        self.topology.tunnel_fault(pw.tunnel).is_none()
    }

    /// Returns whether `pw` carries its status in status messages, and can send them now. It sends none while
    /// its far end is being checked, as they might reach another customer's pseudowire.
    pub(super) fn sends_status_messages(&self, pw: &PwState) -> bool {
        let is_checked = pw.identity.as_ref().is_some_and(|identity| identity.check.is_some());
        pw.uses_status_messages() && self.can_send(pw) && !is_checked
    }

    /// Evaluates the faults that a cross-connect has now. Those of this PE are listed before those that a far
    /// PE reports, and so are the ones shown.
    pub(super) fn status(&self, xc: XcId) -> OperStatus {
        let Some(state) = self.cross_connects.get(xc) else {
            let faults = Side::BOTH.map(|side| Fault { side, reason: Reason::Reloading });
            return OperStatus::of(faults.into_iter(), false);
        };
        let ends = || Side::BOTH.into_iter().zip(state.ends);
        let at = |side| move |reason| Fault { side, reason };
        let local = ends().flat_map(|(side, end)| self.local_faults(end).map(at(side)));
        let remote = ends().flat_map(|(side, end)| self.remote_faults(end).map(at(side)));
        let mut status = OperStatus::of(local.chain(remote), state.is_stitched());
        if let [Endpoint::Pw(a), Endpoint::Pw(b)] = state.ends {
            status.add_status(Side::A, relayed_status(&self.pws[b], &self.pws[a]));
            status.add_status(Side::B, relayed_status(&self.pws[a], &self.pws[b]));
        }
        status
    }

    /// Returns the faults of an endpoint that this PE has found itself, in the order in which they are shown.
    pub(super) fn local_faults(&self, end: Endpoint) -> impl Iterator<Item = Reason> + use<> {
        let faults = match end {
            Endpoint::Ac(ac) => {
                let AcState { settings, damping, .. } = &self.acs[ac];
                // The circuit's own faults are hidden meanwhile, since each change of them would be reported.
                let fault = if damping.is_suppressed {
                    Some(Reason::Flapping)
                } else {
                    self.topology.circuit_fault(settings)
                };
                [fault, None, None, None, None, None, None]
            }
            Endpoint::Pw(pw) => {
                let pw = &self.pws[pw];
                // A missing LDP session also explains a missing tunnel label, so the session comes first.
                let mut tunnel_fault = self.topology.tunnel_fault(pw.tunnel);
                let label_fault = tunnel_fault.take_if(|fault| *fault == Reason::NoTunnelLabel);
                let signalling_fault = match pw.signalling() {
                    Some(Signalling::Unbound(why)) => Some(Reason::NotSignalled(why.clone())),
                    _ => None,
                };
                let bfd_fault = pw.running_bfd().and_then(BfdSession::fault).map(|fault| match fault {
                    BfdFault::Waiting => Reason::BfdWaiting,
                    BfdFault::Receive => Reason::BfdTimeout,
                    BfdFault::Transmit => Reason::BfdFarDown,
                });
                let halt = pw.is_halted.then_some(Reason::CongestionHalt);
                let sequence_fault = pw.has_sequence_fault.then_some(Reason::SequenceFault);
                [
                    tunnel_fault,
                    signalling_fault,
                    label_fault,
                    pw.label_hold(),
                    halt,
                    sequence_fault,
                    bfd_fault,
                ]
            }
        };
        faults.into_iter().flatten()
    }

    /// Returns the faults that the far PE of an endpoint reports. A circuit has none.
    pub(super) fn remote_faults(&self, end: Endpoint) -> impl Iterator<Item = Reason> + use<> {
        Reason::reported_in(end.pw().map_or(PwStatus::FORWARDING, |pw| self.pws[pw].remote_status))
    }
}

/// Returns the status bits that stitching passes from the segment `from` to the segment `to` (RFC 6073 §10).
fn relayed_status(from: &PwState, to: &PwState) -> PwStatus {
    // Between two signalled segments, LDP passes a missing label on by withdrawing its own. A static segment
    // can only be told in its status.
    let is_unbound = matches!(from.signalling(), Some(Signalling::Unbound(_)));
    if is_unbound && to.uses_status_messages() {
        from.remote_status | PwStatus::NOT_FORWARDING
    } else {
        from.remote_status
    }
}

fn lmi_port(model: &Model, port: PortId, acs: &[&Ac]) -> Option<Box<LmiPort>> {
    let (settings, address_length) = (model.ports[port].lmi?, model.ports[port].address_length);
    let frame_limit = Lmi::frame_limit(acs.iter().map(|ac| model.cross_connects[ac.inbound.xc].mtu));
    let pvcs = acs.iter().filter_map(|ac| match ac.circuit {
        CircuitId::Dlci(dlci) => Some((dlci, ac.inbound)),
        _ => None,
    });
    Some(Box::new(LmiPort::new(settings, address_length, frame_limit, pvcs.collect())))
}

/// Returns an IPv4 address of the tunnel or its port. Replies come back over the pseudowire, so the loopback
/// address will do on a PE that has no other.
fn ping_source(model: &Model, tunnel: &Tunnel) -> Ipv4Addr {
    let of_port = model.ports[tunnel.home_port].addresses.iter().map(|prefix| prefix.addr());
    let mut candidates = tunnel.ends.map(|ends| ends.local).into_iter().chain(of_port);
    let ipv4 =
        candidates.find_map(|address| if let IpAddr::V4(address) = address { Some(address) } else { None });
    ipv4.unwrap_or(Ipv4Addr::LOCALHOST)
}
