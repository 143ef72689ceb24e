//! Measures a PE whose ports are looped `net_ring` devices, on which I/O costs next to nothing.
//!
//! A `net_ring` port receives what it sends. A fixed number of frames, the seeds, are put in once through a
//! memif port. Each is then decapsulated to the customer ring and encapsulated to the core ring without end,
//! and the rate is read from the PE's metrics.

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use crate::generator;
use crate::pe::{Pe, values};
use crate::process::TIMEOUT;
use crate::settings::Settings;
use crate::testbed::Testbed;
use crate::work_folder::WorkFolder;

/// The number of frames in each worker's loop. They all fit in one ring, which holds 1,023.
pub(crate) const FRAMES: u16 = 512;
pub(crate) const WARM_UP: Duration = Duration::from_millis(100);

/// One looped measurement. Each worker has a pair of rings of its own.
#[derive(Clone, Copy)]
pub(crate) struct Loop {
    pub(crate) testbed: Testbed,
    pub(crate) workers: u16,
    /// Whether the metrics are also scraped once a second during the measurement.
    pub(crate) is_scraped: bool,
}

impl Loop {
    /// Starts a PE and measures its packets per second. Each encapsulation or decapsulation counts as a
    /// packet.
    pub(crate) fn measure_rate(&self, settings: &Settings, seconds: f64) -> Result<f64> {
        let (folder, cpus) = (WorkFolder::new()?, [settings.forwarder_cpu, settings.generator_cpu]);
        let config =
            folder.write("pe.yaml", &self.testbed.ring_config(&folder, &cpus[..self.workers.into()]))?;
        let frames = FRAMES * self.workers;
        let mut seeder = generator::command(settings, "seed", &config, self.testbed.sizes);
        seeder.args(["--port", "seed", "--count", &FRAMES.to_string()]);
        let mut pe = Pe::start(settings, &config)?;
        let mut seeder = generator::start(seeder)?;
        pe.wait_until_up()?;

        seeder.send_line("");
        ensure!(seeder.find(TIMEOUT, |line| line.parse::<u16>().ok())? == frames, "the PE refused seeds");
        sleep(WARM_UP);

        // The time is rounded up to whole seconds, so that there is exactly one scrape in each.
        let seconds = seconds.ceil() as u64;
        let (began, before) = (Instant::now(), pe.scrape()?);
        let wait_until = |second| sleep(Duration::from_secs_f64(second).saturating_sub(began.elapsed()));
        for second in (0..seconds).filter(|_| self.is_scraped) {
            wait_until(second as f64 + 0.5);
            pe.scrape()?;
        }
        wait_until(seconds as f64);
        // The clock is read before each of the two scrapes, which take about equally long to reach the
        // counters.
        let (elapsed, after) = (began.elapsed(), pe.scrape()?);
        drop(pe);
        Ok((self.audit(&after)? - self.audit(&before)?) as f64 / elapsed.as_secs_f64())
    }

    /// Returns how many packets the PE has forwarded. Fails unless every frame is still in the loop and in
    /// order, and every pseudowire carries frames in both directions.
    fn audit(&self, scrape: &str) -> Result<u64> {
        for fault in [
            "pwfwd_pw_drops_total",
            "pwfwd_port_drops_total",
            "pwfwd_pw_sequence_lost_total",
            "pwfwd_port_control_total",
        ] {
            ensure!(values(scrape, fault).all(|count| count == 0), "frames left the loop, as {fault} shows");
        }
        let packets: Vec<_> = values(scrape, "pwfwd_pw_packets_total").collect();
        let directions = 2 * self.testbed.pseudowires as usize * usize::from(self.workers);
        ensure!(packets.len() == directions, "the scrape lacks pseudowires");
        let busy = packets.iter().filter(|&&count| count > FRAMES.into()).count();
        ensure!(busy == directions, "only {busy} of {directions} directions carry frames");
        Ok(packets.iter().sum())
    }
}
