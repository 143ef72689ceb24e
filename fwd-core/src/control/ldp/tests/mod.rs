//! Tests of the speaker, on a virtual clock and without sockets.
//!
//! There are three harnesses. `pair` joins two speakers, `chain` joins several in a row, and `scripted` lets
//! a test play the peers of one speaker.

mod chain;
mod from_model;
mod hostile;
mod labels;
mod many_peers;
mod multi_segment;
mod pair;
mod peers;
mod pseudowires;
mod restart_check;
mod restarts;
mod scripted;
mod sessions;
mod switching_pe;

use std::net::Ipv4Addr;
use std::time::Duration;

use super::{PwSettings, PwState, Settings};
use crate::wire::pw_status::PwStatus;

const LOW: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);
const HIGH: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 2);
const LINK: u32 = 7;
const ETHERNET: u16 = 0x0005;

fn secs(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

fn on_link() -> Settings {
    Settings { interfaces: [LINK].into(), ..Settings::default() }
}

fn ethernet(peer: Ipv4Addr, pw_id: u32) -> PwSettings {
    PwSettings { mtu: Some(1500), ..PwSettings::new(peer, pw_id, ETHERNET) }
}

/// Returns why a pseudowire is unbound, and panics if it is bound.
fn reason(state: &PwState) -> String {
    state.binding.expect_err("it should be unbound").to_string()
}
