//! What `top` knows of the PE, and the rates that follow from it.

use std::ops::Range;

use crate::api::{Counts, WatchEvent};
use crate::text::printable;

/// A port or a pseudowire.
#[derive(Default)]
pub(super) struct Entry {
    pub(super) name: String,
    /// Of a pseudowire.
    pub(super) port: Option<usize>,
    pub(super) counts: Counts,
    /// Each count's rise in a second.
    pub(super) rates: [f64; 5],
    pub(super) fault: Option<String>,
}

pub(super) struct Lcore {
    pub(super) cpu: usize,
    busy: f64,
    /// From 0 to 1.
    pub(super) load: f64,
}

#[derive(Default)]
pub(super) struct Model {
    /// Ports come first.
    pub(super) entries: Vec<Entry>,
    port_count: usize,
    pub(super) lcores: Vec<Lcore>,
    read_at: Option<f64>,
    trouble: Option<String>,
}

impl Model {
    pub(super) fn without_pe(why: String) -> Self {
        Self { trouble: Some(why), ..Self::default() }
    }

    /// Why there is nothing to show.
    pub(super) fn trouble(&self) -> Option<&str> {
        self.read_at.is_none().then(|| self.trouble.as_deref().unwrap_or("waiting for the PE"))
    }

    pub(super) fn ports(&self) -> Range<usize> {
        0..self.port_count
    }

    pub(super) fn pseudowires(&self) -> Range<usize> {
        self.port_count..self.entries.len()
    }

    pub(super) fn port_name(&self, entry: &Entry) -> &str {
        entry.port.and_then(|port| self.entries.get(port)).map_or("", |port| &port.name)
    }

    /// Takes one whole round.
    pub(super) fn take(&mut self, round: Vec<WatchEvent>) {
        let Some(&WatchEvent::Round(now, _)) = round.last() else { return };
        // The first round has totals, but no rates.
        let per_second = self.read_at.replace(now).map_or(0.0, |before| 1.0 / (now - before));
        self.entries.iter_mut().for_each(|entry| entry.rates = [0.0; 5]);
        for news in round {
            match news {
                WatchEvent::Port(name) => {
                    self.add(&name, None);
                    self.port_count = self.entries.len();
                }
                WatchEvent::Pseudowire(name, port) => self.add(&name, Some(port)),
                WatchEvent::Changed(number, counts, fault) => {
                    let Some(entry) = self.entries.get_mut(number) else { continue };
                    let rate = |at: usize| counts[at].saturating_sub(entry.counts[at]) as f64 * per_second;
                    (entry.rates, entry.counts, entry.fault) = (std::array::from_fn(rate), counts, fault);
                }
                WatchEvent::Round(_, loads) => {
                    let lcore = |(worker, (cpu, busy)): (usize, (usize, f64))| {
                        let rise = self.lcores.get(worker).map_or(0.0, |before| busy - before.busy);
                        Lcore { cpu, busy, load: (rise * per_second).clamp(0.0, 1.0) }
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
