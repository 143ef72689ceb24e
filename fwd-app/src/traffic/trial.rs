//! Runs a [`Stream`] for a set time, and measures the forwarder's rate, loss and delay.
//!
//! `pwfwd traffic load` runs one [`Trial`] for each line of its input, and prints the [`Outcome`] as JSON.

use anyhow::{Result, ensure};
use serde::Serialize;

use super::frame_set::FrameSet;
use super::memif::MemifLink;
use super::stream::{Stream, frame_index};
use crate::dpdk::Clock;

const NANOS_PER_SECOND: f64 = 1e9;
/// How many nanoseconds the last frames of a trial may take to arrive.
const TIMEOUT: u64 = 2_000_000_000;
/// An unpaced trial waits until it can send this many frames. The forwarder still has plenty of work
/// meanwhile.
const MIN_BURST: u64 = 32;
/// A trial with many more frames than this samples the delay of only every nth frame.
const MAX_DELAY_SAMPLES: f64 = 1e6;

pub(crate) struct Trial {
    pub(crate) seconds: f64,
    /// The frames to send per second. Without a rate, the trial sends as many as the forwarder takes.
    pub(crate) rate: Option<f64>,
}

/// The result of a trial. The benchmark reads these fields by name.
#[derive(Default, Serialize)]
pub(crate) struct Outcome {
    seconds: f64,
    /// The frames that arrived within `seconds`. All of them were correct.
    verified: u64,
    /// The frames that were not sent because the forwarder's queue was full when they were due.
    lost: u64,
    /// The share of an unpaced trial's time in which the forwarder's queue was full and there was nothing to
    /// verify.
    waiting: f64,
    /// The 50th, 99th and 99.9th percentiles and the maximum of the round trip, in nanoseconds. Only a paced
    /// trial has them.
    delays: Option<[u64; 4]>,
}

impl Trial {
    /// Sends into the first of `links` and receives from the second. When the time is up, it waits for the
    /// frames in flight, and fails if any never arrives.
    pub(crate) fn run(
        &self,
        stream: &mut Stream,
        links: [&mut MemifLink; 2],
        clock: Clock,
    ) -> Result<Outcome> {
        let [input, output] = links;
        let outcome = match self.rate {
            Some(rate) => self.run_paced(rate, stream, input, output, clock)?,
            None => self.run_unpaced(stream, input, output, clock)?,
        };
        let deadline = clock.now() + TIMEOUT;
        while stream.in_flight() > 0 {
            stream.receive(&mut output.rx)?;
            ensure!(clock.now() < deadline, "{} frames never arrived", stream.in_flight());
        }
        Ok(outcome)
    }

    fn run_unpaced(
        &self,
        stream: &mut Stream,
        input: &mut MemifLink,
        output: &mut MemifLink,
        clock: Clock,
    ) -> Result<Outcome> {
        let (began, before) = (clock.now(), stream.verified);
        let (mut now, mut waited) = (began, 0);
        while now < began + (self.seconds * NANOS_PER_SECOND) as u64 {
            let mut moved = stream.receive(&mut output.rx)?;
            if stream.free_window() >= MIN_BURST {
                moved += stream.send(&mut input.tx, u64::MAX);
            }
            let then = std::mem::replace(&mut now, clock.now());
            waited += if moved == 0 { now - then } else { 0 };
        }
        let elapsed = (now - began) as f64;
        let verified = stream.verified - before;
        Ok(Outcome {
            seconds: elapsed / NANOS_PER_SECOND,
            verified,
            waiting: waited as f64 / elapsed,
            ..Outcome::default()
        })
    }

    /// Sends `rate` frames per second. A frame counts as lost if the window is full when it is due, as at a
    /// NIC whose ring is full. If the generator itself is delayed, it catches up by at most 256 frames, so
    /// that the forwarder is not blamed for losing a long burst.
    fn run_paced(
        &self,
        rate: f64,
        stream: &mut Stream,
        input: &mut MemifLink,
        output: &mut MemifLink,
        clock: Clock,
    ) -> Result<Outcome> {
        let interval =
            ((rate * self.seconds / MAX_DELAY_SAMPLES) as u64).next_power_of_two().min(FrameSet::LEN as u64);
        let sampled =
            |from: u64, to| (from.next_multiple_of(interval)..to).step_by(interval as usize).map(frame_index);
        let (mut sent_at, mut delays) =
            (vec![0; FrameSet::LEN], Vec::with_capacity(2 * MAX_DELAY_SAMPLES as usize));
        let (began, before) = (clock.now(), stream.verified);
        let (mut now, mut due, mut lost) = (began, 1.0, 0);
        while now < began + (self.seconds * NANOS_PER_SECOND) as u64 {
            if due >= 1.0 && stream.free_window() == 0 {
                lost += due as u64;
                due %= 1.0;
            }
            let sent = stream.send(&mut input.tx, due as u64);
            sampled(stream.sent - sent, stream.sent).for_each(|index| sent_at[index] = now);
            let arrived = stream.receive(&mut output.rx)?;
            let then = std::mem::replace(&mut now, clock.now());
            delays.extend(
                sampled(stream.verified - arrived, stream.verified).map(|index| now - sent_at[index]),
            );
            due = (due - sent as f64 + (now - then) as f64 * rate / NANOS_PER_SECOND).min(256.0);
        }
        delays.sort_unstable();
        let percentile = |share: f64| delays[((delays.len() as f64 * share).ceil() as usize).max(1) - 1];
        let delays = (!delays.is_empty()).then(|| [0.5, 0.99, 0.999, 1.0].map(percentile));
        let (seconds, verified) = ((now - began) as f64 / NANOS_PER_SECOND, stream.verified - before);
        Ok(Outcome { seconds, verified, lost, delays, ..Outcome::default() })
    }
}
