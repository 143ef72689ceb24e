//! The handlers of the `reload`, `restart` and `ping` requests. Each runs on the client's thread, asks
//! the control thread to act, and waits for the result.
//!
//! A *connection* is a cross-connect between two circuits, or between two pseudowires, which are its
//! *segments*.
//!
//! A *sequence fault* stops a pseudowire with `unexpected_sequence: fault` when a numbered packet arrives
//! although sequencing is off.

use std::thread;
use std::time::{Duration, Instant};

use fwd_core::control::{PingError, Reason, ReturnCode};

use super::context::RequestContext;
use super::rows::{Probe, ProbeReply, Restart, State};
use crate::control::{Refusal, ReloadOptions};

/// How long `restart` waits for the pseudowire to forward again.
const RESTART_TIMEOUT: Duration = Duration::from_secs(2);

/// Reloads the configuration file, and sends a row for each problem and each change.
pub(super) fn reload(options: ReloadOptions, context: &mut RequestContext) -> Result<(), Refusal> {
    let (lines, result) = context.reload(options)?;
    lines.iter().try_for_each(|line| context.send(line))?;
    result
}

/// Resumes a pseudowire that was stopped by congestion, a sequence fault or the check of its far end, and has
/// LDP signal it, or a connection's segments, again if unbound. Waits until both the worker and the control
/// plane have cleared the stop.
pub(super) fn restart(name: &str, context: &mut RequestContext) -> Result<(), Refusal> {
    let (xc, ()) = context.cross_connect("pseudowire", name, |_| Some(()))?;
    let before = context.state.tables.state_of(xc);
    let held = [(before.is_halted, Reason::CongestionHalt), (before.is_faulted, Reason::SequenceFault)];
    if before.is_stopped() {
        context.call(move |controller| controller.restart(xc))?;
        tracing::info!(pw = ?name, "restarting on request");
    }
    context.call(move |controller| controller.signal_again(xc))?;
    let accepted = context.call(move |controller| controller.accept_far_end(xc))?;
    accepted.iter().for_each(|_| tracing::warn!(pw = ?name, "accepting any far end on request"));
    let deadline = Instant::now() + RESTART_TIMEOUT;
    let fault = loop {
        let is_stopped = context.state.tables.state_of(xc).is_stopped();
        let fault = context.call(move |controller| controller.oam.cross_connect(xc).fault)?;
        let reason = fault.as_ref().map(|fault| &fault.reason);
        if !is_stopped && !matches!(reason, Some(Reason::CongestionHalt | Reason::SequenceFault)) {
            break fault;
        }
        if Instant::now() > deadline {
            let why = reason.map(|reason| format!(": {reason}")).unwrap_or_default();
            return Err(Refusal::failed(format_args!("{name:?} has stopped again at once{why}")));
        }
        thread::sleep(Duration::from_millis(1));
    };
    let lifted = held.into_iter().filter_map(|(was, reason)| was.then_some(reason)).chain(accepted);
    let lifted = lifted.map(|reason| reason.code().into()).collect();
    let state = State::of_cross_connect(&context.state.model.cross_connects[xc], fault.as_ref());
    context.send(&Restart { name: name.into(), lifted, state })
}

/// Sends one LSP ping on a pseudowire, and answers with the reply, if any, and the pseudowire's state.
pub(super) fn ping(name: &str, timeout_ms: u16, context: &mut RequestContext) -> Result<(), Refusal> {
    let ((xc, pw), timeout) = (context.pseudowire(name)?, Duration::from_millis(timeout_ms.into()));
    let outcome =
        context.call(move |controller| controller.start_ping(pw, timeout))?.map_err(|error| Refusal {
            bad_request: matches!(error, PingError::NoChannel | PingError::NotMpls),
            message: format!("cannot ping {name:?}: {error}"),
        })?;
    let reply = outcome.recv().map_err(|_| Refusal::stopping())?.map(|(round_trip, code)| ProbeReply {
        seconds: round_trip.as_secs_f64(),
        return_code: code.0,
        problem: (code != ReturnCode::EGRESS).then(|| code.to_string()),
    });
    let fault = context.call(move |controller| controller.oam.cross_connect(xc).fault)?;
    context.send(&Probe { reply, state: State::of(fault.as_ref().map(|fault| &fault.reason)) })
}
