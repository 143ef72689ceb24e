//! What earlier releases made public and the workspace no longer uses. It keeps their users' code working.
//!
//! Most items are aliases. [`Reload`] and [`Supervisor`] are adapters: they take a [`Config`] and bare
//! indices, as they were released, and pass the work to [`ReloadPlan`] and [`Oam`]. Each item is re-exported
//! from the module in which it was released.

#![allow(deprecated)]

use std::collections::HashMap;
use std::ops::Range;
use std::time::Duration;

use crate::config::{Config, Encap, NextHop, Pseudowire, Tunnel};
use crate::control::ldp::{PwBinding, PwSettings};
use crate::control::oam::{Oam, OamAction, PreparedReload};
use crate::control::{
    BfdState, ControlError, LmiView, PingError, PingId, PwIdentity, PwStatus, Reason, ReturnCode, Routing,
    Signalling,
};
use crate::model::{
    AcId, Demux, Device, Endpoint, EndpointRef, Id, Link, MacAddr, Port, PortId, Pw, PwFormat, PwId, Role,
    Side, Table, TunnelId, XcId,
};
use crate::payload::{CellAssembly, CellOutcome, Circuit, CircuitHeader, CircuitKeys, Spec};
use crate::reload::{Capacity, Change, Diff, ReloadPlan};
use crate::wire::atm::CELL_LEN;
use crate::wire::fixup::{Fixup, UdpV4Fixup};

#[deprecated(note = "use `wire::fixup::Fixup`")]
pub type Finisher = Fixup;

#[deprecated(note = "use `wire::fixup::UdpV4Fixup`")]
pub type UdpV4Finisher = UdpV4Fixup;

impl Fixup {
    #[deprecated(note = "use `apply`")]
    #[inline]
    pub fn finish(self, packet: &mut [u8]) {
        self.apply(packet);
    }

    #[deprecated(note = "use `as_udp_v4`")]
    pub fn of_udp_v4(self) -> Option<UdpV4Fixup> {
        self.as_udp_v4()
    }
}

impl UdpV4Fixup {
    #[deprecated(note = "use `apply`")]
    #[inline(always)]
    pub fn finish(self, headers: &mut [u8; Self::HEADERS_LEN], total: u16) {
        self.apply(headers, total);
    }
}

// A type alias would not let a `use` declaration name the variants, so a renamed enum is re-exported.
#[deprecated(note = "use `model::Demux`")]
pub use crate::model::Demux as Binding;

#[deprecated(note = "use `pw_state`")]
pub mod flow {
    pub use crate::pw_state::*;
}

#[deprecated(note = "use `payload::CellAssembly`")]
pub type Gathering = CellAssembly;

#[deprecated(note = "use `payload::CellOutcome`")]
pub type Gathered = CellOutcome;

impl Circuit {
    /// Returns the size of the header: its address octets, its tags, or its ATM header bits.
    #[deprecated(note = "a circuit's header is for its payload type alone to read")]
    pub fn width(self) -> u8 {
        match self.header {
            CircuitHeader::None => 0,
            CircuitHeader::Q922Two => 2,
            CircuitHeader::Q922Three => 3,
            CircuitHeader::Q922Four => 4,
            CircuitHeader::OneTag => 1,
            CircuitHeader::TwoTags => 2,
            CircuitHeader::Vp => 12,
            CircuitHeader::Vc => 28,
        }
    }

    /// Returns the circuit unchanged. The argument must be the width that it already has.
    #[deprecated(note = "it has no effect")]
    pub fn with_width(self, _width: u8) -> Self {
        self
    }
}

impl Spec {
    /// Returns whether a circuit of a framed type can have this [width](Circuit::width).
    #[deprecated(note = "a circuit's header is for its payload type alone to read")]
    pub const fn has_width(&self, width: u8) -> bool {
        match self.circuit_keys {
            CircuitKeys::None => width == 0,
            CircuitKeys::Dlci => matches!(width, 2..=4),
            CircuitKeys::OptionalVlans => width <= 2,
            CircuitKeys::Vlan => width == 1,
            CircuitKeys::Cells | CircuitKeys::Vc => false,
        }
    }
}

impl Port {
    /// Returns whether this entry only keeps the index of a port that a reload has removed.
    #[deprecated(note = "a `Model` has gaps in place of vacant entries")]
    pub fn is_vacant(&self) -> bool {
        self.name.is_empty()
    }
}

impl Pseudowire {
    /// Returns whether this entry only keeps the index of a pseudowire that a reload has removed.
    #[deprecated(note = "a `Model` has gaps in place of vacant entries")]
    pub fn is_vacant(&self) -> bool {
        self.name.is_empty()
    }
}

impl Pseudowire {
    /// Returns this item's pseudowire as the model has it, for callers that read none of its ids.
    fn to_model(&self) -> Pw {
        self.pw(XcId::new(0))
    }

    /// Returns the static pseudowire that has the labels of `binding`, and what LDP can change of `format`.
    fn with_binding(&self, binding: &PwBinding, format: PwFormat) -> Self {
        Self {
            binding: Demux::Labels { in_label: binding.in_label, out_label: binding.out_label },
            control_word: format.control_word,
            max_cells: format.max_cells,
            fragmentation: format.fragmentation,
            flow_label: format.flow_label,
            requested_vlan: format.requested_vlan,
            ..self.clone()
        }
    }
}

impl PwSettings {
    /// Returns what LDP is to offer for `pw`, or `None` unless `pw` has a `pw_id`.
    #[deprecated(note = "use `for_pw`")]
    pub fn of(config: &Config, pw: &Pseudowire) -> Option<Self> {
        let address_length = config.ports.get(pw.port)?.address_length;
        Self::terminating(&pw.cross_connect(XcId::new(0)), &pw.to_model(), address_length)
    }
}

impl PwBinding {
    /// Returns the static pseudowire that sends as was agreed for `pw`.
    #[deprecated(note = "use `tx_format`")]
    pub fn for_sending(&self, pw: &Pseudowire) -> Pseudowire {
        pw.with_binding(self, self.tx_format(pw.to_model().format))
    }

    /// Returns the static pseudowire that receives as was agreed for `pw`.
    #[deprecated(note = "use `rx_format`")]
    pub fn for_receiving(&self, pw: &Pseudowire) -> Pseudowire {
        pw.with_binding(self, self.rx_format(pw.to_model().format))
    }

    /// Returns what OAM is to know of this binding. It is `None` unless `pw` is one of the signalled
    /// pseudowires of `config`.
    #[deprecated(note = "use `to_signalling`")]
    pub fn signalling(&self, config: &Config, pw: &Pseudowire) -> Option<Signalling> {
        let Demux::Signalled { peer, pw_id } = pw.binding else { return None };
        let (local, pw_type) = (config.ldp.as_ref()?.router_id, pw.to_model().type_code);
        Some(self.signalling_with_fec(PwIdentity { local, remote: peer, pw_id, pw_type }))
    }
}

#[deprecated(note = "use `reload::Diff`")]
pub use crate::reload::Diff as Fate;

impl Diff {
    #[deprecated(note = "use `adds`")]
    pub fn is_newcomer(self) -> bool {
        self.adds()
    }
}

impl Capacity {
    #[deprecated(note = "use `for_model`")]
    pub fn of(config: &Config) -> Self {
        Self::new(config.ports.len(), config.pseudowires.len() + config.connections.len())
    }
}

/// A new configuration whose entries have the indices of the running one. Where a reload leaves an index
/// unused, the configuration has an entry with an empty name.
#[deprecated(note = "use `reload::ReloadPlan`")]
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Reload {
    pub config: Config,
    pub ports: Vec<Diff>,
    pub tunnels: Vec<Diff>,
    pub pseudowires: Vec<Diff>,
}

impl Reload {
    /// Aligns `file` with `running`, or lists every change that needs a restart.
    pub fn new(running: &Config, mut file: Config, capacity: Capacity) -> Result<Self, Vec<String>> {
        if !(running.connections.is_empty() && file.connections.is_empty()) {
            return Err(vec!["connections: `Reload` does not know them; use `ReloadPlan`".into()]);
        }
        let plan = ReloadPlan::new(&running.model(), file.model(), capacity)?;
        let model = &plan.model;
        file.ldp = model.ldp.clone();
        file.ports = align(&running.ports, file.ports, &model.ports, |port| &port.name);
        file.tunnels = align(&running.tunnels, file.tunnels, &model.tunnels, |tunnel| &tunnel.name);
        file.pseudowires =
            align(&running.pseudowires, file.pseudowires, &model.cross_connects, |xc| &xc.name);
        for (id, port) in model.ports.iter() {
            if let (Some(Device::Via(via)), Some(parent)) =
                (&mut file.ports[id.index()].device, port.parent())
            {
                via.port = parent.index();
            }
        }
        model
            .tunnels
            .iter()
            .for_each(|(id, tunnel)| file.tunnels[id.index()].port = tunnel.home_port.index());
        model.acs.values().for_each(|ac| file.pseudowires[ac.inbound.xc.index()].port = ac.port.index());
        model.pws.values().for_each(|pw| file.pseudowires[pw.inbound.xc.index()].tunnel = pw.tunnel.index());
        let (ports, tunnels, pseudowires) =
            (plan.ports.to_vec(), plan.tunnels.to_vec(), plan.cross_connects.to_vec());
        Ok(Self { config: file, ports, tunnels, pseudowires })
    }

    /// Returns the same reload in the form that the rest of the workspace takes.
    #[doc(hidden)]
    pub fn to_plan(&self) -> ReloadPlan {
        ReloadPlan {
            model: self.config.model().into(),
            ports: self.ports.clone().into(),
            tunnels: self.tunnels.clone().into(),
            cross_connects: self.pseudowires.clone().into(),
        }
    }

    /// Lists the changes to settings, then to ports, to tunnels and to pseudowires.
    pub fn changes(&self, running: &Config) -> Vec<Change> {
        self.to_plan().changes(&running.model())
    }

    /// Returns `running` with the ports and pseudowires that stop made vacant, or `None` if none stops.
    pub fn interim(&self, running: &Config) -> Option<Config> {
        fn vacate_stopped<T: ConfigEntry>(entries: &mut [T], diffs: &[Diff]) {
            entries
                .iter_mut()
                .zip(diffs)
                .filter(|(_, diff)| diff.stops())
                .for_each(|(entry, _)| entry.vacate());
        }
        self.ports.iter().chain(&self.pseudowires).any(|diff| diff.stops()).then(|| {
            let mut interim = running.clone();
            vacate_stopped(&mut interim.ports, &self.ports);
            vacate_stopped(&mut interim.pseudowires, &self.pseudowires);
            interim
        })
    }
}

/// Puts each entry of `file` at the index that its name has in `table`. A gap gets a vacant entry.
fn align<I: Id, M, T: ConfigEntry>(
    running: &[T],
    file: Vec<T>,
    table: &Table<I, M>,
    name: fn(&M) -> &String,
) -> Vec<T> {
    let mut by_name: HashMap<_, _> = file.into_iter().map(|entry| (entry.name().to_owned(), entry)).collect();
    let entry = |index| {
        table.get(I::new(index)).and_then(|entry| by_name.remove(name(entry))).unwrap_or_else(|| {
            let mut vacant = running[index].clone();
            vacant.vacate();
            vacant
        })
    };
    (0..table.id_count()).map(entry).collect()
}

/// A port, tunnel or pseudowire of a [`Reload`]'s configuration.
trait ConfigEntry: Clone {
    fn name(&self) -> &str;

    /// Empties the name, and removes whatever would claim a device, an address or a label.
    fn vacate(&mut self);
}

impl ConfigEntry for Port {
    fn name(&self) -> &str {
        &self.name
    }

    fn vacate(&mut self) {
        (self.name, self.addresses) = Default::default();
        (self.device, self.lcore, self.lmi, self.shape) = (None, None, None, None);
        (self.link, self.role, self.queues) = (Link::Hdlc, Role::Customer, 1);
    }
}

impl ConfigEntry for Tunnel {
    fn name(&self) -> &str {
        &self.name
    }

    fn vacate(&mut self) {
        (self.name, self.labels, self.peer) = Default::default();
        (self.next_hop, self.encap) = (NextHop::Mac(MacAddr::default()), Encap::Mpls);
    }
}

impl ConfigEntry for Pseudowire {
    fn name(&self) -> &str {
        &self.name
    }

    fn vacate(&mut self) {
        (self.name, self.mtu, self.fragmentation, self.congestion, self.bfd) = Default::default();
        self.binding = Demux::Labels { in_label: 0, out_label: 0 };
    }
}

/// Which directions of a pseudowire forward customers' frames.
#[deprecated(note = "`OamAction::SetForwarding` has a flag for each direction")]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Gates {
    pub encap: bool,
    pub decap: bool,
}

impl Gates {
    pub const OPEN: Self = Self { encap: true, decap: true };
}

/// An [`OamAction`] whose ports and pseudowires are indices into the configuration.
#[deprecated(note = "use `control::oam::OamAction`")]
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    SendLmi { port: usize, frame: Vec<u8> },
    SendChannel { pw: usize, message: Vec<u8>, pw_ttl_one: bool },
    SendCell { port: usize, cell: [u8; CELL_LEN] },
    SetGates { pw: usize, gates: Gates },
    StateChanged { pw: usize, reason: Option<Reason> },
    BfdChanged { pw: usize, is_up: bool },
    LocalStatusChanged { pw: usize, status: PwStatus },
    PingReply { id: PingId, round_trip: Duration, code: ReturnCode },
    PingTimeout { id: PingId },
}

#[deprecated(note = "use `control::oam::CrossConnectView`")]
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PwView {
    /// Why the pseudowire is down. With `None`, it is up.
    pub reason: Option<Reason>,
    pub gates: Gates,
    pub local_status: PwStatus,
    pub remote_status: PwStatus,
    /// This is `None` where BFD does not run.
    pub bfd: Option<BfdState>,
}

#[deprecated(note = "use `control::oam::PreparedReload`")]
#[derive(Debug)]
pub struct Blueprint {
    plan: ReloadPlan,
    prepared: PreparedReload,
}

impl Blueprint {
    pub fn new(reload: &Reload) -> Self {
        let plan = reload.to_plan();
        Self { prepared: PreparedReload::new(&plan), plan }
    }
}

/// An [`Oam`] for the pseudowires of a configuration. It ignores connections. Each method does what that of
/// [`Oam`] does, with indices into the configuration in place of ids.
#[deprecated(note = "use `control::oam::Oam`")]
#[derive(Debug)]
pub struct Supervisor(Oam);

impl Supervisor {
    pub fn new(config: &Config, now: Duration, seed: u64) -> Self {
        Self(Oam::new(&config.model_with(&config.pseudowires), now, seed))
    }

    pub fn for_replay(config: &Config) -> Self {
        Self(Oam::for_replay(&config.model_with(&config.pseudowires)))
    }

    pub fn set_epoch(&mut self, epoch: Duration) {
        self.0.set_epoch(epoch);
    }

    pub fn poll_action(&mut self) -> Option<Action> {
        Some(match self.0.poll_action()? {
            OamAction::SendLmi { port, frame } => Action::SendLmi { port: port.index(), frame },
            OamAction::SendCell { port, cell } => Action::SendCell { port: port.index(), cell },
            OamAction::SendChannel { pw, message, pw_ttl_one } => {
                Action::SendChannel { pw: pw.index(), message, pw_ttl_one }
            }
            OamAction::SetForwarding { xc, forwards: [encap, decap] } => {
                Action::SetGates { pw: xc.index(), gates: Gates { encap, decap } }
            }
            OamAction::StateChanged { xc, fault } => {
                Action::StateChanged { pw: xc.index(), reason: fault.map(|fault| fault.reason) }
            }
            OamAction::BfdChanged { pw, is_up } => Action::BfdChanged { pw: pw.index(), is_up },
            OamAction::LocalStatusChanged { pw, status } => {
                Action::LocalStatusChanged { pw: pw.index(), status }
            }
            OamAction::PingReply { id, round_trip, code } => Action::PingReply { id, round_trip, code },
            OamAction::PingTimeout { id } => Action::PingTimeout { id },
        })
    }

    pub fn deadline(&self) -> Option<Duration> {
        self.0.deadline()
    }

    pub fn handle_timeout(&mut self, now: Duration) {
        self.0.handle_timeout(now);
    }

    pub fn receive_lmi(&mut self, port: usize, frame: &[u8], now: Duration) -> Result<(), ControlError> {
        self.0.receive_lmi(PortId::new(port), frame, now)
    }

    pub fn receive_channel(&mut self, pw: usize, message: &[u8], now: Duration) -> Result<(), ControlError> {
        self.0.receive_channel(PwId::new(pw), message, now)
    }

    pub fn ping(&mut self, pw: usize, timeout: Duration, now: Duration) -> Result<PingId, PingError> {
        self.0.ping(PwId::new(pw), timeout, now)
    }

    pub fn set_link(&mut self, port: usize, up: bool, now: Duration) {
        self.0.set_link(PortId::new(port), up, now);
    }

    pub fn set_next_hop(&mut self, tunnel: usize, resolved: bool) {
        self.0.set_next_hop(TunnelId::new(tunnel), resolved);
    }

    pub fn set_routing(&mut self, tunnel: usize, routing: Routing) {
        self.0.set_routing(TunnelId::new(tunnel), routing);
    }

    pub fn set_congestion_halt(&mut self, pw: usize, halted: bool, now: Duration) {
        self.0.set_congestion_halt(PwId::new(pw), halted, now);
    }

    pub fn sequence_fault(&mut self, pw: usize, now: Duration) {
        self.0.set_sequence_fault(PwId::new(pw), now);
    }

    pub fn restart(&mut self, pw: usize, now: Duration) -> bool {
        self.0.restart(PwId::new(pw), now)
    }

    pub fn set_signalling(&mut self, pw: usize, signalling: Signalling, remote: PwStatus, now: Duration) {
        let own_fec = if let Signalling::Bound { fec, .. } = signalling { Some(fec) } else { None };
        self.0.set_signalling(PwId::new(pw), signalling, own_fec, remote, now);
    }

    pub fn pseudowire(&self, pw: usize) -> PwView {
        let view = self.0.cross_connect(XcId::new(pw));
        let (circuit, pseudowire) = (view.end(Side::A), view.end(Side::B));
        PwView {
            gates: Gates { encap: circuit.forwards, decap: pseudowire.forwards },
            local_status: pseudowire.local_status,
            remote_status: pseudowire.remote_status,
            bfd: pseudowire.bfd,
            reason: view.fault.map(|fault| fault.reason),
        }
    }

    pub fn tunnel_fault(&self, tunnel: usize) -> Option<Reason> {
        self.0.tunnel_fault(TunnelId::new(tunnel))
    }

    pub fn lmi(&self, port: usize, pvcs: Range<usize>) -> Option<LmiView> {
        self.0.lmi(PortId::new(port), pvcs)
    }

    /// Calls [`Oam::remove_with_final_status`], and returns whether there was a message to send.
    pub fn dismiss(&mut self, pw: usize) -> bool {
        self.0.remove_with_final_status(XcId::new(pw)) > 0
    }

    /// Calls [`Oam::remove`].
    pub fn withdraw(&mut self, pw: usize) {
        self.0.remove(XcId::new(pw));
    }

    /// Calls [`Oam::reconfigure`] for the reload that `blueprint` was made from.
    pub fn reconfigure(&mut self, _reload: &Reload, blueprint: &mut Blueprint, now: Duration) {
        self.0.reconfigure(&blueprint.plan, &mut blueprint.prepared, now);
    }

    /// Does what [`Oam::set_cross_connect`] does.
    pub fn admit(&mut self, pw: usize, settings: &Pseudowire, now: Duration) {
        let xc = XcId::new(pw);
        let (circuit, pseudowire) = (settings.ac(xc), settings.pw(xc));
        let a = (Endpoint::Ac(AcId::new(pw)), EndpointRef::Ac(&circuit));
        self.0.set_ends(xc, [a, (Endpoint::Pw(PwId::new(pw)), EndpointRef::Pw(&pseudowire))], None, now);
    }
}
