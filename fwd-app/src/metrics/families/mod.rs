//! Every metric: its name, its help, and how it is read.

mod ldp;
mod ports;
mod process;
mod pseudowires;

use super::family::Family;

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
