//! Contenders that take turns, and the ratios of their medians.

use anyhow::{Context, Result, ensure};

use super::verdict;
use crate::Rig;
use crate::looped::{self, Loop};
use crate::memif::{Forwarder, Load, Session};
use crate::peers::{ovs, testpmd};

const BURSTS: [u16; 5] = [32, 64, 128, 256, 512];
/// A generator that waits for less of its time may be what sets the rate.
const LEAST_WAITING: f64 = 0.05;

#[derive(Clone, Copy)]
pub(super) enum Contender {
    Memif(Forwarder, Load),
    Looped(Loop),
    /// With this burst size.
    LoopedTestpmd(u16),
}

struct Turn {
    rate: f64,
    /// The share of its time that the generator waited, if there is one.
    waiting: Option<f64>,
}

#[derive(Clone)]
struct Entry {
    name: String,
    contender: Contender,
    /// The least that the first entry's rate should be, as a multiple of this one's.
    target: Option<f64>,
}

pub(super) struct Contest(Vec<Entry>);

impl Contest {
    pub(super) fn of(name: &str, contender: Contender) -> Self {
        Self(Vec::new()).against(name, contender, None)
    }

    pub(super) fn against(mut self, name: &str, contender: Contender, target: Option<f64>) -> Self {
        self.0.push(Entry { name: name.to_owned(), contender, target });
        self
    }

    pub(super) fn run(&self, rig: &Rig) -> Result<()> {
        let present = self.0.iter().filter(|entry| entry.contender.absence(rig).is_none());
        let mut entries: Vec<_> =
            present.map(|entry| Ok((entry.tuned(rig)?, Vec::new()))).collect::<Result<_>>()?;
        for _ in 0..rig.turns {
            for (entry, turns) in &mut entries {
                turns.push(entry.turn(rig, rig.seconds)?);
            }
        }
        let mut ours = None;
        for (entry, turns) in &entries {
            let rates = entry.report(turns, ours);
            ours.get_or_insert(rates);
        }
        for entry in &self.0 {
            entry.contender.absence(rig).inspect(|why| println!("  {:24} not run: {why}", entry.name));
        }
        Ok(())
    }
}

impl Entry {
    fn turn(&self, rig: &Rig, seconds: f64) -> Result<Turn> {
        let turn = self.contender.turn(rig, seconds).with_context(|| self.name.clone())?;
        ensure!(turn.rate > 0.0, "{} forwarded nothing", self.name);
        Ok(turn)
    }

    /// Gives testpmd the burst size at which it does best in a short turn.
    fn tuned(&self, rig: &Rig) -> Result<Self> {
        let at = |burst| {
            let name = format!("{}, burst {burst}", self.name);
            Some(Self { name, contender: self.contender.with_burst(burst)?, target: self.target })
        };
        if let Some(burst) = rig.burst {
            return Ok(at(burst).unwrap_or_else(|| self.clone()));
        }
        let mut best = (0.0, self.clone());
        for entry in BURSTS.into_iter().filter_map(at) {
            let rate = entry.turn(rig, rig.seconds / 3.0)?.rate;
            if rate > best.0 {
                best = (rate, entry);
            }
        }
        Ok(best.1)
    }

    /// Prints a line, and returns the median and the highest rate.
    fn report(&self, turns: &[Turn], ours: Option<(f64, f64)>) -> (f64, f64) {
        let [lowest, rate, highest] = spread(turns.iter().map(|turn| turn.rate / 1e6).collect());
        let mut line =
            format!("  {:24} {rate:6.2} Mpps {:15}", self.name, format!("[{lowest:.2}, {highest:.2}]"));
        let waiting = turns.iter().map(|turn| turn.waiting).collect::<Option<_>>().map(|all| spread(all)[1]);
        if let Some(waiting) = waiting {
            line += &format!("  generator idle {:2.0}%", 100.0 * waiting);
        }
        let is_held_back = waiting.is_some_and(|waiting| waiting < LEAST_WAITING);
        if let Some((ratio, of_best)) = ours.map(|(median, best)| (median / rate, best / highest)) {
            line += &format!("  ratio {ratio:.2} (best turns {of_best:.2})");
            let judge = |is_met| if is_met && is_held_back { "UNPROVEN" } else { verdict(is_met) };
            line.extend(self.target.map(|target| format!(", target {target}: {}", judge(ratio >= target))));
        }
        println!("{}", line.trim_end());
        if is_held_back {
            println!("  ^ UNSOUND: the generator was the bottleneck, so this forwarder may be faster");
        }
        (rate, highest)
    }
}

impl Contender {
    fn turn(&self, rig: &Rig, seconds: f64) -> Result<Turn> {
        Ok(match *self {
            Self::Memif(forwarder, load) => {
                let outcome = Session::start(rig, forwarder, load)?.trial(seconds, None)?;
                Turn { rate: outcome.rate(), waiting: Some(outcome.waiting) }
            }
            Self::Looped(looped) => Turn { rate: looped.rate(rig, seconds)?, waiting: None },
            Self::LoopedTestpmd(burst) => {
                Turn { rate: testpmd::looped_rate(rig, burst, seconds)?, waiting: None }
            }
        })
    }

    /// `None` if it is not testpmd.
    fn with_burst(self, burst: u16) -> Option<Self> {
        match self {
            Self::Memif(Forwarder::Testpmd { mode, .. }, load) => {
                Some(Self::Memif(Forwarder::Testpmd { mode, burst }, load))
            }
            Self::LoopedTestpmd(_) if burst <= looped::FRAMES / 2 => Some(Self::LoopedTestpmd(burst)),
            _ => None,
        }
    }

    fn absence(&self, rig: &Rig) -> Option<&'static str> {
        match self {
            Self::Memif(Forwarder::OpenVswitch, _) if !ovs::is_installed() => {
                Some("install openvswitch-switch-dpdk")
            }
            Self::Memif(Forwarder::Vpp, _) if rig.vpp.is_none() => Some("give its path with --vpp"),
            _ => None,
        }
    }
}

/// The lowest, the median and the highest.
fn spread(mut values: Vec<f64>) -> [f64; 3] {
    values.sort_by(f64::total_cmp);
    let last = values.len() - 1;
    [values[0], values[last / 2].midpoint(values[last.div_ceil(2)]), values[last]]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_median_of_an_even_count_lies_between_the_middle_two() {
        assert_eq!(spread(vec![7.0]), [7.0, 7.0, 7.0]);
        assert_eq!(spread(vec![9.0, 1.0, 2.0]), [1.0, 2.0, 9.0]);
        assert_eq!(spread(vec![9.0, 1.0, 4.0, 2.0]), [1.0, 3.0, 9.0]);
    }
}
