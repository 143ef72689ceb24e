//! Compares the rates of several devices under test, and prints the result.
//!
//! Rates on a shared machine drift, so the devices are measured in rounds, in which each has one short turn.
//! The first device's rate is divided by each other's within a round, and the median of those ratios is
//! compared with the target. A row builds a [`Comparison`] with `of` and `against`, and then runs it.

use anyhow::{Context, Result, ensure};

use super::dut::{Dut, Turn};
use super::target::met_or_missed;
use crate::forwarders::Forwarder;
use crate::host;
use crate::nic::scenario::Scenario;
use crate::settings::Settings;

/// The burst sizes at which testpmd is tried.
const BURSTS: [u16; 5] = [256, 32, 64, 128, 512];
/// If the generator waits for less than this share of its time, it may be what limits the rate.
const MIN_WAITING: f64 = 0.05;
/// A cache line's round trip takes fewer nanoseconds than this between CPUs that share a cache, and more
/// between CPUs that do not.
const SHARED_CACHE_NANOS: f64 = 200.0;

/// A round holds one turn of each device, in the order of the comparison's entries.
struct Round {
    turns: Vec<Turn>,
    /// Whether the generator's and the forwarder's CPUs shared a cache. It is `None` if that changed during
    /// the round, or if no packet goes from one to the other.
    shares_cache: Option<bool>,
}

#[derive(Clone)]
struct Entry {
    name: String,
    dut: Dut,
    /// The target: the first entry's rate should be at least this multiple of this entry's.
    target: Option<f64>,
    /// Whether this entry runs the baseline's build of pwfwd.
    is_baseline: bool,
}

pub(super) struct Comparison(Vec<Entry>);

impl Comparison {
    pub(super) fn of(name: &str, dut: Dut) -> Self {
        Self(Vec::new()).against(name, dut, None)
    }

    pub(super) fn against(mut self, name: &str, dut: Dut, target: Option<f64>) -> Self {
        self.0.push(Entry { name: name.to_owned(), dut, target, is_baseline: false });
        self
    }

    pub(super) fn needs_two_cpus(&self) -> bool {
        self.0.iter().any(|entry| entry.dut.needs_two_cpus())
    }

    /// Returns the scenarios with which this comparison runs pwfwd on the NIC stand-in.
    pub(super) fn nic_scenarios(&self) -> Vec<Scenario> {
        let scenario = |entry: &Entry| match entry.dut {
            Dut::Nic(Forwarder::Pwfwd, scenario) => Some(scenario),
            _ => None,
        };
        self.0.iter().filter_map(scenario).collect()
    }

    pub(super) fn run(&self, settings: &Settings) -> Result<()> {
        let present = self.0.iter().filter(|entry| entry.dut.missing_prerequisite(settings).is_none());
        let mut entries: Vec<_> =
            present.map(|entry| entry.with_fastest_burst(settings)).collect::<Result<_>>()?;
        let is_testpmd = entries[0].dut.with_burst(BURSTS[0]).is_some();
        if settings.baseline.is_some() && !is_testpmd {
            entries.push(Entry { name: "baseline".to_owned(), is_baseline: true, ..entries[0].clone() });
        }
        let rounds = measure_rounds(settings, &entries, entries[0].dut.schedule(settings))?;
        entries.iter().enumerate().for_each(|(index, entry)| entry.report(index, &rounds));
        for entry in &self.0 {
            entry
                .dut
                .missing_prerequisite(settings)
                .inspect(|why| println!("  {:24} not run: {why}", entry.name));
        }
        Ok(())
    }
}

/// Starts the devices and measures them for a number of rounds. Each round begins with the next device, so
/// that none is always first.
fn measure_rounds(
    settings: &Settings,
    entries: &[Entry],
    (rounds, seconds): (u16, f64),
) -> Result<Vec<Round>> {
    let start = |entry: &Entry| entry.dut.start(entry.settings(settings)).with_context(|| entry.name.clone());
    let mut runners: Vec<_> = entries.iter().map(start).collect::<Result<_>>()?;
    let shares_cache = || {
        let cpus = [settings.generator_cpu, settings.forwarder_cpu];
        let round_trip = entries[0].dut.crosses_cpus().then(|| host::cache_round_trip(cpus)).transpose()?;
        anyhow::Ok(round_trip.map(|nanos| nanos < SHARED_CACHE_NANOS))
    };
    let round = |number: u16| {
        let mut round = Round { turns: Vec::new(), shares_cache: shares_cache()? };
        // The order rotates, and every other round runs backwards, so that none always follows the same one.
        let first = usize::from(number / 2) % entries.len();
        let mut order: Vec<_> = (first..entries.len()).chain(0..first).collect();
        let is_backwards = number % 2 == 1;
        if is_backwards {
            order.reverse();
        }
        for index in order {
            let name = &entries[index].name;
            let turn = runners[index]
                .turn(entries[index].settings(settings), seconds)
                .with_context(|| name.clone())?;
            ensure!(turn.rate > 0.0, "{name} forwarded nothing");
            round.turns.push(turn);
            let shares_cache = shares_cache()?;
            round.shares_cache = round.shares_cache.filter(|&before| Some(before) == shares_cache);
        }
        if is_backwards {
            round.turns.reverse();
        }
        round.turns.rotate_right(first);
        Ok(round)
    };
    let rounds = (0..rounds).map(round).collect::<Result<_>>()?;
    for (runner, entry) in runners.into_iter().zip(entries) {
        runner.finish().with_context(|| entry.name.clone())?;
    }
    Ok(rounds)
}

/// Returns, for each round, the ratio of the first device's rate to that of the device at `index`.
fn ratios<'a>(rounds: impl IntoIterator<Item = &'a Round>, index: usize) -> Vec<f64> {
    rounds.into_iter().map(|round| round.turns[0].rate / round.turns[index].rate).collect()
}

impl Entry {
    fn settings<'a>(&self, settings: &'a Settings) -> &'a Settings {
        settings.baseline.as_deref().filter(|_| self.is_baseline).unwrap_or(settings)
    }

    /// Returns this entry with the burst size that is fastest in short pairwise comparisons. An entry other
    /// than testpmd is returned unchanged.
    fn with_fastest_burst(&self, settings: &Settings) -> Result<Self> {
        let at = |burst| {
            let name = format!("{}, burst {burst}", self.name);
            Some((burst, Self { name, dut: self.dut.with_burst(burst)?, ..self.clone() }))
        };
        let is_on_nic = matches!(self.dut, Dut::Nic(..));
        let known = settings.burst.as_ref().or(settings.nic_burst.get().filter(|_| is_on_nic));
        let mut candidates =
            known.map_or(&BURSTS[..], std::slice::from_ref).iter().filter_map(|&burst| at(burst));
        let Some(first) = candidates.next() else { return Ok(self.clone()) };
        let (rounds, seconds) = self.dut.schedule(settings);
        let (burst, fastest) = candidates.try_fold(first, |best, candidate| {
            let pair = [best.1.clone(), candidate.1.clone()];
            let rounds = measure_rounds(settings, &pair, (rounds.div_ceil(5), seconds / 4.0))?;
            anyhow::Ok(if min_median_max(ratios(&rounds, 1))[1] >= 1.0 { best } else { candidate })
        })?;
        if is_on_nic {
            settings.nic_burst.get_or_init(|| burst);
        }
        Ok(fastest)
    }

    /// Prints the line of the entry at `index`: its rate and, unless it is the first, the ratio and the
    /// target.
    fn report(&self, index: usize, rounds: &[Round]) {
        let turns = || rounds.iter().map(|round| round.turns[index]);
        let [lowest, rate, highest] = min_median_max(turns().map(|turn| turn.rate / 1e6).collect());
        let mut line =
            format!("  {:24} {rate:6.2} Mpps {:15}", self.name, format!("[{lowest:.2}, {highest:.2}]"));
        let waiting =
            turns().map(|turn| turn.waiting).collect::<Option<_>>().map(|all| min_median_max(all)[1]);
        if let Some(waiting) = waiting {
            line += &format!("  generator idle {:2.0}%", 100.0 * waiting);
        }
        let is_generator_bound = waiting.is_some_and(|waiting| waiting < MIN_WAITING);
        if index > 0 {
            let ratio = min_median_max(ratios(rounds, index))[1];
            line += &format!("  ratio {ratio:.2}");
            let status =
                |is_met| if is_met && is_generator_bound { "UNPROVEN" } else { met_or_missed(is_met) };
            line.extend(self.target.map(|target| format!(", target {target}: {}", status(ratio >= target))));
        }
        println!("{}", line.trim_end());
        if index > 0 {
            report_by_cache_sharing(index, rounds);
        }
        if is_generator_bound {
            println!("  ^ UNSOUND: the generator was the bottleneck, so this forwarder may be faster");
        }
    }
}

/// Prints the rounds in which the two CPUs shared a cache apart from those in which they did not. The host
/// can move a virtual machine's CPUs between rounds.
fn report_by_cache_sharing(index: usize, rounds: &[Round]) {
    for (shares_cache, words) in [(true, "a shared cache"), (false, "no shared cache")] {
        let alike: Vec<_> = rounds.iter().filter(|round| round.shares_cache == Some(shares_cache)).collect();
        if !alike.is_empty() {
            let median =
                |of: &dyn Fn(&Round) -> f64| min_median_max(alike.iter().map(|round| of(round)).collect())[1];
            let idle = alike[0].turns[index].waiting.map_or(String::new(), |_| {
                format!(
                    "generator idle {:2.0}%, ",
                    median(&|round| 100.0 * round.turns[index].waiting.unwrap_or(0.0))
                )
            });
            println!(
                "      {:2} rounds with {words:15}  {:5.2} against {:5.2} Mpps, {idle}ratio {:.2}",
                alike.len(),
                median(&|round| round.turns[0].rate / 1e6),
                median(&|round| round.turns[index].rate / 1e6),
                min_median_max(ratios(alike.iter().copied(), index))[1],
            );
        }
    }
}

/// Returns the lowest, the median and the highest of `values`, which must not be empty.
fn min_median_max(mut values: Vec<f64>) -> [f64; 3] {
    values.sort_by(f64::total_cmp);
    let last = values.len() - 1;
    [values[0], values[last / 2].midpoint(values[last.div_ceil(2)]), values[last]]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_median_of_an_even_count_lies_between_the_middle_two() {
        assert_eq!(min_median_max(vec![7.0]), [7.0, 7.0, 7.0]);
        assert_eq!(min_median_max(vec![9.0, 1.0, 2.0]), [1.0, 2.0, 9.0]);
        assert_eq!(min_median_max(vec![9.0, 1.0, 4.0, 2.0]), [1.0, 3.0, 9.0]);
    }
}
