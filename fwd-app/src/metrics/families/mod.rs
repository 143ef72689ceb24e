//! The definitions of all metrics, in one table for each kind of subject.

mod connections;
mod directions;
mod ldp;
mod ports;
mod process;
mod pseudowires;

use super::family::Family;

/// Returns every metric family, in the order in which a scrape lists them.
pub(super) fn all() -> impl Iterator<Item = &'static Family> {
    [pseudowires::FAMILIES, connections::FAMILIES, ports::FAMILIES, ldp::FAMILIES, process::FAMILIES]
        .into_iter()
        .flatten()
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
