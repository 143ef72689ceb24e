//! Frames that go round `net_ring` ports, where I/O costs next to nothing.

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use crate::Rig;
use crate::memif::{connected, traffic};
use crate::pe::{Pe, values};
use crate::plant::{Plant, Site};
use crate::process::PATIENCE;

/// In each worker's loop. They all fit one ring, of 1,023.
pub(crate) const FRAMES: u16 = 512;
pub(crate) const WARM_UP: Duration = Duration::from_millis(100);

#[derive(Clone, Copy)]
pub(crate) struct Loop {
    pub(crate) plant: Plant,
    pub(crate) workers: u16,
    pub(crate) is_scraped: bool,
}

impl Loop {
    /// Packets per second, each received, encapsulated or decapsulated, and sent.
    pub(crate) fn rate(&self, rig: &Rig, seconds: f64) -> Result<f64> {
        let (site, cpus) = (Site::new()?, [rig.forwarder_cpu, rig.generator_cpu]);
        let config = site.write("pe.yaml", &self.plant.on_rings(&site, &cpus[..self.workers.into()]))?;
        let frames = FRAMES * self.workers;
        let mut seeder = traffic(rig, "seed", &config, &self.plant);
        seeder.args(["--port", "seed", "--count", &FRAMES.to_string()]);
        let mut pe = Pe::start(rig, &config)?;
        let mut seeder = connected(seeder)?;
        pe.wait_until_up()?;

        seeder.say("");
        ensure!(seeder.find(PATIENCE, |line| line.parse::<u16>().ok())? == frames, "the PE refused seeds");
        sleep(WARM_UP);

        // Whole seconds, so that a scraped turn has just one scrape in each.
        let seconds = seconds.ceil() as u64;
        let (began, before) = (Instant::now(), pe.scrape()?);
        let wait_until = |second| sleep(Duration::from_secs_f64(second).saturating_sub(began.elapsed()));
        for second in (0..seconds).filter(|_| self.is_scraped) {
            wait_until(second as f64 + 0.5);
            pe.scrape()?;
        }
        wait_until(seconds as f64);
        // Both scrapes read the counters about equally long after they are asked for.
        let (elapsed, after) = (began.elapsed(), pe.scrape()?);
        drop(pe);
        Ok((self.audit(&after)? - self.audit(&before)?) as f64 / elapsed.as_secs_f64())
    }

    /// The packets forwarded, if all frames are still going round in order.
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
        let directions = 2 * self.plant.pseudowires as usize * usize::from(self.workers);
        ensure!(packets.len() == directions, "the scrape lacks pseudowires");
        let busy = packets.iter().filter(|&&count| count > FRAMES.into()).count();
        ensure!(busy == directions, "only {busy} of {directions} directions carry frames");
        Ok(packets.iter().sum())
    }
}
