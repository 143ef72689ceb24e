//! `pwfwd ping`, which asks the PE to send VCCV pings over a pseudowire, one for each request, and prints the
//! replies and a summary.

use std::sync::mpsc::RecvTimeoutError;
use std::time::{Duration, Instant};

use anyhow::anyhow;
use clap::Args;

use super::client::Client;
use super::format::state_text;
use super::interrupt::interrupt;
use crate::api::protocol::Request;
use crate::api::rows::{Probe, ProbeReply};
use crate::cli::failure::Failure;
use crate::cli::output::print;
use crate::notation::milliseconds;
use crate::text::printable;

#[derive(Args)]
pub(in crate::cli) struct Options {
    /// The pseudowire
    name: String,
    /// How many pings to send
    #[arg(short, long, default_value_t = 5, value_name = "N")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    count: u32,
    /// The time from one ping to the next
    #[arg(short, long, default_value = "200ms", value_name = "TIME", value_parser = milliseconds)]
    interval: u16,
    /// The longest wait for each reply
    #[arg(short = 'W', long, default_value = "1s", value_name = "TIME", value_parser = milliseconds)]
    timeout: u16,
    #[command(flatten)]
    client: Client,
}

pub(super) fn run(options: &Options) -> Result<(), Failure> {
    let request = Request::Ping { name: options.name.clone(), timeout_ms: options.timeout };
    let (name, interrupt) = (printable(&options.name), interrupt());
    let mut summary = Summary::default();
    let last = loop {
        let next = Instant::now() + Duration::from_millis(options.interval.into());
        let probe: Probe = options.client.request_one(&request)?;
        let outcome = summary.add(probe.reply.as_ref());
        print(format_args!("{name}: ping {}: {outcome}", summary.sent));
        let pause = next.saturating_duration_since(Instant::now());
        if summary.sent == options.count || interrupt.recv_timeout(pause) != Err(RecvTimeoutError::Timeout) {
            break probe;
        }
    };
    print(&summary);
    if summary.answered == 0 {
        let state = state_text(&last.state);
        return Err(anyhow!("no ping reached the far end and came back; {name} is {state}").into());
    }
    Ok(())
}

/// The statistics of the pings so far. The times are in milliseconds, and cover only the answered pings.
#[derive(Default)]
struct Summary {
    sent: u32,
    answered: u32,
    fastest: f64,
    slowest: f64,
    total: f64,
}

impl Summary {
    /// Counts one outcome, and returns it in words.
    fn add(&mut self, reply: Option<&ProbeReply>) -> String {
        self.sent += 1;
        let Some(reply) = reply else { return "no reply".into() };
        let time = reply.seconds * 1000.0;
        if let Some(problem) = &reply.problem {
            return format!("refused after {time:.3} ms: {problem}");
        }
        self.fastest = if self.answered == 0 { time } else { self.fastest.min(time) };
        (self.answered, self.slowest, self.total) =
            (self.answered + 1, self.slowest.max(time), self.total + time);
        format!("reply in {time:.3} ms")
    }
}

impl std::fmt::Display for Summary {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self { sent, answered, fastest, slowest, total } = *self;
        let lost = 100.0 * f64::from(sent - answered) / f64::from(sent);
        write!(out, "{sent} sent, {answered} answered, {lost:.1}% lost")?;
        if answered > 0 {
            let mean = total / f64::from(answered);
            write!(out, "; round trip min/avg/max {fastest:.3}/{mean:.3}/{slowest:.3} ms")?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_reply_from_the_far_end_counts() {
        let mut summary = Summary::default();
        for (seconds, problem) in [(0.004, None), (0.001, None), (0.009, Some("unknown".into()))] {
            summary.add(Some(&ProbeReply { seconds, return_code: 3, problem }));
        }
        summary.add(None);
        assert_eq!(
            summary.to_string(),
            "4 sent, 2 answered, 50.0% lost; round trip min/avg/max 1.000/2.500/4.000 ms"
        );
    }

    #[test]
    fn a_time_has_a_unit_and_a_range() {
        assert_eq!(["1ms", "0.5s", "60s"].map(milliseconds), [Ok(1), Ok(500), Ok(60_000)]);
        assert!(["5", "0ms", "61s", "NaNs", "-1s"].into_iter().all(|text| milliseconds(text).is_err()));
    }
}
