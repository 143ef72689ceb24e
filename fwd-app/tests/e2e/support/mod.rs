//! What the end-to-end tests share.

mod customer;
mod frames;
mod frr;
mod lab;
mod metrics;
mod packet_socket;
mod pair;
mod pcap;
mod pe;
mod process;
mod replay;
mod router;
mod show;

use std::fs;
use std::path::{Path, PathBuf};
use std::thread::sleep;
use std::time::{Duration, Instant};

pub(crate) use customer::Customer;
pub(crate) use frames::{aal5_cells, atm_cell, ethernet_frame, fr_frame, pattern};
pub(crate) use frr::Frr;
pub(crate) use lab::{Lab, Namespace, veth};
pub(crate) use metrics::{Metrics, Response, http_get};
pub(crate) use packet_socket::PacketSocket;
pub(crate) use pair::{Pair, Side};
pub(crate) use pcap::{Capture, capture, link, tshark};
pub(crate) use pe::Pe;
pub(crate) use process::{Daemon, Outcome, PWFWD, pwfwd, run, run_unhurried};
pub(crate) use replay::{Replay, Replayed, replay_config};
pub(crate) use router::{Router, ansi_enquiry};

/// Only a failing test waits this long.
pub(crate) const DEADLINE: Duration = Duration::from_secs(60);

/// Asks until there is an answer.
#[track_caller]
pub(crate) fn wait_for<T>(what: &str, mut answer: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(answer) = answer() {
            return answer;
        }
        assert!(start.elapsed() < DEADLINE, "gave up waiting for: {what}");
        sleep((start.elapsed() / 4).clamp(Duration::from_millis(5), Duration::from_millis(200)));
    }
}

#[track_caller]
pub(crate) fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    wait_for(what, || holds().then_some(()));
}

/// Says that a test is skipped, past the test runner's capture of output.
pub(crate) fn say_skipped(why: &str) {
    let line = format!("skipped {}: {why}\n", std::thread::current().name().unwrap_or("a test"));
    let _ = std::io::Write::write_all(&mut std::io::stderr(), line.as_bytes());
}

pub(crate) fn files_under(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files_under(&path) } else { vec![path] }).collect()
}
