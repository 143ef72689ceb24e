//! Contenders that take turns, and the median of their ratios within a round.

use anyhow::{Context, Result, ensure};

use super::contender::{Contender, Turn};
use super::verdict;
use crate::{Rig, host};

const BURSTS: [u16; 5] = [256, 32, 64, 128, 512];
/// A generator that waits for less of its time may be what sets the rate.
const LEAST_WAITING: f64 = 0.05;
/// Between CPUs that share a cache a round trip takes less than this many nanoseconds, and between others more.
const NEAR: f64 = 200.0;

/// One turn of each contender.
struct Round {
    turns: Vec<Turn>,
    /// Whether the two CPUs shared a cache, if that was the same before and after each turn.
    is_near: Option<bool>,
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
        let entries: Vec<_> = present.map(|entry| entry.tuned(rig)).collect::<Result<_>>()?;
        let rounds = play(rig, &entries, entries[0].contender.schedule(rig))?;
        entries.iter().enumerate().for_each(|(index, entry)| entry.report(index, &rounds));
        for entry in &self.0 {
            entry.contender.absence(rig).inspect(|why| println!("  {:24} not run: {why}", entry.name));
        }
        Ok(())
    }
}

fn play(rig: &Rig, entries: &[Entry], (rounds, seconds): (u16, f64)) -> Result<Vec<Round>> {
    let start = |entry: &Entry| entry.contender.start(rig).with_context(|| entry.name.clone());
    let mut runners: Vec<_> = entries.iter().map(start).collect::<Result<_>>()?;
    let is_near = || anyhow::Ok(host::round_trip([rig.generator_cpu, rig.forwarder_cpu])? < NEAR);
    let round = |number: u16| {
        let mut round = Round { turns: Vec::new(), is_near: Some(is_near()?) };
        let opener = usize::from(number) % entries.len();
        for index in (opener..entries.len()).chain(0..opener) {
            let name = &entries[index].name;
            let turn = runners[index](seconds).with_context(|| name.clone())?;
            ensure!(turn.rate > 0.0, "{name} forwarded nothing");
            round.turns.push(turn);
            let is_near = is_near()?;
            round.is_near = round.is_near.filter(|&was_near| was_near == is_near);
        }
        round.turns.rotate_right(opener);
        Ok(round)
    };
    (0..rounds).map(round).collect()
}

/// Of the first contender's rate to that of the one at `index`.
fn ratios<'a>(rounds: impl IntoIterator<Item = &'a Round>, index: usize) -> Vec<f64> {
    rounds.into_iter().map(|round| round.turns[0].rate / round.turns[index].rate).collect()
}

impl Entry {
    /// Gives testpmd the burst size that wins short contests.
    fn tuned(&self, rig: &Rig) -> Result<Self> {
        let at = |burst| {
            let name = format!("{}, burst {burst}", self.name);
            Some(Self { name, contender: self.contender.with_burst(burst)?, target: self.target })
        };
        let mut candidates = rig
            .burst
            .as_ref()
            .map_or(&BURSTS[..], std::slice::from_ref)
            .iter()
            .filter_map(|&burst| at(burst));
        let Some(first) = candidates.next() else { return Ok(self.clone()) };
        let (rounds, seconds) = self.contender.schedule(rig);
        candidates.try_fold(first, |best, challenger| {
            let pair = [best, challenger];
            let rounds = play(rig, &pair, (rounds.div_ceil(5), seconds / 4.0))?;
            let [best, challenger] = pair;
            Ok(if spread(ratios(&rounds, 1))[1] >= 1.0 { best } else { challenger })
        })
    }

    fn report(&self, index: usize, rounds: &[Round]) {
        let turns = || rounds.iter().map(|round| round.turns[index]);
        let [lowest, rate, highest] = spread(turns().map(|turn| turn.rate / 1e6).collect());
        let mut line =
            format!("  {:24} {rate:6.2} Mpps {:15}", self.name, format!("[{lowest:.2}, {highest:.2}]"));
        let waiting = turns().map(|turn| turn.waiting).collect::<Option<_>>().map(|all| spread(all)[1]);
        if let Some(waiting) = waiting {
            line += &format!("  generator idle {:2.0}%", 100.0 * waiting);
        }
        let is_held_back = waiting.is_some_and(|waiting| waiting < LEAST_WAITING);
        if index > 0 {
            let ratio = spread(ratios(rounds, index))[1];
            line += &format!("  ratio {ratio:.2}");
            let judge = |is_met| if is_met && is_held_back { "UNPROVEN" } else { verdict(is_met) };
            line.extend(self.target.map(|target| format!(", target {target}: {}", judge(ratio >= target))));
        }
        println!("{}", line.trim_end());
        if index > 0 && waiting.is_some() {
            report_by_distance(index, rounds);
        }
        if is_held_back {
            println!("  ^ UNSOUND: the generator was the bottleneck, so this forwarder may be faster");
        }
    }
}

/// A virtual machine's CPUs can share a cache in one round, and none in the next.
fn report_by_distance(index: usize, rounds: &[Round]) {
    for (is_near, words) in [(true, "a shared cache"), (false, "no shared cache")] {
        let alike: Vec<_> = rounds.iter().filter(|round| round.is_near == Some(is_near)).collect();
        if !alike.is_empty() {
            let median =
                |of: &dyn Fn(&Round) -> f64| spread(alike.iter().map(|round| of(round)).collect())[1];
            println!(
                "      {:2} rounds with {words:15}  {:5.2} against {:5.2} Mpps, generator idle {:2.0}%, ratio {:.2}",
                alike.len(),
                median(&|round| round.turns[0].rate / 1e6),
                median(&|round| round.turns[index].rate / 1e6),
                median(&|round| 100.0 * round.turns[index].waiting.unwrap_or(0.0)),
                spread(ratios(alike.iter().copied(), index))[1],
            );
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
