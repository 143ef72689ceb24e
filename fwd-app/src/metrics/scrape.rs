//! One scrape, encoded a chunk at a time so that its size costs no memory.

use std::borrow::Borrow;
use std::collections::VecDeque;

use prometheus::proto::{Counter, Gauge, LabelPair, Metric, MetricFamily, MetricType};
use prometheus::{Encoder, TextEncoder};

use super::Readings;
use super::families::{self, Family};

/// Pseudowires or ports in one chunk.
const CHUNK: usize = 512;

/// Collects the series of one family.
pub(super) struct Series {
    kind: MetricType,
    metrics: Vec<Metric>,
}

impl Series {
    pub(super) fn add(&mut self, labels: &[(&str, &str)], value: f64) {
        // The first label names the subject, and a vacant port or pseudowire has no name.
        if labels.first().is_some_and(|(_, name)| name.is_empty()) {
            return;
        }
        let pair = |&(name, value): &(&str, &str)| {
            let mut pair = LabelPair::default();
            pair.set_name(name.to_owned());
            pair.set_value(value.to_owned());
            pair
        };
        let mut metric = Metric::from_label(labels.iter().map(pair).collect());
        if self.kind == MetricType::COUNTER {
            let mut counter = Counter::default();
            counter.set_value(value);
            metric.set_counter(counter);
        } else {
            let mut gauge = Gauge::default();
            gauge.set_value(value);
            metric.set_gauge(gauge);
        }
        self.metrics.push(metric);
    }

    /// Leaves out a series that is still zero, of which a large PE would have millions.
    pub(super) fn add_if_any(&mut self, labels: &[(&str, &str)], count: u64) {
        if count > 0 {
            self.add(labels, count as f64);
        }
    }
}

/// The chunks of Prometheus's text format.
pub(crate) struct Scrape<R> {
    readings: R,
    /// Those that are left, the present one first.
    families: VecDeque<&'static Family>,
    next_subject: usize,
    has_heading: bool,
}

impl<R: Borrow<Readings>> Scrape<R> {
    pub(crate) fn new(readings: R) -> Self {
        Self { readings, families: families::all().collect(), next_subject: 0, has_heading: false }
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

impl<R: Borrow<Readings>> Iterator for Scrape<R> {
    type Item = Vec<u8>;

    fn next(&mut self) -> Option<Vec<u8>> {
        loop {
            let family = *self.families.front()?;
            let readings = self.readings.borrow();
            let subjects = self.next_subject..(family.subjects)(readings).min(self.next_subject + CHUNK);
            if subjects.is_empty() {
                self.families.pop_front();
                (self.next_subject, self.has_heading) = (0, false);
                continue;
            }
            self.next_subject = subjects.end;
            let mut series = Series { kind: family.kind(), metrics: Vec::new() };
            subjects.for_each(|subject| (family.read)(readings, subject, &mut series));
            if !series.metrics.is_empty() {
                return Some(self.encode(family, series.metrics));
            }
        }
    }
}
