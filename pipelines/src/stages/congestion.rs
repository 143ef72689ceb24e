//! Congestion: watches a pseudowire's arrivals, and tells the other direction what it finds.

use fwd_core::config::{Pseudowire, UnexpectedSequence};
use fwd_core::pw_state::congestion::{Monitor, WINDOW};

use super::Context;
use super::sequence::Arrival;
use crate::counters::Account;
use crate::timers::{Alarm, Timer};
use crate::{Io, PwState};

#[derive(Debug)]
pub(crate) struct Watch {
    monitor: Option<Monitor>,
    faults_on_sequence: bool,
    pub(crate) state: PwState,
    pub(crate) alarm: Alarm,
}

impl Watch {
    pub(crate) fn of(pw: &Pseudowire) -> Option<Self> {
        let faults_on_sequence = pw.unexpected_sequence == UnexpectedSequence::Fault;
        (faults_on_sequence || pw.congestion.is_some()).then(|| Self {
            monitor: pw.congestion.map(Monitor::new),
            faults_on_sequence,
            state: PwState::default(),
            alarm: Alarm::default(),
        })
    }

    #[inline]
    pub(crate) fn observe<I: Io>(&mut self, arrival: Arrival, account: Account, cx: &mut Context<I>) {
        match (arrival, &mut self.monitor) {
            (Arrival::After { lost }, Some(monitor)) => {
                monitor.record(lost);
                if !self.alarm.is_set() {
                    cx.timers.set(
                        &mut self.alarm,
                        Timer::LossWindow { slot: account.slot() },
                        cx.now + WINDOW,
                    );
                }
            }
            (Arrival::Unexpected, _) if self.faults_on_sequence => self.publish(true, account, cx),
            _ => {}
        }
    }

    pub(crate) fn close_window<I: Io>(&mut self, account: Account, cx: &mut Context<I>) {
        if let Some(next) = self.monitor.as_mut().and_then(|monitor| monitor.close_window(cx.now)) {
            cx.timers.set(&mut self.alarm, Timer::LossWindow { slot: account.slot() }, next);
        }
        self.publish(self.state.is_faulted, account, cx);
    }

    /// Gives its findings to a `successor` with the same settings, or else withdraws them.
    pub(crate) fn hand_over<I: Io>(
        &mut self,
        successor: Option<&mut Self>,
        account: Account,
        cx: &mut Context<I>,
    ) {
        let settings =
            |watch: &Self| (watch.monitor.as_ref().map(Monitor::settings), watch.faults_on_sequence);
        if let Some(successor) = successor.filter(|successor| settings(successor) == settings(self)) {
            return std::mem::swap(self, successor);
        }
        cx.timers.cancel(&mut self.alarm, Timer::LossWindow { slot: account.slot() });
        self.monitor = None;
        self.publish(false, account, cx);
    }

    /// Lifts a halt and a sequence fault.
    pub(crate) fn restart<I: Io>(&mut self, account: Account, cx: &mut Context<I>) {
        self.monitor.iter_mut().for_each(Monitor::restart);
        self.publish(false, account, cx);
    }

    fn publish<I: Io>(&mut self, is_faulted: bool, account: Account, cx: &mut Context<I>) {
        let state = PwState {
            is_congested: self.monitor.as_ref().is_some_and(Monitor::is_congested),
            is_halted: self.monitor.as_ref().is_some_and(Monitor::is_halted),
            is_faulted,
        };
        if state != self.state {
            cx.out.incidents(account).halts.add((state.is_halted && !self.state.is_halted).into());
            cx.out.shared.publish(account.slot(), state);
            self.state = state;
        }
    }
}
