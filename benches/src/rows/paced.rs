//! The `zero-loss` and `latency` rows, in which the generator sends at set rates.
//!
//! Both first measure a forwarder's highest rate under overload, and then offer it fractions of that rate.

use anyhow::{Context, Result};

use crate::forwarders::Forwarder;
use crate::memif::{Load, MemifRun};
use crate::settings::Settings;
use crate::testbed::Testbed;

/// The least length of a trial, in seconds.
const SHORTEST_TRIAL: f64 = 0.4;
/// The steps of the binary search, which finds the rate to within 1/128 of the highest.
const HALVINGS: usize = 7;
/// The rate, in frames per second, for measuring latency after idling. The frames are far enough apart for a
/// sleeping worker to reach its longest sleep.
const IDLE_RATE: f64 = 97.0;

fn trial_seconds(settings: &Settings) -> f64 {
    settings.seconds.max(SHORTEST_TRIAL)
}

/// Prints each forwarder's throughput as RFC 2544 §26.1 defines it: the highest rate at which no frame is
/// lost.
pub(super) fn zero_loss(settings: &Settings) -> Result<()> {
    let duts = [
        ("pwfwd, encap", Forwarder::Pwfwd, "encap"),
        ("pwfwd, decap", Forwarder::Pwfwd, "decap"),
        ("testpmd mac, burst 256", Forwarder::TESTPMD_MAC, "encap"),
    ];
    for (name, forwarder, direction) in duts {
        let mut run =
            MemifRun::start(settings, forwarder, Load { testbed: Testbed::FRAME_RELAY, direction })?;
        let highest = run.trial(trial_seconds(settings), None)?.rate();
        let found = search(highest, |rate| {
            let outcome = run.trial(trial_seconds(settings), Some(rate))?;
            Ok((outcome.lost == 0).then(|| outcome.rate()))
        })?;
        let found = found.map_or("  none".to_owned(), |rate| format!("{:6.2}", rate / 1e6));
        println!("  {name:24} {found} Mpps without loss, of {:.2} under overload", highest / 1e6);
    }
    Ok(())
}

/// Searches the rates below `highest` by bisection. `passes` tries a rate, and returns the rate achieved if
/// nothing was lost. The result is that of the highest trial that passed.
fn search(highest: f64, mut passes: impl FnMut(f64) -> Result<Option<f64>>) -> Result<Option<f64>> {
    let (mut low, mut high, mut best) = (0.0_f64, highest, None);
    for _ in 0..HALVINGS {
        let rate = low.midpoint(high);
        match passes(rate)? {
            Some(reached) => (low, best) = (rate, Some(reached)),
            None => high = rate,
        }
    }
    Ok(best)
}

/// Prints percentiles of each forwarder's round-trip time at several loads.
pub(super) fn latency(settings: &Settings) -> Result<()> {
    println!(
        "  {:44}{:>9}{:>9}{:>9}{:>9}{:>9}{:>10}",
        "µs", "median", "99%", "99.9%", "most", "Mpps", "lost"
    );
    let duts = [
        ("pwfwd", Forwarder::Pwfwd, "poll"),
        ("pwfwd with idle: sleep", Forwarder::Pwfwd, "sleep"),
        ("testpmd mac, burst 256", Forwarder::TESTPMD_MAC, "poll"),
    ];
    for (name, forwarder, idle) in duts {
        let load = Load { testbed: Testbed { idle, ..Testbed::FRAME_RELAY }, direction: "encap" };
        let mut run = MemifRun::start(settings, forwarder, load)?;
        let highest = run.trial(trial_seconds(settings), None)?.rate();
        let loads = [
            ("after idling", IDLE_RATE),
            ("10% load", 0.1 * highest),
            ("50% load", 0.5 * highest),
            ("90% load", 0.9 * highest),
        ];
        for (load, rate) in loads {
            let outcome = run.trial(trial_seconds(settings), Some(rate))?;
            let delays = outcome
                .delays
                .context("no frame arrived")?
                .map(|nanos| format!("{:9.1}", nanos as f64 / 1e3));
            println!(
                "  {:44}{}{:9.2}{:10}",
                format!("{name}, {load}"),
                delays.concat(),
                outcome.rate() / 1e6,
                outcome.lost
            );
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_search_ends_just_below_where_loss_begins() {
        let found = |limit| search(128.0, |rate| Ok((rate <= limit).then_some(rate))).unwrap();
        assert_eq!([found(37.5), found(500.0), found(0.5)], [Some(37.0), Some(127.0), None]);
    }
}
