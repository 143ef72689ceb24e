//! The soak test, which passes traffic through two PEs for a long time and injects faults.
//!
//! It runs in rounds. In each round every fault is injected once, the PEs must recover by themselves, and
//! their counters are audited. The first PE's memory must not grow from round to round. `README.md` gives the
//! method in full.

mod audit;
mod config;
mod faults;
mod footprint;
mod network;

use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use self::faults::{AllowedLoss, Fault, Injection};
use self::footprint::Footprint;
use self::network::{Network, TRIAL_FRAMES};
use crate::settings::Settings;

/// The soak has one round for each this many frames. A round injects every fault once.
const FRAMES_PER_ROUND: i64 = 100_000_000;
const FEWEST_ROUNDS: i64 = 3;

/// The results of all the injections of one fault.
#[derive(Clone, Copy, Default)]
struct Record {
    /// The sum of the counts that showed the fault's effect.
    evidence: i64,
    slowest_recovery: Duration,
}

pub(crate) fn parse_frames(text: &str) -> Result<u64> {
    let frames = text.replace('_', "").parse::<f64>().ok().filter(|frames| (1.0..=1e14).contains(frames));
    Ok(frames.context("give 1 to 1e14")? as u64)
}

pub(crate) fn run(settings: &Settings, frames: u64) -> ExitCode {
    soak(settings, frames as i64).map_or_else(
        |error| {
            println!("FAILED: {error:#}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

fn soak(settings: &Settings, frames: i64) -> Result<()> {
    let (began, rounds) = (Instant::now(), (frames / FRAMES_PER_ROUND).max(FEWEST_ROUNDS));
    let injections = rounds * faults::ALL.len() as i64;
    println!(
        "Both PEs' workers on CPU {}, all else on CPU {}.",
        settings.forwarder_cpu, settings.generator_cpu
    );
    let mut network = Network::start(settings)?;
    let (mut records, mut footprints) = ([Record::default(); faults::ALL.len()], Vec::new());
    // After each injection, traffic continues until the total of verified frames reaches the next of these
    // goals.
    let mut goals = (1..=injections).map(|injection| frames - frames / injections * (injections - injection));
    for round in 1..=rounds {
        let injection =
            Injection { pe: usize::from(round % 2 == 0), frames: (frames / injections).max(TRIAL_FRAMES) };
        for ((fault, record), goal) in faults::ALL.iter().zip(&mut records).zip(&mut goals) {
            inject_and_audit(&mut network, fault, &injection, record)
                .and_then(|()| send_until(&mut network, goal))
                .with_context(|| format!("{} in round {round}", fault.name))?;
        }
        let footprint = network.eventually(|network| {
            let now = Footprint::of(network.pes[0].process.id())?;
            footprints.first().map_or(Ok(()), |&first| now.check_flat_since(first)).map(|()| now)
        });
        footprints.push(footprint.with_context(|| format!("PE 1 grows in round {round}"))?);
        let (verified, memory) =
            (network.total(|counts| counts.verified), footprints[footprints.len() - 1].memory);
        println!(
            "Round {round} of {rounds}: {verified} frames, {:.0} s, PE 1 has {memory} KiB",
            began.elapsed().as_secs_f64()
        );
    }
    report(&mut network, rounds, &records, &footprints)
}

fn inject_and_audit(
    network: &mut Network,
    fault: &Fault,
    injection: &Injection,
    record: &mut Record,
) -> Result<()> {
    network.slowest_recovery = record.slowest_recovery;
    let evidence = (fault.inject)(network, injection)?;
    ensure!(evidence > 0, "nothing shows that it happened");
    network.wait_for_recovery()?;
    record.evidence += evidence;
    record.slowest_recovery = network.slowest_recovery;
    network.audit(|pe, now, before| match fault.allowed_loss {
        AllowedLoss::RestartedPeer if pe == 1 => Ok(()),
        AllowedLoss::Link(link) if pe == injection.pe => now.check_since(before, Some(link)),
        _ => now.check_since(before, None),
    })
}

/// Sends traffic without any fault until `verified` frames have arrived since the soak began, and audits the
/// PEs.
fn send_until(network: &mut Network, verified: i64) -> Result<()> {
    network.send_lossless((verified - network.total(|counts| counts.verified)).max(TRIAL_FRAMES))?;
    network.audit(|_, now, before| now.check_since(before, None))
}

fn report(network: &mut Network, rounds: i64, records: &[Record], footprints: &[Footprint]) -> Result<()> {
    println!("\n{:20}{:>6}{:>13}   Shown by", "Fault", "Times", "Recovery, s");
    for (fault, Record { evidence, slowest_recovery }) in faults::ALL.iter().zip(records) {
        println!(
            "{:20}{rounds:6}{:13.2}   {evidence} {}",
            fault.name,
            slowest_recovery.as_secs_f64(),
            fault.evidence
        );
    }
    let (sent, verified) = (network.total(|counts| counts.sent), network.total(|counts| counts.verified));
    println!(
        "\nFrames    {verified} of {sent} arrived, each intact, in order and on its circuit; \
         the others were lost to faults"
    );
    let [free, used] = [0, 1].map(|state| network.count(|scrape| scrape.buffers()[state]));
    println!(
        "Counters  counted every frame once after each fault\nBuffers   {} free and {} in use",
        free?, used?
    );
    if let [first, .., last] = footprints {
        println!(
            "PE 1      {} KiB and {} descriptors after the first round, {} KiB and {} after the last",
            first.memory, first.descriptors, last.memory, last.descriptors
        );
    }
    Ok(())
}
