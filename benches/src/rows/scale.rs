//! What many pseudowires cost at rest.

use std::time::Instant;

use anyhow::{Result, ensure};

use super::verdict;
use crate::Rig;
use crate::pe::{Pe, values};
use crate::plant::{Plant, Service, Site};

/// The targets hold at this many pseudowires.
const JUDGED: u32 = 128_000;
/// Seconds to be ready, seconds for a scrape, and MiB.
const TARGETS: (f64, f64, f64) = (10.0, 3.0, 1024.0);

pub(super) fn run(rig: &Rig) -> Result<()> {
    println!("  {:24}{:>10}{:>20}{:>20}{:>12}", "", "ready", "scrape", "gzipped", "peak");
    let sizes = [(12_800, true), (12_800, false), (JUDGED, true), (JUDGED, false), (1_000_000, false)];
    for (pseudowires, is_written_out) in sizes {
        // Without hugepages the pools count in the process's peak.
        let base = Plant { idle: "sleep", hugepages: "off", ..Plant::of(Service::WideFrameRelay) };
        measure(rig, Plant { pseudowires, is_written_out, ..base })?;
    }
    let (ready, scrape, memory) = TARGETS;
    println!("  Targets at {JUDGED}: ready in {ready} s, a scrape in {scrape} s, under {memory} MiB.");
    Ok(())
}

fn measure(rig: &Rig, plant: Plant) -> Result<()> {
    let site = Site::new()?;
    let config = site.write("pe.yaml", &plant.on_memif(rig, &site))?;
    let (pe, ready) = timed(|| Pe::start(rig, &config))?;
    let (text, plain) = timed(|| pe.scrape())?;
    let (packed, gzipped) = timed(|| pe.get("/metrics", "gzip"))?;
    ensure!(
        values(&text, "pwfwd_pw_up").count() == plant.pseudowires as usize,
        "the scrape lacks pseudowires"
    );
    let peak = pe.peak_memory()?;

    let name =
        format!("{} {}", plant.pseudowires, if plant.is_written_out { "written out" } else { "by count" });
    let scrape = |seconds: f64, octets: usize| format!("{seconds:.2} s, {:5.1} MB", octets as f64 / 1e6);
    let is_met = ready <= TARGETS.0 && plain.max(gzipped) <= TARGETS.1 && peak < TARGETS.2;
    println!(
        "  {name:24}{ready:8.2} s{:>20}{:>20}{peak:8.0} MiB{}",
        scrape(plain, text.len()),
        scrape(gzipped, packed.len()),
        if plant.pseudowires == JUDGED { format!("  {}", verdict(is_met)) } else { String::new() },
    );
    Ok(())
}

fn timed<T>(work: impl FnOnce() -> Result<T>) -> Result<(T, f64)> {
    let began = Instant::now();
    Ok((work()?, began.elapsed().as_secs_f64()))
}
