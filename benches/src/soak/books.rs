//! The PEs' counters, beside the generator's.

use anyhow::{Result, ensure};
use serde::Deserialize;

use super::plant::CUT;

/// The slots of each of the generator's rings, which hold all that a lost link can take with it.
const RING: i64 = 8192;

/// As `pwfwd traffic soak` tells it, of the frames that enter one PE and leave the other.
#[derive(Clone, Copy, Default, Deserialize)]
pub(super) struct Tally {
    pub(super) sent: i64,
    pub(super) verified: i64,
    pub(super) missing: i64,
    pub(super) taken: Packets,
    pub(super) given: Packets,
    pub(super) harmed: i64,
}

#[derive(Clone, Copy, Default, Deserialize)]
pub(super) struct Packets {
    pub(super) whole: i64,
    pub(super) fragments: i64,
}

pub(super) struct Scrape(pub(super) String);

impl Scrape {
    /// Of the series whose labels hold each of `parts`. The name is without `pwfwd_`.
    pub(super) fn sum(&self, name: &str, parts: &[&str]) -> i64 {
        let name = format!("pwfwd_{name}");
        let lines = self.0.lines().filter(|line| parts.iter().all(|part| line.contains(part)));
        lines.flat_map(|line| crate::pe::values(line, &name)).sum::<u64>() as i64
    }

    /// Free, and in use.
    pub(super) fn buffers(&self) -> [i64; 2] {
        ["\"free\"", "\"used\""].map(|state| self.sum("pool_buffers", &[state]))
    }

    pub(super) fn drops(&self, reason: &str) -> i64 {
        self.sum("pw_drops_total", &[&format!("reason=\"{reason}\"")])
    }

    /// Frames forwarded and dropped, by the pseudowires whose names begin so.
    fn handled(&self, direction: &str, names: &str) -> [i64; 2] {
        ["pw_packets_total", "pw_drops_total"]
            .map(|name| self.sum(name, &[direction, &format!("pw=\"{names}")]))
    }
}

/// For each of a PE's four rings, the frames that one end has counted and the other has not.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Gaps {
    /// From and to the customer.
    access: [i64; 2],
    /// From and to the core, of frames that are not fragmented.
    core: [i64; 2],
}

impl Gaps {
    /// Of a PE at rest. Fails if its own counters disagree.
    pub(super) fn of(scrape: &Scrape, entering: Tally, leaving: Tally) -> Result<Self> {
        let [received, sent] =
            ["\"rx\"", "\"tx\""].map(|way| scrape.sum("port_packets_total", &["\"access\"", way]));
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
        let [fragmented, _] = scrape.handled("encap", CUT);
        let of_fragments: i64 = scrape.handled("decap", CUT).iter().sum();
        ensure!(
            of_fragments <= leaving.given.fragments,
            "it counts {of_fragments} frames for {} fragments",
            leaving.given.fragments
        );
        Ok(Self {
            access: [entering.sent - received, sent - leaving.verified],
            core: [
                leaving.given.whole - (decapsulated + discarded - of_fragments),
                encapsulated - fragmented - entering.taken.whole,
            ],
        })
    }

    /// Checks that no frame has vanished since `before`, but in the rings of a `lost` link.
    pub(super) fn explain(self, before: Self, lost: Option<&str>) -> Result<()> {
        for (link, now, before) in
            [("customer", self.access, before.access), ("core", self.core, before.core)]
        {
            let most = if lost == Some(link) { RING } else { 0 };
            for (way, gap) in [("from", now[0] - before[0]), ("to", now[1] - before[1])] {
                ensure!((0..=most).contains(&gap), "{gap} frames {way} the {link} are in nobody's count");
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Ten frames came from the customer, and five from the core.
    const SCRAPE: &str = r#"pwfwd_port_packets_total{port="access",direction="rx"} 10
pwfwd_port_packets_total{port="access",direction="tx"} 4
pwfwd_pw_packets_total{pw="a",direction="encap"} 7
pwfwd_pw_drops_total{pw="a",direction="encap",reason="pw_down"} 3
pwfwd_pw_packets_total{pw="a",direction="decap"} 4
pwfwd_pw_drops_total{pw="a",direction="decap",reason="out_of_order"} 1"#;

    fn audit(scrape: &str, sent: i64, lost: Option<&str>) -> Result<()> {
        let whole = |whole| Packets { whole, fragments: 0 };
        let entering = Tally { sent, taken: whole(7), ..Tally::default() };
        let leaving = Tally { given: whole(5), verified: 4, ..Tally::default() };
        Gaps::of(&Scrape(scrape.into()), entering, leaving)?.explain(Gaps::default(), lost)
    }

    #[test]
    fn any_counter_that_is_missing_is_found() {
        audit(SCRAPE, 10, None).unwrap();
        for line in SCRAPE.lines() {
            assert!(audit(&SCRAPE.replace(line, ""), 10, None).is_err(), "{line}");
        }
    }

    #[test]
    fn only_a_lost_link_takes_frames_with_it_and_at_most_a_ring() {
        let outcomes = [(11, None), (11, Some("core")), (11, Some("customer")), (9000, Some("customer"))];
        assert_eq!(
            outcomes.map(|(sent, lost)| audit(SCRAPE, sent, lost).is_ok()),
            [false, false, true, false]
        );
    }
}
