//! The state of the PE as `pwfwd top` knows it.
//!
//! [`Model::apply_round`] takes each round of the PE's `watch` stream, which has running totals, and computes
//! rates from the change since the round before.
//!
//! A *connection* is a cross-connect between two circuits, or between two pseudowires, which are its
//! *segments*.

use std::ops::Range;

use crate::api::{Counts, WatchEvent};
use crate::text::printable;

/// A port, a pseudowire or a connection.
#[derive(Default)]
pub(super) struct Entry {
    pub(super) name: String,
    /// For a cross-connect, the index of the port of its end `a` in [`Model::entries`].
    pub(super) port: Option<usize>,
    /// The frames and octets received from the circuit or device, the frames and octets sent to it, and the
    /// drops.
    pub(super) counts: Counts,
    /// The increase per second of each of `counts`.
    pub(super) rates: [f64; 5],
    /// The reason why it is down, or `None` if it is up.
    pub(super) fault: Option<String>,
}

pub(super) struct Lcore {
    pub(super) cpu: usize,
    /// The worker's total busy time, in seconds.
    busy: f64,
    /// The share of the last round, from 0 to 1, in which the worker was busy.
    pub(super) load: f64,
}

#[derive(Default)]
pub(super) struct Model {
    /// All ports, then all pseudowires and then all connections, indexed by the numbers that the stream gives
    /// them.
    pub(super) entries: Vec<Entry>,
    port_count: usize,
    connection_count: usize,
    pub(super) lcores: Vec<Lcore>,
    /// The stream's time at the last round, in seconds. It is `None` before the first round.
    read_at: Option<f64>,
    error_text: Option<String>,
}

impl Model {
    pub(super) fn disconnected(reason: String) -> Self {
        Self { error_text: Some(reason), ..Self::default() }
    }

    /// Returns the message to show instead of the tables, or `None` once a round has arrived.
    pub(super) fn error_text(&self) -> Option<&str> {
        self.read_at.is_none().then(|| self.error_text.as_deref().unwrap_or("waiting for the PE"))
    }

    pub(super) fn ports(&self) -> Range<usize> {
        0..self.port_count
    }

    pub(super) fn cross_connects(&self) -> Range<usize> {
        self.port_count..self.entries.len()
    }

    pub(super) fn pseudowires(&self) -> Range<usize> {
        self.port_count..self.connections().start
    }

    pub(super) fn connections(&self) -> Range<usize> {
        self.entries.len() - self.connection_count..self.entries.len()
    }

    pub(super) fn port_name(&self, entry: &Entry) -> &str {
        entry.port.and_then(|port| self.entries.get(port)).map_or("", |port| &port.name)
    }

    /// Applies the events of one whole round, of which the last must be [`WatchEvent::Round`].
    pub(super) fn apply_round(&mut self, round: Vec<WatchEvent>) {
        let Some(&WatchEvent::Round(now, _)) = round.last() else { return };
        // The first round has nothing to be compared with, so its rates are zero.
        let per_second = self.read_at.replace(now).map_or(0.0, |before| 1.0 / (now - before));
        self.entries.iter_mut().for_each(|entry| entry.rates = [0.0; 5]);
        for event in round {
            match event {
                WatchEvent::Port(name) => {
                    self.add(&name, None);
                    self.port_count = self.entries.len();
                }
                WatchEvent::Pseudowire(name, port) => self.add(&name, Some(port)),
                WatchEvent::Connection(name, port) => {
                    self.add(&name, Some(port));
                    self.connection_count += 1;
                }
                WatchEvent::Changed(number, counts, fault) => {
                    let Some(entry) = self.entries.get_mut(number) else { continue };
                    let rate = |at: usize| counts[at].saturating_sub(entry.counts[at]) as f64 * per_second;
                    (entry.rates, entry.counts, entry.fault) = (std::array::from_fn(rate), counts, fault);
                }
                WatchEvent::Round(_, loads) => {
                    let lcore = |(worker, (cpu, busy)): (usize, (usize, f64))| {
                        let increase = self.lcores.get(worker).map_or(0.0, |before| busy - before.busy);
                        Lcore { cpu, busy, load: (increase * per_second).clamp(0.0, 1.0) }
                    };
                    self.lcores = loads.into_iter().enumerate().map(lcore).collect();
                }
            }
        }
    }

    fn add(&mut self, name: &str, port: Option<usize>) {
        self.entries.push(Entry { name: printable(name).into(), port, ..Entry::default() });
    }
}
