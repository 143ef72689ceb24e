//! An audited PE that a fuzz input drives. The input gives it frames, and between its bursts it lets time
//! pass, makes buffers and queues run short, and does what the control plane does.

use std::sync::Arc;

use fwd_core::model::{
    Demux, Dialect, DirectionId, EndpointRef, Id, MacAddr, PortId, PwType, TunnelId, XcId,
};
use fwd_core::pw_state::nanos;
use fwd_core::reload::{Diff, ReloadPlan};
use pipelines::{CaptureReader, CaptureTarget, Op};

use crate::audit::Audited;
use crate::harness::*;
use crate::scenario::{End, Scenario};
use crate::script::Step;
use crate::setup::*;
use crate::wire::*;

pub(super) struct DrivenPe {
    audited: Audited,
    /// The frames that come in a row on one port wait in `burst`, and are then received together.
    port: usize,
    burst: Vec<Bytes>,
    captures: Vec<CaptureReader>,
    /// Whether anything but the passing of time has happened between its frames.
    pub(super) is_disturbed: bool,
}

impl DrivenPe {
    pub(super) fn new(scenario: &Scenario, end: End) -> Self {
        let audited = Audited::new(scenario, end);
        Self { audited, port: CORE, burst: Vec::new(), captures: Vec::new(), is_disturbed: false }
    }

    pub(super) fn queue(&mut self, port: usize, frames: Vec<Bytes>) {
        if port != self.port {
            self.flush();
        }
        self.port = port;
        self.burst.extend(frames);
    }

    /// Gives the PE the frames that are queued.
    pub(super) fn flush(&mut self) -> &mut Audited {
        self.audited.receive(self.port, &std::mem::take(&mut self.burst));
        self.captures.iter_mut().for_each(|reader| reader.drain().for_each(drop));
        &mut self.audited
    }

    /// Gives the PE the frames that are queued, waits until it is idle, and checks the audit's invariants.
    pub(super) fn finish(&mut self) -> &mut Audited {
        self.flush().check();
        &mut self.audited
    }

    /// Carries out a step whose first octet chooses what happens, and whose second chooses a direction.
    pub(super) fn disturb(&mut self, mut step: Step) {
        let directions = self.flush().pe.model().directions().count();
        let (what, direction) = (step.below(10), DirectionId::new(step.below(directions)));
        self.is_disturbed |= what > 1;
        // Each closure runs twice, once for the audit's replica, and so reads its own copy of `step`.
        let audited = &mut self.audited;
        match what {
            0 => audited.act(|pe| pe.wait(nanos({ step }.duration()).min(30 * SECOND))),
            1 => audited.act(|pe| pe.wake_after(nanos({ step }.duration()))),
            2 => audited.act(|pe| run_short(pe, step)),
            3 => audited.act(|pe| pe.execute(Op::SetForwarding { direction, is_open: { step }.flag() })),
            4 => audited.act(|pe| set_next_hop(pe, step)),
            5 => audited.act(|pe| pe.execute(Op::Restart { direction })),
            6 => audited.act(|pe| reload(pe, direction.xc, step)),
            7 => audited.act(|pe| send_channel(pe, direction, step)),
            8 if self.captures.is_empty() => {
                audited.act(|pe| self.captures.extend(start_capture(pe, direction.xc, step)))
            }
            _ => {}
        }
    }
}

/// Limits the devices, the pool and the queues. An octet of zero lifts its limit.
fn run_short(pe: &Pe, mut step: Step) {
    let mock = &mut *pe.mock();
    [mock.tx_limit, mock.pool_limit, mock.hand_off_limit, mock.punt_limit] =
        step.octets().map(|limit: u8| usize::from(limit).checked_sub(1));
}

fn set_next_hop(pe: &mut Pe, mut step: Step) {
    let (which, mac) = (step.below(3), step.flag().then_some(MacAddr(FAR_MAC)));
    pe.execute_on_all(|_| match which {
        2 => Op::SetSubportNextHop { port: PortId::new(CIRCUIT), mac },
        _ => Op::SetTunnelNextHop { tunnel: TunnelId::new(which), mac },
    });
}

/// Reloads the PE so that `xc` gets new slots. A pseudowire changes in place, with settings that a far PE's
/// signalling may change. A connection may also be rebuilt, since it has no sequence numbers to lose.
fn reload(pe: &mut Pe, xc: XcId, mut step: Step) {
    let mut plan = ReloadPlan::new(pe.model(), pe.model().clone(), pe.tables.capacity()).unwrap();
    let model = Arc::make_mut(&mut plan.model);
    plan.cross_connects[xc] = match model.cross_connects[xc].as_pseudowire() {
        Some((_, pw)) => {
            let (format, pw_type) = (&mut model.pws[pw].format, model.cross_connects[xc].pw_type);
            format.max_cells = format.max_cells.min(step.pick(&[u16::MAX, 1, 2]));
            format.requested_vlan = (step.flag() && pw_type == PwType::EthernetVlan).then_some(77);
            Diff::Changed
        }
        None => step.pick(&[Diff::Changed, Diff::Rebuilt]),
    };
    pe.carry_out(&mut plan);
}

/// Sends a message on the associated channel, if `direction` transmits on a pseudowire that has one.
fn send_channel(pe: &mut Pe, direction: DirectionId, mut step: Step) {
    let [_, EndpointRef::Pw(pw)] = pe.model().ends_of(direction) else { return };
    let first_octet = match pw.demux {
        Demux::L2tp(_) if pw.format.control_word => 0x80,
        Demux::Labels { .. } if pw.format.dialect == Dialect::Rfc => 0x10,
        _ => return,
    };
    let pw_ttl_one = step.flag();
    let message = pe.buffer(&cat![[first_octet, 0, 0, 7], step.0[..step.0.len().min(200)]]);
    pe.execute(Op::SendChannel { direction, message, pw_ttl_one });
}

fn start_capture(pe: &mut Pe, xc: XcId, mut step: Step) -> Vec<CaptureReader> {
    let target = match step.flag() {
        true => CaptureTarget::CrossConnect(xc),
        false => CaptureTarget::Port(PortId::new(step.below(pe.model().ports.id_count()))),
    };
    pe.start_capture(target, step.pick(&[65_535, 1, 20]), step.flag())
}
