//! Every metric: its name, its help, and how it is read.

mod ldp;
mod ports;
mod process;
mod pseudowires;

use prometheus::proto::MetricType;

use super::Readings;
use super::scrape::Series;

pub(super) struct Family {
    pub(super) name: &'static str,
    pub(super) help: &'static str,
    /// How many pseudowires, ports or workers there are to read.
    pub(super) subjects: fn(&Readings) -> usize,
    pub(super) read: Read,
}

type Label<'a> = (&'a str, &'a str);
type Read = fn(&Readings, usize, &mut Series);

impl Family {
    pub(super) fn kind(&self) -> MetricType {
        if self.name.ends_with("_total") { MetricType::COUNTER } else { MetricType::GAUGE }
    }
}

const fn of_pe(name: &'static str, help: &'static str, read: Read) -> Family {
    Family { name, help, subjects: |_| 1, read }
}

/// In the order of a scrape.
pub(super) fn all() -> impl Iterator<Item = &'static Family> {
    [pseudowires::FAMILIES, ports::FAMILIES, ldp::FAMILIES, process::FAMILIES].into_iter().flatten()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_manual_names_every_metric() {
        let manual = include_str!("../../../../docs/metrics.md");
        let missing: Vec<_> =
            all().map(|family| family.name).filter(|name| !manual.contains(&format!("`{name}`"))).collect();
        assert_eq!(missing, [""; 0]);
    }
}
