//! The handler of the `watch` request, which streams the counters that `pwfwd top` shows.
//!
//! It first announces every port and pseudowire. Then, once a second, it sends a round: a row for each one
//! whose counters or state have changed, and a closing row with the workers' load.

use std::time::{Duration, Instant};

use pipelines::Direction;
use serde::{Deserialize, Serialize};

use super::connection::Connection;
use crate::control::Refusal;
use crate::state::RuntimeState;

const PERIOD: Duration = Duration::from_secs(1);

/// One row of the stream. Ports and pseudowires share one numbering, in the order of their announcement.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum WatchEvent {
    /// Announces a port by its name.
    Port(String),
    /// Announces a pseudowire by its name and its port's number.
    Pseudowire(String, usize),
    /// Gives a port's or a pseudowire's number, its new counters, and the reason if it is down.
    Changed(usize, Counts, Option<String>),
    /// Ends a round. It has the time since the stream began, and each worker's CPU and total busy time. Times
    /// are in seconds.
    Round(f64, Vec<(usize, f64)>),
}

/// The frames and octets received from a circuit or a device, the frames and octets sent to it, and the
/// drops.
pub(crate) type Counts = [u64; 5];

/// Streams rounds until the client disconnects, the PE stops or a reload happens.
pub(super) fn watch(connection: &mut Connection) -> Result<(), Refusal> {
    let state = connection.state.clone();
    let (config, started) = (&*state.config, Instant::now());
    // Indices that a reload has freed get no number.
    let ports: Vec<_> = (0..config.ports.len()).filter(|&port| !config.ports[port].is_vacant()).collect();
    let pws: Vec<_> =
        (0..config.pseudowires.len()).filter(|&pw| !config.pseudowires[pw].is_vacant()).collect();
    let rank = |indices: &[usize], index| indices.partition_point(|&other| other < index);
    ports.iter().try_for_each(|&port| connection.send(&WatchEvent::Port(config.ports[port].name.clone())))?;
    for pw in pws.iter().map(|&pw| &config.pseudowires[pw]) {
        connection.send(&WatchEvent::Pseudowire(pw.name.clone(), rank(&ports, pw.port)))?;
    }

    let mut reported = vec![(Counts::default(), None); ports.len() + pws.len()];
    loop {
        // All counters are read before any is sent, so that a slow client does not skew the rates.
        let began = Instant::now();
        let loads = state.live.iter().flat_map(|live| &live.loads);
        let loads = loads.map(|load| (load.cpu, load.busy().as_secs_f64())).collect();
        let mut now = read(&state, &ports, &pws);
        connection.call_for_each(
            pws.iter().copied().filter(|&pw| !state.is_up(pw)),
            |controller, pw| controller.supervisor.pseudowire(pw).reason.map(|reason| reason.code()),
            |_, pw, reason| {
                now[ports.len() + rank(&pws, pw)].1 = reason;
                Ok(())
            },
        )?;
        for (number, (now, _)) in
            now.iter().zip(&reported).enumerate().filter(|(_, (now, reported))| now != reported)
        {
            connection.send(&WatchEvent::Changed(number, now.0, now.1.map(String::from)))?;
        }
        reported = now;
        connection.send(&WatchEvent::Round((began - started).as_secs_f64(), loads))?;
        connection.pause(PERIOD.saturating_sub(began.elapsed()))?;
    }
}

/// Reads the counters of `ports` and then of `pws`. A port that is down gets its reason here, but a
/// pseudowire's reason must come from the control thread.
fn read(state: &RuntimeState, ports: &[usize], pws: &[usize]) -> Vec<(Counts, Option<&'static str>)> {
    let dataplane = &state.dataplane;
    let ports = ports.iter().map(|&port| {
        let totals = dataplane.port_totals(port);
        let drops = totals.drops().map(|(_, count)| count).sum();
        let counts = [totals.rx_packets, totals.rx_bytes, totals.tx_packets, totals.tx_bytes, drops];
        (counts, (!state.link_is_up(port)).then_some("no link"))
    });
    let pseudowires = pws.iter().map(|&pw| {
        let [encap, decap] =
            [Direction::Encap, Direction::Decap].map(|direction| dataplane.pw_totals(pw, direction));
        let drops = encap.drops().chain(decap.drops()).map(|(_, count)| count).sum();
        ([encap.packets, encap.bytes, decap.packets, decap.bytes, drops], None)
    });
    ports.chain(pseudowires).collect()
}
