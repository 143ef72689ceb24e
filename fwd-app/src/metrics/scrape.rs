//! Encodes all metrics in Prometheus's text format.
//!
//! A [`Scrape`] is an iterator over chunks of the text, so its memory does not grow with the number of
//! pseudowires. The HTTP server streams the chunks, and `pwfwd replay` writes them to a file.

use std::borrow::Borrow;
use std::collections::VecDeque;

use prometheus::proto::{Metric, MetricFamily};
use prometheus::{Encoder, TextEncoder};

use super::families;
use super::family::{Family, Series};
use crate::state::RuntimeState;

/// The most subjects (such as pseudowires or ports) whose samples go into one chunk.
const CHUNK: usize = 512;

/// One pass over all metrics. `R` is a reference or an `Arc` to the [`RuntimeState`].
pub(crate) struct Scrape<R> {
    state: R,
    /// The families that are not finished yet. The first is the one being encoded.
    families: VecDeque<&'static Family>,
    /// The index of the current family's first subject that has not been read.
    next_subject: usize,
    /// Whether the current family's HELP and TYPE lines have been produced.
    has_header: bool,
}

impl<R: Borrow<RuntimeState>> Scrape<R> {
    pub(crate) fn new(state: R) -> Self {
        Self { state, families: families::all().collect(), next_subject: 0, has_header: false }
    }

    fn encode(&mut self, family: &Family, metrics: Vec<Metric>) -> Vec<u8> {
        let mut message = MetricFamily::default();
        message.set_name(family.name.to_owned());
        message.set_help(family.help.to_owned());
        message.set_field_type(family.kind());
        message.set_metric(metrics);
        let mut text = Vec::new();
        // Only a family without a name or without series fails to encode into memory.
        let _ = TextEncoder::new().encode(&[message], &mut text);
        // The encoder starts with HELP and TYPE, which a family may have only once.
        if std::mem::replace(&mut self.has_header, true) {
            let heading: usize = text.split_inclusive(|&byte| byte == b'\n').take(2).map(<[u8]>::len).sum();
            text.drain(..heading);
        }
        text
    }
}

impl<R: Borrow<RuntimeState>> Iterator for Scrape<R> {
    type Item = Vec<u8>;

    fn next(&mut self) -> Option<Vec<u8>> {
        loop {
            let family = *self.families.front()?;
            let state = self.state.borrow();
            let subjects = self.next_subject..family.index_count(state).min(self.next_subject + CHUNK);
            if subjects.is_empty() {
                self.families.pop_front();
                (self.next_subject, self.has_header) = (0, false);
                continue;
            }
            self.next_subject = subjects.end;
            let mut series = Series { kind: family.kind(), metrics: Vec::new() };
            subjects.for_each(|subject| family.read(state, subject, &mut series));
            if !series.metrics.is_empty() {
                return Some(self.encode(family, series.metrics));
            }
        }
    }
}
