//! The `scale` row, which measures a PE's start time, scrape time and peak memory with many pseudowires and
//! no traffic.

use std::time::Instant;

use anyhow::{Result, ensure};

use super::target::met_or_missed;
use crate::pe::{Pe, values};
use crate::settings::Settings;
use crate::testbed::{Service, Testbed};
use crate::work_folder::WorkFolder;

/// The targets apply to the runs with this many pseudowires.
const TARGET_PSEUDOWIRES: u32 = 128_000;
/// The targets: the seconds until the PE is ready, the seconds for a scrape, and the peak memory in MiB.
const TARGETS: (f64, f64, f64) = (10.0, 3.0, 1024.0);

pub(super) fn run(settings: &Settings) -> Result<()> {
    println!("  {:24}{:>10}{:>20}{:>20}{:>12}", "", "ready", "scrape", "gzipped", "peak");
    let sizes = [
        (12_800, true),
        (12_800, false),
        (TARGET_PSEUDOWIRES, true),
        (TARGET_PSEUDOWIRES, false),
        (1_000_000, false),
    ];
    for (pseudowires, has_separate_entries) in sizes {
        // Hugepages are off, so that the mbuf pools count in the process's peak resident memory.
        let base = Testbed { idle: "sleep", hugepages: "off", ..Testbed::of(Service::WideFrameRelay) };
        measure(settings, Testbed { pseudowires, has_separate_entries, ..base })?;
    }
    let (ready, scrape, memory) = TARGETS;
    println!(
        "  Targets at {TARGET_PSEUDOWIRES}: ready in {ready} s, a scrape in {scrape} s, under {memory} MiB."
    );
    Ok(())
}

fn measure(settings: &Settings, testbed: Testbed) -> Result<()> {
    let folder = WorkFolder::new()?;
    let config = folder.write("pe.yaml", &testbed.memif_config(settings, &folder))?;
    let (pe, ready) = timed(|| Pe::start(settings, &config))?;
    let (text, plain) = timed(|| pe.scrape())?;
    let (packed, gzipped) = timed(|| pe.get("/metrics", "gzip"))?;
    ensure!(
        values(&text, "pwfwd_pw_up").count() == testbed.pseudowires as usize,
        "the scrape lacks pseudowires"
    );
    let peak = pe.peak_memory()?;

    let name = format!(
        "{} {}",
        testbed.pseudowires,
        if testbed.has_separate_entries { "written out" } else { "by count" }
    );
    let scrape = |seconds: f64, octets: usize| format!("{seconds:.2} s, {:5.1} MB", octets as f64 / 1e6);
    let is_met = ready <= TARGETS.0 && plain.max(gzipped) <= TARGETS.1 && peak < TARGETS.2;
    println!(
        "  {name:24}{ready:8.2} s{:>20}{:>20}{peak:8.0} MiB{}",
        scrape(plain, text.len()),
        scrape(gzipped, packed.len()),
        if testbed.pseudowires == TARGET_PSEUDOWIRES {
            format!("  {}", met_or_missed(is_met))
        } else {
            String::new()
        },
    );
    Ok(())
}

/// Returns the result of `work`, and the seconds that it took.
fn timed<T>(work: impl FnOnce() -> Result<T>) -> Result<(T, f64)> {
    let began = Instant::now();
    Ok((work()?, began.elapsed().as_secs_f64()))
}
