//! One timed run of a stream.

use anyhow::{Result, ensure};
use serde::Serialize;

use super::stream::slot;
use super::{Deck, Link, Stream};
use crate::dpdk::Clock;

const SECOND: f64 = 1e9;
/// For the last frames to arrive, in nanoseconds.
const PATIENCE: u64 = 2_000_000_000;
/// Fewer frames than this are not worth a burst while the forwarder has plenty.
const SMALLEST_BURST: u64 = 32;
/// Delays are sampled more thinly in a trial that would have more than this.
const MOST_DELAYS: f64 = 1e6;

pub(crate) struct Trial {
    pub(crate) seconds: f64,
    /// Frames per second, or else as many as the forwarder takes.
    pub(crate) rate: Option<f64>,
}

#[derive(Default, Serialize)]
pub(crate) struct Outcome {
    seconds: f64,
    /// Frames that arrived in that time, all as expected.
    verified: u64,
    /// Frames that fell due while the forwarder's queue was full, and were not sent.
    lost: u64,
    /// The share of the time with the forwarder's queue full and nothing to verify.
    waiting: f64,
    /// The 50th, 99th and 99.9th percentiles and the maximum of the round trip, in nanoseconds.
    delays: Option<[u64; 4]>,
}

impl Trial {
    /// Ends with nothing under way.
    pub(crate) fn run(&self, stream: &mut Stream, links: [&mut Link; 2], clock: Clock) -> Result<Outcome> {
        let [entry, exit] = links;
        let outcome = match self.rate {
            Some(rate) => self.pace(rate, stream, entry, exit, clock)?,
            None => self.flood(stream, entry, exit, clock)?,
        };
        let deadline = clock.now() + PATIENCE;
        while stream.under_way() > 0 {
            stream.receive(&mut exit.rx)?;
            ensure!(clock.now() < deadline, "{} frames never arrived", stream.under_way());
        }
        Ok(outcome)
    }

    fn flood(&self, stream: &mut Stream, entry: &mut Link, exit: &mut Link, clock: Clock) -> Result<Outcome> {
        let (began, before) = (clock.now(), stream.verified);
        let (mut now, mut waited) = (began, 0);
        while now < began + (self.seconds * SECOND) as u64 {
            let mut moved = stream.receive(&mut exit.rx)?;
            if stream.room() >= SMALLEST_BURST {
                moved += stream.send(&mut entry.tx, u64::MAX);
            }
            let then = std::mem::replace(&mut now, clock.now());
            waited += if moved == 0 { now - then } else { 0 };
        }
        let elapsed = (now - began) as f64;
        let verified = stream.verified - before;
        Ok(Outcome {
            seconds: elapsed / SECOND,
            verified,
            waiting: waited as f64 / elapsed,
            ..Outcome::default()
        })
    }

    /// A frame is lost if the window is full when it falls due, as at a NIC whose ring is full. After a
    /// pause of its own the generator resumes at the rate, so that it charges no burst to the forwarder.
    fn pace(
        &self,
        rate: f64,
        stream: &mut Stream,
        entry: &mut Link,
        exit: &mut Link,
        clock: Clock,
    ) -> Result<Outcome> {
        let thinning = ((rate * self.seconds / MOST_DELAYS) as u64).next_power_of_two().min(Deck::LEN as u64);
        let sampled =
            |from: u64, to| (from.next_multiple_of(thinning)..to).step_by(thinning as usize).map(slot);
        let (mut sent_at, mut delays) = (vec![0; Deck::LEN], Vec::with_capacity(2 * MOST_DELAYS as usize));
        let (began, before) = (clock.now(), stream.verified);
        let (mut now, mut due, mut lost) = (began, 1.0, 0);
        while now < began + (self.seconds * SECOND) as u64 {
            if due >= 1.0 && stream.room() == 0 {
                lost += due as u64;
                due %= 1.0;
            }
            let sent = stream.send(&mut entry.tx, due as u64);
            sampled(stream.sent - sent, stream.sent).for_each(|slot| sent_at[slot] = now);
            let arrived = stream.receive(&mut exit.rx)?;
            let then = std::mem::replace(&mut now, clock.now());
            delays
                .extend(sampled(stream.verified - arrived, stream.verified).map(|slot| now - sent_at[slot]));
            due = (due - sent as f64 + (now - then) as f64 * rate / SECOND).min(256.0);
        }
        delays.sort_unstable();
        let percentile = |share: f64| delays[((delays.len() as f64 * share).ceil() as usize).max(1) - 1];
        let delays = (!delays.is_empty()).then(|| [0.5, 0.99, 0.999, 1.0].map(percentile));
        let (seconds, verified) = ((now - began) as f64 / SECOND, stream.verified - before);
        Ok(Outcome { seconds, verified, lost, delays, ..Outcome::default() })
    }
}
