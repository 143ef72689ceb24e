//! The types with which the tables in `families` define metrics.
//!
//! A [`Family`] is one metric name. It has a number of *subjects* (pseudowires, connections, ports, workers,
//! pools, or just the PE), and a function that adds one subject's samples to a [`Series`].

use fwd_core::model::{Id, PortId, XcId};
use prometheus::proto::{Counter, Gauge, LabelPair, Metric, MetricType};

use crate::state::RuntimeState;

/// The definition of one metric.
pub(super) struct Family {
    pub(super) name: &'static str,
    pub(super) help: &'static str,
    pub(super) subjects: Subjects,
}

/// The subjects of a metric, with the function that reads one of them.
pub(super) enum Subjects {
    Pseudowires(Read<XcId>),
    Connections(Read<XcId>),
    Ports(Read<PortId>),
    /// The first function returns how many subjects there are, and the second is called with each number
    /// below that.
    Numbered(fn(&RuntimeState) -> usize, Read<usize>),
}

/// A label's name and value.
pub(super) type Label<'a> = (&'a str, &'a str);
/// Adds the samples of one subject.
pub(super) type Read<I> = fn(&RuntimeState, I, &mut Series);

impl Family {
    /// Returns the metric's type. By Prometheus's convention, a name that ends in `_total` is a counter.
    pub(super) fn kind(&self) -> MetricType {
        if self.name.ends_with("_total") { MetricType::COUNTER } else { MetricType::GAUGE }
    }

    /// Returns a number that the index of every subject is below.
    pub(super) fn index_count(&self, state: &RuntimeState) -> usize {
        match self.subjects {
            Subjects::Pseudowires(_) | Subjects::Connections(_) => state.model.cross_connects.id_count(),
            Subjects::Ports(_) => state.model.ports.id_count(),
            Subjects::Numbered(count, _) => count(state),
        }
    }

    /// Adds the samples of the subject that has this index, if there is one.
    pub(super) fn read(&self, state: &RuntimeState, index: usize, out: &mut Series) {
        let is_connection = || state.model.cross_connects.get(XcId::new(index)).map(|xc| xc.is_connection());
        match self.subjects {
            Subjects::Pseudowires(read) if is_connection() == Some(false) => {
                read(state, XcId::new(index), out)
            }
            Subjects::Connections(read) if is_connection() == Some(true) => {
                read(state, XcId::new(index), out)
            }
            Subjects::Ports(read) if state.model.ports.get(PortId::new(index)).is_some() => {
                read(state, PortId::new(index), out)
            }
            Subjects::Numbered(_, read) => read(state, index, out),
            _ => {}
        }
    }
}

/// Defines a metric whose `read` is called once for the whole PE.
pub(super) const fn per_pe(name: &'static str, help: &'static str, read: Read<usize>) -> Family {
    Family { name, help, subjects: Subjects::Numbered(|_| 1, read) }
}

/// Collects the samples of one family during a scrape.
pub(super) struct Series {
    pub(super) kind: MetricType,
    pub(super) metrics: Vec<Metric>,
}

impl Series {
    /// Adds one sample.
    pub(super) fn add(&mut self, labels: &[(&str, &str)], value: f64) {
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
