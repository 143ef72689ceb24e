//! The definition of a metric family, and the collector of its series.

use prometheus::proto::{Counter, Gauge, LabelPair, Metric, MetricType};

use crate::state::RuntimeState;

pub(super) struct Family {
    pub(super) name: &'static str,
    pub(super) help: &'static str,
    /// How many pseudowires, ports or workers there are to read.
    pub(super) subjects: fn(&RuntimeState) -> usize,
    pub(super) read: Read,
}

pub(super) type Label<'a> = (&'a str, &'a str);
pub(super) type Read = fn(&RuntimeState, usize, &mut Series);

impl Family {
    pub(super) fn kind(&self) -> MetricType {
        if self.name.ends_with("_total") { MetricType::COUNTER } else { MetricType::GAUGE }
    }
}

pub(super) const fn of_pe(name: &'static str, help: &'static str, read: Read) -> Family {
    Family { name, help, subjects: |_| 1, read }
}

/// Collects the series of one family.
pub(super) struct Series {
    pub(super) kind: MetricType,
    pub(super) metrics: Vec<Metric>,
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
