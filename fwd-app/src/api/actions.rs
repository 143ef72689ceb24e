//! `reload`, `restart` and `ping`.

use std::thread;
use std::time::{Duration, Instant};

use fwd_core::control::{PingError, Reason, ReturnCode};

use super::rows::{Probe, ProbeReply, Restart, State};
use super::session::Session;
use crate::control::Refusal;

const RESTART_TIMEOUT: Duration = Duration::from_secs(2);

pub(super) fn reload(dry_run: bool, session: &mut Session) -> Result<(), Refusal> {
    let (lines, result) = session.reload(dry_run)?;
    lines.iter().try_for_each(|line| session.send(line))?;
    result
}

pub(super) fn restart(name: &str, session: &mut Session) -> Result<(), Refusal> {
    let pw = session.pseudowire(name)?;
    let before = session.state.dataplane.pw_state(pw);
    let held = [(before.is_halted, Reason::CongestionHalt), (before.is_faulted, Reason::SequenceFault)];
    if before.is_stopped() {
        session.ask(move |controller| controller.restart(pw))?;
        tracing::info!(pw = ?name, "restarting on request");
    }
    session.ask(move |controller| controller.signal_again(pw))?;
    let deadline = Instant::now() + RESTART_TIMEOUT;
    let reason = loop {
        let is_stopped = session.state.dataplane.pw_state(pw).is_stopped();
        let reason = session.ask(move |controller| controller.supervisor.pseudowire(pw).reason)?;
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
    session.send(&Restart { name: name.into(), lifted, state: State::of(reason.as_ref()) })
}

pub(super) fn ping(name: &str, timeout_ms: u16, session: &mut Session) -> Result<(), Refusal> {
    let (pw, timeout) = (session.pseudowire(name)?, Duration::from_millis(timeout_ms.into()));
    let outcome =
        session.ask(move |controller| controller.start_ping(pw, timeout))?.map_err(|error| Refusal {
            bad_request: matches!(error, PingError::NoChannel | PingError::NotMpls),
            message: format!("cannot ping {name:?}: {error}"),
        })?;
    let reply = outcome.recv().map_err(|_| Refusal::stopping())?.map(|(round_trip, code)| ProbeReply {
        seconds: round_trip.as_secs_f64(),
        return_code: code.0,
        problem: (code != ReturnCode::EGRESS).then(|| code.to_string()),
    });
    let reason = session.ask(move |controller| controller.supervisor.pseudowire(pw).reason)?;
    session.send(&Probe { reply, state: State::of(reason.as_ref()) })
}
