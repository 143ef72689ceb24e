//! `watch`: the stream behind `pwfwd top`. After the first round it tells only of what has changed.

use std::time::{Duration, Instant};

use pipelines::Direction;
use serde::{Deserialize, Serialize};

use super::session::Session;
use crate::control::Refusal;
use crate::state::RuntimeState;

const PERIOD: Duration = Duration::from_secs(1);

/// Ports and pseudowires share one numbering, in the order in which they are added.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum WatchEvent {
    Port(String),
    /// Its name, and its port's number.
    Pseudowire(String, usize),
    /// Counters, and why it is down.
    Changed(usize, Counts, Option<String>),
    /// Ends a round: when it was read, and each worker's CPU and busy time. All are in seconds.
    Round(f64, Vec<(usize, f64)>),
}

/// Frames and octets from the circuit or device, the same towards it, and drops.
pub(crate) type Counts = [u64; 5];

pub(super) fn watch(session: &mut Session) -> Result<(), Refusal> {
    let state = session.state.clone();
    let (config, started) = (&*state.config, Instant::now());
    // What a reload has left vacant gets no number.
    let ports: Vec<_> = (0..config.ports.len()).filter(|&port| !config.ports[port].is_vacant()).collect();
    let pws: Vec<_> =
        (0..config.pseudowires.len()).filter(|&pw| !config.pseudowires[pw].is_vacant()).collect();
    let rank = |indices: &[usize], index| indices.partition_point(|&other| other < index);
    ports.iter().try_for_each(|&port| session.send(&WatchEvent::Port(config.ports[port].name.clone())))?;
    for pw in pws.iter().map(|&pw| &config.pseudowires[pw]) {
        session.send(&WatchEvent::Pseudowire(pw.name.clone(), rank(&ports, pw.port)))?;
    }

    let mut told = vec![(Counts::default(), None); ports.len() + pws.len()];
    loop {
        // Read in one go, so that a slow client does not skew the rates.
        let began = Instant::now();
        let loads = state.live.iter().flat_map(|live| &live.loads);
        let loads = loads.map(|load| (load.cpu, load.busy().as_secs_f64())).collect();
        let mut now = read(&state, &ports, &pws);
        session.ask_each(
            pws.iter().copied().filter(|&pw| !state.is_up(pw)),
            |controller, pw| controller.supervisor.pseudowire(pw).reason.map(|reason| reason.code()),
            |_, pw, reason| {
                now[ports.len() + rank(&pws, pw)].1 = reason;
                Ok(())
            },
        )?;
        for (number, (now, _)) in now.iter().zip(&told).enumerate().filter(|(_, (now, told))| now != told) {
            session.send(&WatchEvent::Changed(number, now.0, now.1.map(String::from)))?;
        }
        told = now;
        session.send(&WatchEvent::Round((began - started).as_secs_f64(), loads))?;
        session.pause(PERIOD.saturating_sub(began.elapsed()))?;
    }
}

fn read(state: &RuntimeState, ports: &[usize], pws: &[usize]) -> Vec<(Counts, Option<&'static str>)> {
    let dataplane = &state.dataplane;
    let ports = ports.iter().map(|&port| {
        let totals = dataplane.port_totals(port);
        let drops = totals.drops().map(|(_, count)| count).sum();
        let counts = [totals.rx_packets, totals.rx_bytes, totals.tx_packets, totals.tx_bytes, drops];
        (counts, (!state.link_is_up(port)).then_some("no link"))
    });
    let pseudowires = pws.iter().map(|&pw| {
        let [encap, decap] = [Direction::Encap, Direction::Decap].map(|way| dataplane.pw_totals(pw, way));
        let drops = encap.drops().chain(decap.drops()).map(|(_, count)| count).sum();
        ([encap.packets, encap.bytes, decap.packets, decap.bytes, drops], None)
    });
    ports.chain(pseudowires).collect()
}
