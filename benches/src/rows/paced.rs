//! Rows at set rates: loss and delay.

use anyhow::{Context, Result};

use super::{FRAME_RELAY, TESTPMD};
use crate::Rig;
use crate::memif::{Forwarder, Load, Session};
use crate::plant::Plant;

const SHORTEST_TRIAL: f64 = 0.4;
/// Finds the rate to within 1/128 of the highest.
const HALVINGS: usize = 7;
/// Frames per second: far enough apart for a sleeping worker to reach its longest sleep.
const TRICKLE: f64 = 97.0;

fn trial_seconds(rig: &Rig) -> f64 {
    rig.seconds.max(SHORTEST_TRIAL)
}

pub(super) fn zero_loss(rig: &Rig) -> Result<()> {
    let contenders = [
        ("pwfwd, encap", Forwarder::Pwfwd, "encap"),
        ("pwfwd, decap", Forwarder::Pwfwd, "decap"),
        ("testpmd mac, burst 256", TESTPMD, "encap"),
    ];
    for (name, forwarder, direction) in contenders {
        let mut session = Session::start(rig, forwarder, Load { plant: FRAME_RELAY, direction })?;
        let highest = session.trial(trial_seconds(rig), None)?.rate();
        let found = search(highest, |rate| {
            let outcome = session.trial(trial_seconds(rig), Some(rate))?;
            Ok((outcome.lost == 0).then(|| outcome.rate()))
        })?;
        let found = found.map_or("  none".to_owned(), |rate| format!("{:6.2}", rate / 1e6));
        println!("  {name:24} {found} Mpps without loss, of {:.2} under overload", highest / 1e6);
    }
    Ok(())
}

/// The best that `passes` returns, on halving the range below `highest`.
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

pub(super) fn latency(rig: &Rig) -> Result<()> {
    println!(
        "  {:44}{:>9}{:>9}{:>9}{:>9}{:>9}{:>10}",
        "µs", "median", "99%", "99.9%", "most", "Mpps", "lost"
    );
    let contenders = [
        ("pwfwd", Forwarder::Pwfwd, "poll"),
        ("pwfwd with idle: sleep", Forwarder::Pwfwd, "sleep"),
        ("testpmd mac, burst 256", TESTPMD, "poll"),
    ];
    for (name, forwarder, idle) in contenders {
        let load = Load { plant: Plant { idle, ..FRAME_RELAY }, direction: "encap" };
        let mut session = Session::start(rig, forwarder, load)?;
        let highest = session.trial(trial_seconds(rig), None)?.rate();
        let loads = [
            ("after idling", TRICKLE),
            ("10% load", 0.1 * highest),
            ("50% load", 0.5 * highest),
            ("90% load", 0.9 * highest),
        ];
        for (load, rate) in loads {
            let outcome = session.trial(trial_seconds(rig), Some(rate))?;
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
