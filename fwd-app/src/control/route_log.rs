//! Logs the changes of routed tunnels, in one line if there are many.
//!
//! One route can move thousands of tunnels, and their changes reach the control thread over many turns. So
//! [`RouteLog`] collects them until there is a pause.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::time::Duration;

use fwd_core::model::Model;

use super::routes::TunnelRoute;

/// The changes are logged when there has been none for this long.
const PAUSE: Duration = Duration::from_millis(250);
/// The changes are logged this long after the first of them, even without a pause.
const LONGEST_DELAY: Duration = Duration::from_secs(5);
/// Up to this many changes get a line each.
const MOST_LINES: usize = 4;

#[derive(Default)]
pub(super) struct RouteLog {
    /// The changes that have not been logged, oldest first. Each is a peer and its new route.
    changes: Vec<(Ipv4Addr, Option<TunnelRoute>)>,
    first_change: Duration,
    last_change: Duration,
}

#[derive(Debug, PartialEq, Eq)]
enum Line {
    One(Ipv4Addr, Option<TunnelRoute>),
    /// The first peer that changed, and how many of the changed peers have ended up in each state.
    Many {
        first: Ipv4Addr,
        usable: usize,
        no_label: usize,
        no_route: usize,
    },
}

impl RouteLog {
    pub(super) fn record(&mut self, now: Duration, peer: Ipv4Addr, route: Option<TunnelRoute>) {
        if self.changes.is_empty() {
            self.first_change = now;
        }
        self.last_change = now;
        self.changes.push((peer, route));
    }

    /// Logs the changes, if it is time to.
    pub(super) fn flush(&mut self, now: Duration, model: &Model) {
        for line in self.take_due_lines(now) {
            match line {
                Line::One(peer, Some(TunnelRoute { port, next_hop, label })) => {
                    // A reload may have removed the port since the change.
                    let Some(port) = model.ports.get(port) else { continue };
                    let label = label.map_or("no label".into(), |label| label.to_string());
                    tracing::info!(%peer, port = ?port.name, "routed to {next_hop} with {label}");
                }
                Line::One(peer, None) => tracing::warn!(%peer, "no route through a core port"),
                Line::Many { first, usable, no_label: 0, no_route: 0 } => {
                    tracing::info!(%first, peers = usable, "routes have changed");
                }
                Line::Many { first, usable, no_label, no_route } => {
                    let peers = usable + no_label + no_route;
                    tracing::warn!(%first, peers, no_route, no_label, "routes have changed");
                }
            }
        }
    }

    fn take_due_lines(&mut self, now: Duration) -> Vec<Line> {
        if now < (self.last_change + PAUSE).min(self.first_change + LONGEST_DELAY) {
            return Vec::new();
        }
        let changes = std::mem::take(&mut self.changes);
        if changes.len() <= MOST_LINES {
            return changes.into_iter().map(|(peer, route)| Line::One(peer, route)).collect();
        }
        let first = changes[0].0;
        let mut latest = BTreeMap::new();
        latest.extend(changes);
        let routed = latest.values().flatten().count();
        let usable = latest.values().flatten().filter(|route| route.label.is_some()).count();
        vec![Line::Many { first, usable, no_label: routed - usable, no_route: latest.len() - routed }]
    }
}

#[cfg(test)]
mod tests {
    use fwd_core::control::ldp::TunnelLabel;
    use fwd_core::model::{Id, PortId};

    use super::*;

    fn peer(index: u32) -> Ipv4Addr {
        Ipv4Addr::from(0xc612_0000 + index)
    }

    fn route(label: Option<TunnelLabel>) -> Option<TunnelRoute> {
        Some(TunnelRoute { port: PortId::new(0), next_hop: Ipv4Addr::new(198, 51, 100, 2), label })
    }

    #[test]
    fn ten_thousand_changes_make_one_line_and_a_later_one_has_its_own() {
        let (mut log, mut now) = (RouteLog::default(), Duration::ZERO);
        for index in 0..10_000 {
            now += Duration::from_micros(100);
            log.record(now, peer(index), None);
            assert_eq!(log.take_due_lines(now), []);
        }
        log.record(now, peer(1), route(None));
        log.record(now, peer(2), route(Some(TunnelLabel::ImplicitNull)));
        let summary = Line::Many { first: peer(0), usable: 1, no_label: 1, no_route: 9998 };
        assert_eq!(log.take_due_lines(now + PAUSE), [summary]);

        log.record(now + PAUSE, peer(3), route(None));
        assert_eq!(log.take_due_lines(now + 2 * PAUSE), [Line::One(peer(3), route(None))]);
    }

    #[test]
    fn a_route_that_never_stops_flapping_is_logged_at_intervals() {
        let mut log = RouteLog::default();
        let lines = (1..=120).map(|tenth| {
            let now = Duration::from_millis(100 * tenth);
            log.record(now, peer(0), None);
            log.take_due_lines(now).len()
        });
        assert_eq!(lines.sum::<usize>(), 2);
    }
}
