//! The OAM of a whole PE: its state, and the calls that tell it of links, tunnels, LMI and LDP.
//!
//! The other files of this folder add the associated channel (`channel`), reloads (`reload`), restarts
//! (`restart`), and the timers and updates that produce actions (`update`).
//!
//! A *sequence fault* stops a pseudowire with `unexpected_sequence: fault` when a numbered packet arrives
//! although sequencing is off.
//!
//! A *subport* is a port without a device, whose frames travel in UDP or GRE over the port that its `via`
//! names.

mod channel;
mod reload;
mod restart;
mod update;

use std::collections::{HashSet, VecDeque};
use std::ops::Range;
use std::time::Duration;

use fastrand::Rng;

pub use self::reload::PreparedReload;
use super::bfd::BfdSession;
use super::defects::{OperStatus, Reason};
use super::events::{ControlError, OamAction, Routing};
use super::oper_state::{OperState, PwState, Signalled, Topology};
use super::ping::Pings;
use super::record::Memory;
use super::status::StatusSender;
use super::timers::{Timers, jitter};
use super::view::{CrossConnectView, EndView, LmiView};
use super::walks::{Parent, Walks};
use crate::control::signalling::Signalling;
use crate::model::{AcId, DirectionId, Endpoint, Model, PortId, PwId, Side, Table, TunnelId, XcId};
use crate::wire::lsp_ping::PwIdentity;
use crate::wire::pw_status::PwStatus;

/// Decides the status of every cross-connect, and speaks the protocols that pass that status on.
///
/// After each call that takes `&mut self`, the caller drains [`poll_action`](Self::poll_action). It calls
/// [`handle_timeout`](Self::handle_timeout) once [`deadline`](Self::deadline) has come, but passes in the
/// messages that are waiting first, or a late wake-up would look like a silent peer. No call does more than a
/// bounded amount of work.
///
/// Actions report differences from a start in which every cross-connect is up and forwards, and every status
/// word is zero. A call that names an id which is not in use does nothing, since a reload may just have
/// removed the entry.
#[derive(Debug)]
pub struct Oam {
    state: OperState,
    /// In a replay, every cross-connect counts as up, and the OAM only answers LMI enquiries.
    is_replay: bool,
    random: Rng,
    /// The BFD discriminator of the pseudowire with id 0. Each other pseudowire adds its id to it.
    first_discriminator: u32,
    /// The discriminators that are derived from names instead. They all have the highest bit set.
    named_discriminators: HashSet<u32>,
    /// This is `None` unless the OAM keeps a record.
    memory: Option<Memory>,
    /// The time since 1970 at which `now` was zero.
    epoch: Duration,
    actions: VecDeque<OamAction>,
    walks: Walks,
    status_sender: StatusSender,
    pings: Pings,
    lmi_timers: Timers<PortId>,
    bfd_timers: Timers<PwId>,
    /// When the status that a far PE last sent in a status message expires.
    remote_status_timers: Timers<PwId>,
    /// When an ATM circuit's next AIS or RDI cell is due.
    atm_alarm_timers: Timers<AcId>,
    /// When a circuit that was suppressed for flapping is released.
    damping_timers: Timers<AcId>,
    /// When no LDP peer can be sending with a static pseudowire's label any more.
    label_timers: Timers<PwId>,
}

impl Oam {
    /// Starts the OAM for `model`. `seed` should differ from one start of the PE to the next.
    pub fn new(model: &Model, now: Duration, seed: u64) -> Self {
        Self::start(model, now, seed, None)
    }

    fn start(model: &Model, now: Duration, seed: u64, memory: Option<Memory>) -> Self {
        let mut this = Self { is_replay: false, ..Self::without_timers(model, now, seed, memory) };
        this.first_discriminator = this.random.u32(1..1 << 30);
        for (pw, settings) in model.pws.iter() {
            this.recall_labels(model, pw, true, now);
            this.start_bfd(pw, settings.bfd, now);
        }
        for port in model.ports.ids() {
            this.schedule_lmi(port);
            this.walks.start(Parent::Port(port));
        }
        // The walks over the ports reach every cross-connect but the stitched ones, which have no circuit.
        for pw in model.pws.ids().filter(|&pw| model.opposite_of(pw).pw().is_some()) {
            this.walks.start(Parent::Tunnel(model.pws[pw].tunnel));
        }
        this
    }

    /// Makes an OAM that only answers LMI enquiries, with every PVC active. It never has a deadline.
    pub fn for_replay(model: &Model) -> Self {
        Self::without_timers(model, Duration::ZERO, 0, None)
    }

    fn without_timers(model: &Model, now: Duration, seed: u64, memory: Option<Memory>) -> Self {
        let topology = Topology::new(model);
        let (acs, pws, cross_connects) = (Table::default(), Table::default(), Table::default());
        let mut random = Rng::with_seed(seed);
        let mut this = Self {
            state: OperState { topology, acs, pws, cross_connects },
            is_replay: true,
            first_discriminator: 0,
            named_discriminators: HashSet::new(),
            memory,
            epoch: Duration::ZERO,
            actions: VecDeque::new(),
            walks: Walks::default(),
            status_sender: StatusSender::new(model.pws.id_count()),
            pings: Pings::new(random.u32(..)),
            random,
            lmi_timers: Timers::default(),
            bfd_timers: Timers::default(),
            remote_status_timers: Timers::default(),
            atm_alarm_timers: Timers::default(),
            damping_timers: Timers::default(),
            label_timers: Timers::default(),
        };
        this.recall_lmi_ports(model);
        this.state
            .topology
            .ports
            .values_mut()
            .filter_map(|port| port.lmi.as_mut())
            .for_each(|lmi| lmi.start(now));
        for (xc, cross_connect) in model.cross_connects.iter() {
            this.insert(xc, [cross_connect.a, cross_connect.b].map(|end| (end, model.endpoint(end))));
        }
        this
    }

    /// Sets the time since 1970 at which `now` was zero. Only the timestamps in LSP pings use it.
    pub fn set_epoch(&mut self, epoch: Duration) {
        self.epoch = epoch;
    }

    pub fn poll_action(&mut self) -> Option<OamAction> {
        self.actions.pop_front()
    }

    /// Handles a frame from an LMI DLCI. `frame` includes its Q.922 address.
    pub fn receive_lmi(&mut self, port: PortId, frame: &[u8], now: Duration) -> Result<(), ControlError> {
        // The LMI is taken out of its port, so that it can ask this OAM for the Active bits of its answer.
        let state = self.state.topology.ports.get_mut(port);
        let mut lmi =
            state.and_then(|state| state.lmi.take()).ok_or(ControlError::Unexpected("LMI is off"))?;
        let old_fault = lmi.fault();
        let reaction = lmi.receive(frame, now, |pvc| self.is_active_without_lmi(pvc, port));
        let link_changed = lmi.fault() != old_fault;
        if let Some(memory) = self.memory.as_mut().filter(|_| lmi.has_heard() && !lmi.has_spoken) {
            lmi.has_spoken = true;
            memory.note_lmi(&self.state.topology.ports[port].name);
        }
        self.state.topology.ports[port].lmi = Some(lmi);

        let reaction = reaction.map_err(ControlError::Malformed)?;
        self.actions.extend(reaction.answer.map(|frame| OamAction::SendLmi { port, frame }));
        self.schedule_lmi(port);
        if link_changed || reaction.pvcs_changed {
            self.walks.start(Parent::Port(port));
        }
        Ok(())
    }

    /// Sets the link state of a port. That also affects its subports, and the tunnels that leave by it.
    pub fn set_link(&mut self, port: PortId, is_up: bool, now: Duration) {
        let topology = &mut self.state.topology;
        let Some(state) = topology.ports.get_mut(port).filter(|state| state.link_up != is_up) else { return };
        state.link_up = is_up;
        state.tunnels.iter().for_each(|&tunnel| self.walks.start(Parent::Tunnel(tunnel)));
        for port in state.subports.clone().into_iter().chain([port]) {
            let is_up = self.state.topology.link_is_up(port);
            match &mut self.state.topology.ports[port].lmi {
                Some(lmi) if is_up => lmi.start(now),
                Some(lmi) => lmi.stop(),
                None => {}
            }
            self.schedule_lmi(port);
            self.walks.start(Parent::Port(port));
        }
    }

    /// Sets whether the MAC address of a tunnel's next hop is known.
    pub fn set_next_hop(&mut self, tunnel: TunnelId, is_resolved: bool) {
        if let Some(state) = self.state.topology.tunnels.get_mut(tunnel)
            && std::mem::replace(&mut state.is_resolved, is_resolved) != is_resolved
        {
            self.walks.start(Parent::Tunnel(tunnel));
        }
    }

    pub fn set_routing(&mut self, tunnel: TunnelId, routing: Routing) {
        if self.state.topology.set_routing(tunnel, routing) {
            self.walks.start(Parent::Tunnel(tunnel));
        }
    }

    pub fn set_congestion_halt(&mut self, pw: PwId, is_halted: bool, now: Duration) {
        self.change_pw(pw, now, |state| state.is_halted = is_halted);
    }

    /// Holds a pseudowire down until [`restart`](Self::restart) is called.
    pub fn set_sequence_fault(&mut self, pw: PwId, now: Duration) {
        self.change_pw(pw, now, |state| state.has_sequence_fault = true);
    }

    /// Ends a pseudowire's congestion halt and its sequence fault. Returns whether it had either.
    pub fn restart(&mut self, pw: PwId, now: Duration) -> bool {
        let end_both = |state: &mut PwState| {
            std::mem::take(&mut state.is_halted) | std::mem::take(&mut state.has_sequence_fault)
        };
        self.change_pw(pw, now, end_both).unwrap_or(false)
    }

    /// Takes what LDP knows of a pseudowire. From the first call on, LDP carries its status.
    ///
    /// The far PE's status comes in the same call as the binding, so that a faulty pseudowire is not up in
    /// between. `ping_target` is the FEC of the pseudowire's last segment. A change of `signalling` restarts
    /// BFD.
    pub fn set_signalling(
        &mut self,
        pw: PwId,
        signalling: Signalling,
        ping_target: Option<PwIdentity>,
        remote_status: PwStatus,
        now: Duration,
    ) {
        let Some(state) = self.state.pws.get_mut(pw) else { return };
        let has_changed = state.signalling() != Some(&signalling);
        state.signalled = Some(Box::new(Signalled { signalling, ping_target }));
        if has_changed {
            state.bfd.iter_mut().for_each(|bfd| bfd.reset(now));
            self.schedule_bfd(pw);
            self.remote_status_timers.set(pw, None);
        }
        self.set_remote_status(pw, remote_status, now);
    }

    fn set_remote_status(&mut self, pw: PwId, status: PwStatus, now: Duration) {
        self.change_pw(pw, now, |state| state.remote_status = status);
    }

    /// Applies `change` to a pseudowire, if it exists, and then updates its cross-connect.
    fn change_pw<T>(&mut self, pw: PwId, now: Duration, change: impl FnOnce(&mut PwState) -> T) -> Option<T> {
        let state = self.state.pws.get_mut(pw)?;
        let (result, xc) = (change(state), state.inbound.xc);
        self.update(xc, now);
        Some(result)
    }

    /// Returns the state of a cross-connect at this moment. The actions may not have reported it yet.
    pub fn cross_connect(&self, xc: XcId) -> CrossConnectView {
        let status = self.status(xc);
        let view = |side: Side| {
            let end = self.state.cross_connects.get(xc).map(|state| state.ends[side as usize]);
            let pw = end.and_then(Endpoint::pw).map(|pw| &self.state.pws[pw]);
            let first_fault = |end| self.state.local_faults(end).chain(self.state.remote_faults(end)).next();
            EndView {
                reason: end.filter(|_| !self.is_replay).and_then(first_fault),
                forwards: status.end(side).forwards,
                local_status: status.end(side).local_status,
                remote_status: pw.map_or(PwStatus::FORWARDING, |pw| pw.remote_status),
                is_remote_status_known: pw.is_some_and(PwState::is_remote_status_known),
                lmi: end.and_then(Endpoint::ac).and_then(|ac| {
                    Some(
                        self.state.topology.ports.get(self.state.acs[ac].settings.port)?.lmi.as_ref()?.link(),
                    )
                }),
                bfd: pw.and_then(PwState::running_bfd).map(BfdSession::state),
            }
        };
        CrossConnectView { ends: Side::BOTH.map(view), fault: status.fault }
    }

    /// Returns why nothing can be sent into a tunnel, or `None` if it works.
    pub fn tunnel_fault(&self, tunnel: TunnelId) -> Option<Reason> {
        self.state.topology.tunnel_fault(tunnel)
    }

    /// Returns the state of a port's LMI, or `None` if it has none. A port may have very many PVCs, so `pvcs`
    /// gives the positions of those to list.
    pub fn lmi(&self, port: PortId, pvcs: Range<usize>) -> Option<LmiView> {
        Some(self.state.topology.ports.get(port)?.lmi.as_ref()?.view(pvcs, |pvc| self.is_active(pvc)))
    }

    fn status(&self, xc: XcId) -> OperStatus {
        if self.is_replay { OperStatus::UP } else { self.state.status(xc) }
    }

    /// Returns LMI's Active bit for the circuit whose frames take the direction `pvc`.
    fn is_active(&self, pvc: DirectionId) -> bool {
        self.status(pvc.xc).end(pvc.from).is_active()
    }

    /// Returns the Active bit of a PVC of `port` while that port's LMI is taken out of it. If the PVC is
    /// switched to another on the same port, its bit depends on that very LMI, so the other PVC's last fault
    /// stands in.
    fn is_active_without_lmi(&self, pvc: DirectionId, port: PortId) -> bool {
        let opposite =
            self.state.cross_connects.get(pvc.xc).and_then(|xc| xc.ends[pvc.from.opposite() as usize].ac());
        match opposite.map(|ac| &self.state.acs[ac]).filter(|ac| ac.settings.port == port) {
            Some(ac) => ac.last_fault.is_none() && !ac.damping.is_suppressed,
            None => self.is_active(pvc),
        }
    }

    fn schedule_lmi(&mut self, port: PortId) {
        let lmi = self.state.topology.ports.get(port).and_then(|state| state.lmi.as_ref());
        self.lmi_timers.set(port, lmi.and_then(|lmi| lmi.deadline()));
    }

    /// Returns a random delay that keeps periodic messages from all being due at once. It is up to a second
    /// on a PE with many cross-connects, and negligible on one with few.
    fn stagger(&mut self) -> Duration {
        let most = (100 * self.state.cross_connects.id_count() as u64).min(1_000_000);
        jitter(&mut self.random, Duration::from_micros(most))
    }
}
