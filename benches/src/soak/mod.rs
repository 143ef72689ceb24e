//! Two PEs under traffic and faults. `README.md` gives the method.

mod books;
mod faults;
mod footprint;
mod network;
mod plant;

use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use self::faults::{Excuse, Fault, Turn};
use self::footprint::Footprint;
use self::network::{Network, TRIAL};
use crate::Rig;

/// Each round has every fault once.
const FRAMES_PER_ROUND: i64 = 100_000_000;
const FEWEST_ROUNDS: i64 = 3;

/// What all the turns of one fault came to.
#[derive(Clone, Copy, Default)]
struct Record {
    evidence: i64,
    slowest_healing: Duration,
}

pub(crate) fn frames(text: &str) -> Result<u64> {
    let frames = text.replace('_', "").parse::<f64>().ok().filter(|frames| (1.0..=1e14).contains(frames));
    Ok(frames.context("give 1 to 1e14")? as u64)
}

pub(crate) fn run(rig: &Rig, frames: u64) -> ExitCode {
    soak(rig, frames as i64).map_or_else(
        |error| {
            println!("FAILED: {error:#}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

fn soak(rig: &Rig, frames: i64) -> Result<()> {
    let (began, rounds) = (Instant::now(), (frames / FRAMES_PER_ROUND).max(FEWEST_ROUNDS));
    let turns = rounds * faults::ALL.len() as i64;
    println!("Both PEs' workers on CPU {}, all else on CPU {}.", rig.forwarder_cpu, rig.generator_cpu);
    let mut network = Network::start(rig)?;
    let (mut records, mut footprints) = ([Record::default(); faults::ALL.len()], Vec::new());
    let mut shares = (1..=turns).map(|turn| frames - frames / turns * (turns - turn));
    for round in 1..=rounds {
        let turn = Turn { pe: usize::from(round % 2 == 0), frames: (frames / turns).max(TRIAL) };
        for ((fault, record), share) in faults::ALL.iter().zip(&mut records).zip(&mut shares) {
            strike(&mut network, fault, &turn, record)
                .and_then(|()| carry_on_to(&mut network, share))
                .with_context(|| format!("{} in round {round}", fault.name))?;
        }
        let footprint = network.eventually(|network| {
            let now = Footprint::of(network.pes[0].process.id())?;
            footprints.first().map_or(Ok(()), |&first| now.is_flat_since(first)).map(|()| now)
        });
        footprints.push(footprint.with_context(|| format!("PE 1 grows in round {round}"))?);
        let (verified, memory) =
            (network.total(|tally| tally.verified), footprints[footprints.len() - 1].memory);
        println!(
            "Round {round} of {rounds}: {verified} frames, {:.0} s, PE 1 has {memory} KiB",
            began.elapsed().as_secs_f64()
        );
    }
    report(&mut network, rounds, &records, &footprints)
}

fn strike(network: &mut Network, fault: &Fault, turn: &Turn, record: &mut Record) -> Result<()> {
    network.slowest_healing = record.slowest_healing;
    let evidence = (fault.inject)(network, turn)?;
    ensure!(evidence > 0, "nothing shows that it happened");
    network.heal()?;
    record.evidence += evidence;
    record.slowest_healing = network.slowest_healing;
    network.audit(|pe, now, before| match fault.excuse {
        Excuse::NewPeer if pe == 1 => Ok(()),
        Excuse::Link(link) if pe == turn.pe => now.explain(before, Some(link)),
        _ => now.explain(before, None),
    })
}

/// Sends without any fault until `verified` frames have arrived in all.
fn carry_on_to(network: &mut Network, verified: i64) -> Result<()> {
    network.carry((verified - network.total(|tally| tally.verified)).max(TRIAL))?;
    network.audit(|_, now, before| now.explain(before, None))
}

fn report(network: &mut Network, rounds: i64, records: &[Record], footprints: &[Footprint]) -> Result<()> {
    println!("\n{:20}{:>6}{:>13}   Shown by", "Fault", "Times", "Healed in, s");
    for (fault, Record { evidence, slowest_healing }) in faults::ALL.iter().zip(records) {
        println!(
            "{:20}{rounds:6}{:13.2}   {evidence} {}",
            fault.name,
            slowest_healing.as_secs_f64(),
            fault.evidence
        );
    }
    let (sent, verified) = (network.total(|tally| tally.sent), network.total(|tally| tally.verified));
    println!(
        "\nFrames    {verified} of {sent} arrived, each intact, in order and on its circuit; the others fell to faults"
    );
    let [free, used] = [0, 1].map(|state| network.count(|scrape| scrape.buffers()[state]));
    println!("Counters  balanced after every fault\nBuffers   {} free and {} in use", free?, used?);
    if let [first, .., last] = footprints {
        println!(
            "PE 1      {} KiB and {} descriptors after the first round, {} KiB and {} after the last",
            first.memory, first.descriptors, last.memory, last.descriptors
        );
    }
    Ok(())
}
