//! The types with which the tables in `families` define metrics.
//!
//! A [`Family`] is one metric name. It has a number of *subjects* (pseudowires, ports, workers, pools, or
//! just the PE), and a function that adds one subject's samples to a [`Series`].

use prometheus::proto::{Counter, Gauge, LabelPair, Metric, MetricType};

use crate::state::RuntimeState;

/// The definition of one metric.
pub(super) struct Family {
    pub(super) name: &'static str,
    pub(super) help: &'static str,
    /// Returns the number of subjects. `read` is called with each index below it.
    pub(super) subjects: fn(&RuntimeState) -> usize,
    pub(super) read: Read,
}

/// A label's name and value.
pub(super) type Label<'a> = (&'a str, &'a str);
/// Adds the samples of the subject with the given index.
pub(super) type Read = fn(&RuntimeState, usize, &mut Series);

impl Family {
    /// Returns the metric's type. By Prometheus's convention, a name that ends in `_total` is a counter.
    pub(super) fn kind(&self) -> MetricType {
        if self.name.ends_with("_total") { MetricType::COUNTER } else { MetricType::GAUGE }
    }
}

/// Defines a metric whose `read` is called once for the whole PE.
pub(super) const fn per_pe(name: &'static str, help: &'static str, read: Read) -> Family {
    Family { name, help, subjects: |_| 1, read }
}

/// Collects the samples of one family during a scrape.
pub(super) struct Series {
    pub(super) kind: MetricType,
    pub(super) metrics: Vec<Metric>,
}

impl Series {
    /// Adds one sample.
    pub(super) fn add(&mut self, labels: &[(&str, &str)], value: f64) {
        // The first label is the subject's name. An index that a reload has freed has an empty name, and is
        // left out.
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

    /// Adds a sample unless its count is zero. A large PE would otherwise export millions of zeros.
    pub(super) fn add_nonzero(&mut self, labels: &[(&str, &str)], count: u64) {
        if count > 0 {
            self.add(labels, count as f64);
        }
    }
}
