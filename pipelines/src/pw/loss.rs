//! Watches the sequence numbers that arrive on a pseudowire for loss, and for numbers that should not be
//! there.
//!
//! What it finds is published as a [`PwState`]. The other direction reads that to set BECN or to stop, and
//! the control thread reads it to take the pseudowire down.

use fwd_core::model::{Pw, UnexpectedSequence};
use fwd_core::pw_state::congestion::{Monitor, WINDOW};

use super::sequence::Arrival;
use crate::context::{Context, SlotKey};
use crate::driver::Driver;
use crate::flags::PwState;
use crate::handle::SlotId;
use crate::timers::{Timer, Timers};
use fwd_core::hint::cold_path;
use fwd_core::pw_state::Nanos;

/// Returns whether `pw` has settings that need a [`LossMonitor`].
pub(crate) fn monitors_loss(pw: &Pw) -> bool {
    pw.unexpected_sequence == UnexpectedSequence::Fault || pw.congestion.is_some()
}

#[derive(Debug)]
pub(crate) struct LossMonitor {
    /// This is `None` if the pseudowire has no `congestion` settings.
    congestion: Option<Monitor>,
    faults_on_sequence: bool,
    /// The state that was last published.
    state: PwState,
}

impl LossMonitor {
    /// Returns `None` for a pseudowire that needs no monitor.
    pub(super) fn new(pw: &Pw) -> Option<Self> {
        monitors_loss(pw).then(|| Self {
            congestion: pw.congestion.map(Monitor::new),
            faults_on_sequence: pw.unexpected_sequence == UnexpectedSequence::Fault,
            state: PwState::default(),
        })
    }

    #[inline]
    pub(super) fn record<D: Driver>(&mut self, arrival: Arrival, key: SlotKey, cx: &mut Context<D>) {
        match arrival {
            Arrival::InOrder { lost } => self.record_in_order(lost, key.slot, &mut cx.timers, cx.now),
            Arrival::Unexpected if self.faults_on_sequence => self.publish(true, key, cx),
            _ => {}
        }
    }

    /// Records a packet of `slot` that has arrived in order, after a gap of `lost` numbers.
    #[inline(always)]
    pub(crate) fn record_in_order(&mut self, lost: u32, slot: SlotId, timers: &mut Timers, now: Nanos) {
        let Some(monitor) = &mut self.congestion else { return };
        monitor.record(lost);
        if !timers.is_running(Timer::LossWindow(slot)) {
            cold_path();
            timers.set(Timer::LossWindow(slot), now + WINDOW);
        }
    }

    /// Records `count` further packets of the current window, which have arrived without a gap.
    pub(crate) fn add_arrivals(&mut self, count: u32) {
        self.congestion.iter_mut().for_each(|monitor| monitor.record_without_loss(count));
    }

    #[inline(always)]
    pub(crate) fn state(&self) -> PwState {
        self.state
    }

    /// Evaluates the window that has just ended.
    pub(crate) fn close_window<D: Driver>(&mut self, key: SlotKey, cx: &mut Context<D>) {
        if let Some(next) = self.congestion.as_mut().and_then(|monitor| monitor.close_window(cx.now)) {
            cx.timers.set(Timer::LossWindow(key.slot), next);
        }
        self.publish(self.state.is_faulted, key, cx);
    }

    /// Ends a congestion halt and a sequence fault.
    pub(crate) fn restart<D: Driver>(&mut self, key: SlotKey, cx: &mut Context<D>) {
        self.congestion.iter_mut().for_each(Monitor::restart);
        self.publish(false, key, cx);
    }

    /// Moves the measurements to a `successor` that has the same settings. Without one, publishes that
    /// nothing is wrong any more.
    pub(super) fn pass_state_to<D: Driver>(
        &mut self,
        successor: Option<&mut Self>,
        key: SlotKey,
        cx: &mut Context<D>,
    ) {
        let settings =
            |monitor: &Self| (monitor.congestion.as_ref().map(Monitor::settings), monitor.faults_on_sequence);
        if let Some(successor) = successor.filter(|successor| settings(successor) == settings(self)) {
            return std::mem::swap(self, successor);
        }
        cx.timers.cancel(Timer::LossWindow(key.slot));
        self.congestion = None;
        self.publish(false, key, cx);
    }

    fn publish<D: Driver>(&mut self, is_faulted: bool, key: SlotKey, cx: &mut Context<D>) {
        let state = PwState {
            is_congested: self.congestion.as_ref().is_some_and(Monitor::is_congested),
            is_halted: self.congestion.as_ref().is_some_and(Monitor::is_halted),
            is_faulted,
        };
        if state != self.state {
            cx.out.errors(key.stats).halts.add((state.is_halted && !self.state.is_halted).into());
            cx.flags.set_pw_state(key.stats.direction().xc, state);
            self.state = state;
        }
    }
}
