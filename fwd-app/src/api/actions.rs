//! The handlers of the `reload`, `restart` and `ping` requests. Each runs on the connection's thread, asks
//! the control thread to act, and waits for the result.

use std::thread;
use std::time::{Duration, Instant};

use fwd_core::control::{PingError, Reason, ReturnCode};

use super::connection::Connection;
use super::rows::{Probe, ProbeReply, Restart, State};
use crate::control::Refusal;

/// How long `restart` waits for the pseudowire to forward again.
const RESTART_TIMEOUT: Duration = Duration::from_secs(2);

/// Reloads the configuration file, and sends a row for each problem and each change.
pub(super) fn reload(dry_run: bool, connection: &mut Connection) -> Result<(), Refusal> {
    let (lines, result) = connection.reload(dry_run)?;
    lines.iter().try_for_each(|line| connection.send(line))?;
    result
}

/// Resumes a pseudowire that was stopped by congestion or a sequence fault, and has LDP signal it again if it
/// is unbound. Waits until both the worker and the control plane have cleared the stop.
pub(super) fn restart(name: &str, connection: &mut Connection) -> Result<(), Refusal> {
    let pw = connection.pseudowire(name)?;
    let before = connection.state.dataplane.pw_state(pw);
    let held = [(before.is_halted, Reason::CongestionHalt), (before.is_faulted, Reason::SequenceFault)];
    if before.is_stopped() {
        connection.call(move |controller| controller.restart(pw))?;
        tracing::info!(pw = ?name, "restarting on request");
    }
    connection.call(move |controller| controller.signal_again(pw))?;
    let deadline = Instant::now() + RESTART_TIMEOUT;
    let reason = loop {
        let is_stopped = connection.state.dataplane.pw_state(pw).is_stopped();
        let reason = connection.call(move |controller| controller.supervisor.pseudowire(pw).reason)?;
        if !is_stopped && !matches!(reason, Some(Reason::CongestionHalt | Reason::SequenceFault)) {
            break reason;
        }
        if Instant::now() > deadline {
            let why = reason.map(|reason| format!(": {reason}")).unwrap_or_default();
            return Err(Refusal::failed(format_args!("{name:?} has stopped again at once{why}")));
        }
        thread::sleep(Duration::from_millis(1));
    };
    let lifted = held.iter().filter(|(was, _)| *was).map(|(_, reason)| reason.code().into()).collect();
    connection.send(&Restart { name: name.into(), lifted, state: State::of(reason.as_ref()) })
}

/// Sends one LSP ping on a pseudowire, and answers with the reply, if any, and the pseudowire's state.
pub(super) fn ping(name: &str, timeout_ms: u16, connection: &mut Connection) -> Result<(), Refusal> {
    let (pw, timeout) = (connection.pseudowire(name)?, Duration::from_millis(timeout_ms.into()));
    let outcome =
        connection.call(move |controller| controller.start_ping(pw, timeout))?.map_err(|error| Refusal {
            bad_request: matches!(error, PingError::NoChannel | PingError::NotMpls),
            message: format!("cannot ping {name:?}: {error}"),
        })?;
    let reply = outcome.recv().map_err(|_| Refusal::stopping())?.map(|(round_trip, code)| ProbeReply {
        seconds: round_trip.as_secs_f64(),
        return_code: code.0,
        problem: (code != ReturnCode::EGRESS).then(|| code.to_string()),
    });
    let reason = connection.call(move |controller| controller.supervisor.pseudowire(pw).reason)?;
    connection.send(&Probe { reply, state: State::of(reason.as_ref()) })
}
