//! What is known of every port, tunnel and pseudowire, and the faults that follow from it.

use std::net::{IpAddr, Ipv4Addr};

use crate::config::{self, Binding, CircuitId, Config, Dialect, Encap, Lmi, NextHop};
use crate::control::bfd::{BfdFault, BfdSession};
use crate::control::events::{Routing, Signalling};
use crate::control::lmi::LmiPort;
use crate::control::state::{Reason, Verdict};
use crate::control::view::PeerPvc;
use crate::wire::ach::Marker;
use crate::wire::lsp_ping::PwIdentity;
use crate::wire::pw_status::PwStatus;

#[derive(Debug)]
pub(super) struct Port {
    pub(super) link_up: bool,
    /// The port that this one rides on.
    pub(super) via: Option<usize>,
    /// The ports that ride on this one.
    pub(super) riders: Vec<usize>,
    /// The tunnels that leave by it.
    pub(super) tunnels: Vec<usize>,
    pub(super) pws: Vec<u32>,
    pub(super) lmi: Option<Box<LmiPort>>,
}

#[derive(Debug)]
pub(super) struct Tunnel {
    pub(super) routing: Routing,
    pub(super) resolved: bool,
    /// The source address of pings.
    address: Ipv4Addr,
    pub(super) pws: Vec<u32>,
}

#[derive(Debug)]
pub(super) struct Pw {
    /// It has been withdrawn, or not yet admitted.
    pub(super) is_vacant: bool,
    pub(super) port: usize,
    tunnel: usize,
    pub(super) circuit: CircuitId,
    /// `None` without an associated channel.
    pub(super) marker: Option<Marker>,
    pub(super) is_l2tp: bool,
    pub(super) out_label: u32,
    static_status: bool,
    pub(super) halted: bool,
    pub(super) sequence_fault: bool,
    pub(super) remote_status: PwStatus,
    /// `None` on a static pseudowire.
    pub(super) signalling: Option<Box<Signalling>>,
    pub(super) bfd: Option<Box<BfdSession>>,
    /// What the caller was last told.
    pub(super) told: Verdict,
    pub(super) told_bfd_up: bool,
}

impl Pw {
    pub(super) fn new(settings: &config::Pseudowire) -> Self {
        let over_mpls = (settings.dialect == Dialect::Rfc).then_some(Marker::Mpls);
        let (marker, out_label) = match settings.binding {
            Binding::Labels { out_label, .. } => (over_mpls, out_label),
            Binding::Signalled { .. } => (over_mpls, 0),
            Binding::L2tp(_) => (settings.control_word.then_some(Marker::L2tp), 0),
        };
        Self {
            is_vacant: false,
            port: settings.port,
            tunnel: settings.tunnel,
            circuit: settings.circuit,
            marker,
            is_l2tp: matches!(settings.binding, Binding::L2tp(_)),
            out_label,
            static_status: settings.status,
            halted: false,
            sequence_fault: false,
            remote_status: PwStatus::FORWARDING,
            signalling: None,
            bfd: None,
            told: Verdict::UP,
            told_bfd_up: false,
        }
    }

    pub(super) fn vacate(&mut self) {
        (self.is_vacant, self.marker, self.signalling, self.bfd) = (true, None, None, None);
    }

    /// Takes the settings that can change while it runs. Returns whether its way of hearing the far PE's status has.
    pub(super) fn retune(&mut self, settings: &config::Pseudowire) -> bool {
        self.tunnel = settings.tunnel;
        std::mem::replace(&mut self.static_status, settings.status) != settings.status
            || self.is_l2tp && settings.bfd.is_none()
    }

    pub(super) fn uses_status_messages(&self) -> bool {
        self.static_status && self.signalling.is_none()
    }

    pub(super) fn bfd_is_agreed(&self) -> bool {
        matches!(self.signalling.as_deref(), None | Some(Signalling::Bound { bfd: true, .. }))
    }

    pub(super) fn ping_is_agreed(&self) -> bool {
        matches!(self.signalling.as_deref(), None | Some(Signalling::Bound { ping: true, .. }))
    }

    pub(super) fn running_bfd(&self) -> Option<&BfdSession> {
        self.bfd.as_deref().filter(|_| self.bfd_is_agreed())
    }

    pub(super) fn fec(&self) -> Option<PwIdentity> {
        match self.signalling.as_deref()? {
            Signalling::Bound { fec, .. } => Some(*fec),
            Signalling::Unbound(_) => None,
        }
    }
}

#[derive(Debug)]
pub(super) struct Plant {
    pub(super) ports: Vec<Port>,
    pub(super) tunnels: Vec<Tunnel>,
    pub(super) pws: Vec<Pw>,
}

impl Plant {
    pub(super) fn new(config: &Config) -> Self {
        let port = |settings: &config::Port| {
            let (riders, tunnels, pws) = Default::default();
            Port { link_up: true, via: settings.via().map(|via| via.port), riders, tunnels, pws, lmi: None }
        };
        let tunnel = |settings: &config::Tunnel| Tunnel {
            routing: if settings.is_routed() { Routing::NoRoute } else { Routing::Through(settings.port) },
            resolved: matches!(settings.next_hop, NextHop::Mac(_)),
            address: own_address(settings, &config.ports[settings.port]),
            pws: Vec::new(),
        };
        let mut ports: Vec<_> = config.ports.iter().map(port).collect();
        let mut tunnels: Vec<_> = config.tunnels.iter().map(tunnel).collect();
        for (index, tunnel) in config.tunnels.iter().enumerate().filter(|(_, tunnel)| !tunnel.is_routed()) {
            ports[tunnel.port].tunnels.push(index);
        }
        for (index, pw) in (0..).zip(&config.pseudowires).filter(|(_, pw)| !pw.is_vacant()) {
            ports[pw.port].pws.push(index);
            tunnels[pw.tunnel].pws.push(index);
        }
        for (index, settings) in config.ports.iter().enumerate() {
            ports[index].lmi = lmi_port(settings, &ports[index].pws, config);
            if let Some(via) = ports[index].via {
                ports[via].riders.push(index);
            }
        }
        Self { ports, tunnels, pws: config.pseudowires.iter().map(Pw::new).collect() }
    }

    /// Sets a tunnel's routing, and says whether that is a change.
    pub(super) fn move_tunnel(&mut self, tunnel: usize, routing: Routing) -> bool {
        let old = std::mem::replace(&mut self.tunnels[tunnel].routing, routing);
        if old == routing {
            return false;
        }
        if let Routing::Through(port) = old {
            self.ports[port].tunnels.retain(|&other| other != tunnel);
        }
        if let Routing::Through(port) = routing {
            self.ports[port].tunnels.push(tunnel);
        }
        true
    }

    pub(super) fn link_is_up(&self, port: usize) -> bool {
        let port = &self.ports[port];
        port.link_up && port.via.is_none_or(|via| self.ports[via].link_up)
    }

    pub(super) fn ping_source(&self, pw: usize) -> Ipv4Addr {
        self.pws[pw].fec().map_or(self.tunnels[self.pws[pw].tunnel].address, |fec| fec.local)
    }

    /// Whether anything sent on the pseudowire can leave this PE.
    pub(super) fn can_send(&self, pw: usize) -> bool {
        self.tunnel_fault(self.pws[pw].tunnel).is_none()
    }

    /// Whether the pseudowire's status goes to the far PE in messages, and can.
    pub(super) fn speaks_status(&self, pw: usize) -> bool {
        self.pws[pw].uses_status_messages() && self.can_send(pw)
    }

    pub(super) fn verdict(&self, pw: usize) -> Verdict {
        let pw = &self.pws[pw];
        if pw.is_vacant {
            return Verdict::of([Reason::Reloading].into_iter());
        }
        // A missing session explains a missing tunnel label, and so is named first.
        let mut tunnel_fault = self.tunnel_fault(pw.tunnel);
        let label_fault = tunnel_fault.take_if(|fault| *fault == Reason::NoTunnelLabel);
        let local = [
            self.circuit_fault(pw),
            tunnel_fault,
            match pw.signalling.as_deref() {
                Some(Signalling::Unbound(why)) => Some(Reason::NotSignalled(why.clone())),
                _ => None,
            },
            label_fault,
            pw.halted.then_some(Reason::CongestionHalt),
            pw.sequence_fault.then_some(Reason::SequenceFault),
            pw.running_bfd().and_then(BfdSession::fault).map(|fault| match fault {
                BfdFault::Waiting => Reason::BfdWaiting,
                BfdFault::Receive => Reason::BfdTimeout,
                BfdFault::Transmit => Reason::BfdFarDown,
            }),
        ];
        Verdict::of(local.into_iter().flatten().chain(Reason::reported_in(pw.remote_status)))
    }

    fn circuit_fault(&self, pw: &Pw) -> Option<Reason> {
        if !self.link_is_up(pw.port) {
            return Some(Reason::PortDown);
        }
        let (Some(lmi), CircuitId::Dlci(dlci)) = (&self.ports[pw.port].lmi, pw.circuit) else {
            return None;
        };
        match lmi.peer_pvc(dlci) {
            _ if lmi.has_failed() => Some(Reason::LmiDown),
            PeerPvc::Inactive => Some(Reason::PvcInactive),
            PeerPvc::Missing => Some(Reason::PvcMissing),
            PeerPvc::Active | PeerPvc::Unknown => None,
        }
    }

    pub(super) fn tunnel_fault(&self, tunnel: usize) -> Option<Reason> {
        let tunnel = &self.tunnels[tunnel];
        match tunnel.routing {
            Routing::NoRoute => Some(Reason::NoRoute),
            Routing::NoLabel => Some(Reason::NoTunnelLabel),
            Routing::Through(port) if !self.link_is_up(port) => Some(Reason::TunnelDown),
            Routing::Through(_) => (!tunnel.resolved).then_some(Reason::NoNextHop),
        }
    }
}

fn lmi_port(port: &config::Port, pws: &[u32], config: &Config) -> Option<Box<LmiPort>> {
    let settings = port.lmi?;
    let pw = |&index: &u32| &config.pseudowires[index as usize];
    let pvc = |index: &u32| match pw(index).circuit {
        CircuitId::Dlci(dlci) => Some((dlci, *index)),
        _ => None,
    };
    let frame_limit = Lmi::frame_limit(pws.iter().map(|index| pw(index).mtu));
    Some(Box::new(LmiPort::new(
        settings,
        port.address_length,
        frame_limit,
        pws.iter().filter_map(pvc).collect(),
    )))
}

/// Replies come back over the pseudowire, so a PE without an IPv4 address can still ping.
fn own_address(tunnel: &config::Tunnel, port: &config::Port) -> Ipv4Addr {
    let source = match tunnel.encap {
        Encap::Ip(_, ends) => Some(ends.local),
        Encap::Mpls => None,
    };
    let mut candidates = source.into_iter().chain(port.addresses.iter().map(|prefix| prefix.addr()));
    let ipv4 =
        candidates.find_map(|address| if let IpAddr::V4(address) = address { Some(address) } else { None });
    ipv4.unwrap_or(Ipv4Addr::LOCALHOST)
}
