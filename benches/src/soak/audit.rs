//! Checks that every frame is counted exactly once, by comparing a PE's metrics with the generator's counts.
//!
//! When traffic has stopped, [`Unaccounted::of`] works out how many frames were counted at one end of a link
//! and not at the other. [`Unaccounted::check_since`] then checks that a fault has added none, unless a link
//! went down with frames in its rings.

use anyhow::{Result, ensure};
use serde::Deserialize;

use super::config::FRAGMENTING;

/// The number of slots in each of the generator's memif rings. A link that goes down can lose at most this
/// many frames in each direction.
const RING: i64 = 8192;

/// The generator's counts for the frames that enter one PE and leave the other, as `pwfwd traffic soak`
/// prints them in JSON.
#[derive(Clone, Copy, Default, Deserialize)]
pub(super) struct DirectionCounts {
    pub(super) sent: i64,
    /// The frames that reached the far customer intact.
    pub(super) verified: i64,
    /// The frames of the last `send` command that have not arrived.
    pub(super) missing: i64,
    /// The packets that the emulated core received from the ingress PE.
    pub(super) taken: CorePackets,
    /// The packets that the emulated core sent to the egress PE.
    pub(super) given: CorePackets,
    /// The packets that the emulated core dropped, duplicated or delayed on purpose.
    pub(super) harmed: i64,
}

/// Counts of the core packets that carry a whole customer frame, and of those that carry a fragment.
#[derive(Clone, Copy, Default, Deserialize)]
pub(super) struct CorePackets {
    pub(super) whole: i64,
    pub(super) fragments: i64,
}

/// The text of a PE's `/metrics`.
pub(super) struct Scrape(pub(super) String);

impl Scrape {
    /// Sums the series of the metric `pwfwd_{name}` whose lines contain every string in `parts`.
    pub(super) fn sum(&self, name: &str, parts: &[&str]) -> i64 {
        let name = format!("pwfwd_{name}");
        let lines = self.0.lines().filter(|line| parts.iter().all(|part| line.contains(part)));
        lines.flat_map(|line| crate::pe::values(line, &name)).sum::<u64>() as i64
    }

    /// Returns the numbers of free mbufs and of mbufs in use.
    pub(super) fn buffers(&self) -> [i64; 2] {
        ["\"free\"", "\"used\""].map(|state| self.sum("pool_buffers", &[state]))
    }

    pub(super) fn drops(&self, reason: &str) -> i64 {
        self.sum("pw_drops_total", &[&format!("reason=\"{reason}\"")])
    }

    /// Returns the frames forwarded and the frames dropped in `direction`, by the pseudowires whose names
    /// begin with `prefix`.
    fn handled(&self, direction: &str, prefix: &str) -> [i64; 2] {
        ["pw_packets_total", "pw_drops_total"]
            .map(|name| self.sum(name, &[direction, &format!("pw=\"{prefix}")]))
    }
}

/// The frames that were counted at one end of a memif ring and not at the other, for each of a PE's four
/// rings.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Unaccounted {
    /// The differences on the rings from and to the customer.
    access: [i64; 2],
    /// The differences on the rings from and to the core. Fragmented frames are left out, because the PE
    /// counts frames there and the generator counts fragments.
    core: [i64; 2],
}

impl Unaccounted {
    /// Compares the metrics of a PE that has no frames in flight with the generator's counts. `entering` is
    /// the direction that this PE encapsulates, and `leaving` the one that it decapsulates. Fails if the PE's
    /// own counters disagree with each other.
    pub(super) fn of(scrape: &Scrape, entering: DirectionCounts, leaving: DirectionCounts) -> Result<Self> {
        let [received, sent] = ["\"rx\"", "\"tx\""]
            .map(|direction| scrape.sum("port_packets_total", &["\"access\"", direction]));
        let ([encapsulated, refused], [decapsulated, discarded]) =
            (scrape.handled("encap", ""), scrape.handled("decap", ""));
        ensure!(
            received == encapsulated + refused,
            "of {received} frames from the customer it counts {encapsulated} forwarded and {refused} dropped"
        );
        ensure!(
            sent == decapsulated,
            "it counts {decapsulated} frames decapsulated and {sent} sent to the customer"
        );
        let [fragmented, _] = scrape.handled("encap", FRAGMENTING);
        let fragmented_count: i64 = scrape.handled("decap", FRAGMENTING).iter().sum();
        ensure!(
            fragmented_count <= leaving.given.fragments,
            "it counts {fragmented_count} frames for {} fragments",
            leaving.given.fragments
        );
        Ok(Self {
            access: [entering.sent - received, sent - leaving.verified],
            core: [
                leaving.given.whole - (decapsulated + discarded - fragmented_count),
                encapsulated - fragmented - entering.taken.whole,
            ],
        })
    }

    /// Checks that no frame has gone uncounted since `before`. If `lost` names a link, `customer` or `core`,
    /// each of its rings may have lost its contents.
    pub(super) fn check_since(self, before: Self, lost: Option<&str>) -> Result<()> {
        for (link, now, before) in
            [("customer", self.access, before.access), ("core", self.core, before.core)]
        {
            let most = if lost == Some(link) { RING } else { 0 };
            for (direction, gap) in [("from", now[0] - before[0]), ("to", now[1] - before[1])] {
                ensure!((0..=most).contains(&gap), "{gap} frames {direction} the {link} are unaccounted for");
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The metrics of a PE that received ten frames from the customer and five from the core.
    const SCRAPE: &str = r#"pwfwd_port_packets_total{port="access",direction="rx"} 10
pwfwd_port_packets_total{port="access",direction="tx"} 4
pwfwd_pw_packets_total{pw="a",direction="encap"} 7
pwfwd_pw_drops_total{pw="a",direction="encap",reason="pw_down"} 3
pwfwd_pw_packets_total{pw="a",direction="decap"} 4
pwfwd_pw_drops_total{pw="a",direction="decap",reason="out_of_order"} 1"#;

    fn audit(scrape: &str, sent: i64, lost: Option<&str>) -> Result<()> {
        let whole = |whole| CorePackets { whole, fragments: 0 };
        let entering = DirectionCounts { sent, taken: whole(7), ..DirectionCounts::default() };
        let leaving = DirectionCounts { given: whole(5), verified: 4, ..DirectionCounts::default() };
        Unaccounted::of(&Scrape(scrape.into()), entering, leaving)?.check_since(Unaccounted::default(), lost)
    }

    #[test]
    fn any_counter_that_is_missing_is_found() {
        audit(SCRAPE, 10, None).unwrap();
        for line in SCRAPE.lines() {
            assert!(audit(&SCRAPE.replace(line, ""), 10, None).is_err(), "{line}");
        }
    }

    #[test]
    fn only_a_link_that_went_down_may_lose_frames_and_at_most_one_ring_of_them() {
        let outcomes = [(11, None), (11, Some("core")), (11, Some("customer")), (9000, Some("customer"))];
        assert_eq!(
            outcomes.map(|(sent, lost)| audit(SCRAPE, sent, lost).is_ok()),
            [false, false, true, false]
        );
    }
}
