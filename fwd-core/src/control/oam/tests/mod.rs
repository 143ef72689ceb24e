//! The supervisor as a whole, on a virtual clock.

#![allow(deprecated)]

mod decoding;
mod lmi;
mod osmocom;
mod pseudowire;
mod scale;
mod simulation;
mod world;

use std::time::Duration;

use crate::config::{self, Config, Purpose};
use crate::control::{Action, Supervisor};

const MS: Duration = Duration::from_millis(1);
const SECOND: Duration = Duration::from_secs(1);
const CORE: usize = 0;
const CIRCUIT: usize = 1;

const MPLS: &str = "next_hop_mac: '02:00:00:00:00:02'";
const THREE_PVCS: &str = "type: fr-dlci, dlci: 102, count: 3, in_label: 100, out_label: 200";
const FAST_BFD: &str = "bfd: {interval: 50ms, multiplier: 3}";

/// A PE with a core port, a circuit, a tunnel and one `pseudowires` item, given their other keys.
fn pe(circuit: &str, tunnel: &str, pseudowire: &str) -> Config {
    let text = format!(
        "ports: [{{name: core, mtu: 9500, address: 192.0.2.1/24}}, {{name: ce, {circuit}}}]\n\
         tunnels: [{{name: t, port: core, {tunnel}}}]\n\
         pseudowires: [{{name: pw, port: ce, tunnel: t, {pseudowire}}}]"
    );
    config::read(text.as_bytes(), Purpose::Replay).unwrap_or_else(|problems| panic!("{problems}")).config
}

/// Three PVCs, with these settings of `lmi` and further keys of the pseudowires.
fn frame_relay_pe(lmi: &str, more: &str) -> Config {
    pe(&format!("link: frame-relay, lmi: {{{lmi}}}"), MPLS, &format!("{THREE_PVCS}, {more}"))
}

fn drain(supervisor: &mut Supervisor) -> Vec<Action> {
    std::iter::from_fn(|| supervisor.poll_action()).collect()
}

/// Runs a PE that nobody answers, and returns what it does and when.
fn run_alone(supervisor: &mut Supervisor, mut now: Duration, until: Duration) -> Vec<(Duration, Action)> {
    let mut actions = Vec::new();
    loop {
        actions.extend(drain(supervisor).into_iter().map(|action| (now, action)));
        let Some(at) = supervisor.deadline().filter(|&at| at <= until) else { return actions };
        now = now.max(at);
        supervisor.handle_timeout(now);
    }
}

/// The LMI frames with which a PE answers `frame`.
fn lmi_answers(supervisor: &mut Supervisor, frame: &[u8], now: Duration) -> Vec<Vec<u8>> {
    supervisor.receive_lmi(CIRCUIT, frame, now).unwrap();
    drain(supervisor).into_iter().filter_map(lmi_frame).collect()
}

fn lmi_frame(action: Action) -> Option<Vec<u8>> {
    if let Action::SendLmi { frame, .. } = action { Some(frame) } else { None }
}

fn channel_message(action: Action) -> Option<Vec<u8>> {
    if let Action::SendChannel { message, .. } = action { Some(message) } else { None }
}
