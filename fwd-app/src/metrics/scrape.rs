//! One scrape, encoded a chunk at a time so that its size costs no memory.

use std::borrow::Borrow;
use std::collections::VecDeque;

use prometheus::proto::{Metric, MetricFamily};
use prometheus::{Encoder, TextEncoder};

use super::families;
use super::family::{Family, Series};
use crate::state::RuntimeState;

/// Pseudowires or ports in one chunk.
const CHUNK: usize = 512;

/// The chunks of Prometheus's text format.
pub(crate) struct Scrape<R> {
    state: R,
    /// Those that are left, the present one first.
    families: VecDeque<&'static Family>,
    next_subject: usize,
    has_heading: bool,
}

impl<R: Borrow<RuntimeState>> Scrape<R> {
    pub(crate) fn new(state: R) -> Self {
        Self { state, families: families::all().collect(), next_subject: 0, has_heading: false }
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
        if std::mem::replace(&mut self.has_heading, true) {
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
            let subjects = self.next_subject..(family.subjects)(state).min(self.next_subject + CHUNK);
            if subjects.is_empty() {
                self.families.pop_front();
                (self.next_subject, self.has_heading) = (0, false);
                continue;
            }
            self.next_subject = subjects.end;
            let mut series = Series { kind: family.kind(), metrics: Vec::new() };
            subjects.for_each(|subject| (family.read)(state, subject, &mut series));
            if !series.metrics.is_empty() {
                return Some(self.encode(family, series.metrics));
            }
        }
    }
}
