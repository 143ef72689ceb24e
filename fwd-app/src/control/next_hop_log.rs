//! Logs the changes of next hops, without a line for each when thousands change together.
//!
//! The first few changes on a port get a line each. The rest of that period's are counted, and
//! [`NextHopLog::flush`] logs one line for them when it ends.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use fwd_core::model::MacAddr;

const PERIOD: Duration = Duration::from_secs(5);
const LINES_PER_PERIOD: usize = 10;

/// The running period of each port that has had a change, by the port's name.
#[derive(Default)]
pub(super) struct NextHopLog(BTreeMap<String, Period>);

struct Period {
    end: Instant,
    lines: usize,
    /// The numbers of changes that have had no line.
    resolved: usize,
    unresolved: usize,
}

impl NextHopLog {
    pub(super) fn record(&mut self, port: &str, address: IpAddr, mac: Option<MacAddr>) {
        let new = || Period { end: Instant::now() + PERIOD, lines: 0, resolved: 0, unresolved: 0 };
        let period = self.0.entry(port.to_owned()).or_insert_with(new);
        if period.lines == LINES_PER_PERIOD {
            *if mac.is_some() { &mut period.resolved } else { &mut period.unresolved } += 1;
            return;
        }
        period.lines += 1;
        match mac {
            Some(mac) => tracing::info!(?port, "next hop {address} is at {mac}"),
            None => tracing::info!(?port, "next hop {address} is unresolved"),
        }
    }

    /// Ends the periods that are over.
    pub(super) fn flush(&mut self) {
        self.0.retain(|port, &mut Period { end, resolved, unresolved, .. }| {
            let is_over = Instant::now() >= end;
            if is_over && resolved + unresolved > 0 {
                tracing::info!(?port, resolved, unresolved, "more next hops have changed");
            }
            !is_over
        });
    }
}
