//! The handler of the `watch` request, which streams the counters that `pwfwd top` shows.
//!
//! It first announces every port, pseudowire and connection. Then, once a second, it sends a round: a row for
//! each one whose counters or state have changed, and a closing row with the workers' load.
//!
//! A *connection* is a cross-connect between two circuits, or between two pseudowires, which are its
//! *segments*.

use std::time::{Duration, Instant};

use fwd_core::model::{EndpointRef, PortId, Side, XcId};
use serde::{Deserialize, Serialize};

use super::context::RequestContext;
use crate::control::Refusal;
use crate::state::RuntimeState;

const PERIOD: Duration = Duration::from_secs(1);

/// One row of the stream. Ports and cross-connects share one numbering, in the order of their announcement.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum WatchEvent {
    /// Announces a port by its name.
    Port(String),
    /// Announces a pseudowire by its name and its port's number.
    Pseudowire(String, usize),
    /// Announces a connection by its name and the number of the port at its end `a`.
    Connection(String, usize),
    /// Gives a port's or a cross-connect's number, its new counters, and the reason if it is down.
    Changed(usize, Counts, Option<String>),
    /// Ends a round. It has the time since the stream began, and each worker's CPU and total busy time. Times
    /// are in seconds.
    Round(f64, Vec<(usize, f64)>),
}

/// The frames and octets received from a device or from a cross-connect's end `a`, the frames and octets sent
/// to it, and the drops.
pub(crate) type Counts = [u64; 5];

/// Streams rounds until the client disconnects, the PE stops or a reload happens.
pub(super) fn watch(context: &mut RequestContext) -> Result<(), Refusal> {
    let state = context.state.clone();
    let (model, started) = (&*state.model, Instant::now());
    let ports: Vec<_> = model.ports.ids().collect();
    // The connections come after all pseudowires.
    let order = |&xc: &XcId| (model.cross_connects[xc].is_connection(), xc);
    let mut cross_connects: Vec<_> = model.cross_connects.ids().collect();
    cross_connects.sort_by_key(order);
    model.ports.values().try_for_each(|port| context.send(&WatchEvent::Port(port.name.clone())))?;
    for &id in &cross_connects {
        let port = match model.ends_of(id.from(Side::A))[0] {
            EndpointRef::Ac(ac) => ac.port,
            EndpointRef::Pw(pw) => model.tunnels[pw.tunnel].home_port,
        };
        let xc = &model.cross_connects[id];
        let announce = if xc.is_connection() { WatchEvent::Connection } else { WatchEvent::Pseudowire };
        context.send(&announce(xc.name.clone(), ports.partition_point(|&other| other < port)))?;
    }

    let mut reported = vec![(Counts::default(), None); ports.len() + cross_connects.len()];
    loop {
        // All counters are read before any is sent, so that a slow client does not skew the rates.
        let began = Instant::now();
        let loads = state.live.iter().flat_map(|live| live.loads.iter());
        let loads = loads.map(|load| (load.cpu, load.busy().as_secs_f64())).collect();
        let mut now = read(&state, &ports, &cross_connects);
        context.call_for_each(
            cross_connects.iter().copied().filter(|&xc| !state.is_up(xc)),
            |controller, xc| controller.oam.cross_connect(xc).fault.map(|fault| fault.reason.code()),
            |_, xc, reason| {
                now[ports.len() + cross_connects.partition_point(|other| order(other) < order(&xc))].1 =
                    reason;
                Ok(())
            },
        )?;
        for (number, (now, _)) in
            now.iter().zip(&reported).enumerate().filter(|(_, (now, reported))| now != reported)
        {
            context.send(&WatchEvent::Changed(number, now.0, now.1.map(String::from)))?;
        }
        reported = now;
        context.send(&WatchEvent::Round((began - started).as_secs_f64(), loads))?;
        context.pause(PERIOD.saturating_sub(began.elapsed()))?;
    }
}

/// Reads the counters of `ports` and then of `cross_connects`. A port that is down gets its reason here, but
/// a cross-connect's reason must come from the control thread.
fn read(
    state: &RuntimeState,
    ports: &[PortId],
    cross_connects: &[XcId],
) -> Vec<(Counts, Option<&'static str>)> {
    let ports = ports.iter().map(|&port| {
        let totals = state.tables.totals_of_port(port);
        let drops = totals.drops().map(|(_, count)| count).sum();
        let counts = [totals.rx_packets, totals.rx_bytes, totals.tx_packets, totals.tx_bytes, drops];
        (counts, (!state.link_is_up(port)).then_some("no link"))
    });
    let cross_connects = cross_connects.iter().map(|&xc| {
        let [from_a, from_b] = xc.directions().map(|direction| state.tables.direction_totals(direction));
        let drops = from_a.drops().chain(from_b.drops()).map(|(_, count)| count).sum();
        ([from_a.packets, from_a.bytes, from_b.packets, from_b.bytes, drops], None)
    });
    ports.chain(cross_connects).collect()
}
