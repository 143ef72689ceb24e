//! Tests of the OAM as a whole, on a virtual clock.
//!
//! A test either drives a single [`Oam`] with the functions of this file, or joins several PEs and their
//! customers in a `testbed`.

mod damping;
mod decoding;
mod far_ends;
mod lmi;
mod local_switching;
mod osmocom;
mod pseudowire;
mod reload;
mod restart;
mod scale;
mod simulation;
mod stitching;
mod testbed;

use std::time::Duration;

use crate::config::{self, Purpose};
use crate::control::oam::{EndView, Oam, OamAction, Reason};
use crate::model::{Id, Model, PortId, PwId, Side, TunnelId, XcId};

const MS: Duration = Duration::from_millis(1);
const SECOND: Duration = Duration::from_secs(1);

const MPLS: &str = "next_hop_mac: '02:00:00:00:00:02'";
/// The two labels are equal, so that a PE can exchange packets with another that has the same model.
const THREE_PVCS: &str = "type: fr-dlci, dlci: 102, count: 3, in_label: 100, out_label: 100";
const FAST_BFD: &str = "bfd: {interval: 50ms, multiplier: 3}";

/// Returns the core port of a [`terminating_pe`].
fn core_port() -> PortId {
    PortId::new(0)
}

/// Returns the customer port of a [`terminating_pe`].
fn ce_port() -> PortId {
    PortId::new(1)
}

fn tunnel(index: usize) -> TunnelId {
    TunnelId::new(index)
}

fn pw(index: usize) -> PwId {
    PwId::new(index)
}

fn xc(index: usize) -> XcId {
    XcId::new(index)
}

#[track_caller]
fn model_of(file: &str) -> Model {
    let loaded = config::read(file.as_bytes(), Purpose::Replay);
    loaded.unwrap_or_else(|problems| panic!("{problems}\n{file}")).config.model()
}

/// Returns a PE with a core port, a customer port, a tunnel and one item of `pseudowires`. The arguments are
/// further keys of the last three.
fn terminating_pe(port: &str, tunnel: &str, pseudowire: &str) -> Model {
    model_of(&format!(
        "ports: [{{name: core, mtu: 9500, address: 192.0.2.1/24}}, {{name: ce, {port}}}]\n\
         tunnels: [{{name: t, port: core, {tunnel}}}]\n\
         pseudowires: [{{name: pw, port: ce, tunnel: t, {pseudowire}}}]"
    ))
}

/// Returns a PE with the DLCIs 102 to 104. The arguments are the keys of `lmi`, and further keys of the
/// pseudowires.
fn frame_relay_pe(lmi: &str, more: &str) -> Model {
    terminating_pe(&format!("link: frame-relay, lmi: {{{lmi}}}"), MPLS, &format!("{THREE_PVCS}, {more}"))
}

/// Returns a PE without a core, whose ports `p0` and `p1` have these keys. `connections` holds its items.
fn local_switch([first, second]: [&str; 2], connections: &str) -> Model {
    model_of(&format!("ports: [{{name: p0, {first}}}, {{name: p1, {second}}}]\nconnections: [{connections}]"))
}

/// Returns the ports `p0` and `p1` of a [`local_switch`].
fn switch_ports() -> [PortId; 2] {
    [0, 1].map(PortId::new)
}

/// Returns a switching PE with this `connections` item, or with none if the text is empty. Its tunnel `west`
/// leaves by port 0, and its tunnel `east` by port 1.
fn switching_pe(connections: &str) -> Model {
    model_of(&format!(
        "ldp: {{router_id: 192.0.2.2}}\n\
         ports: [{{name: c0, mtu: 9500}}, {{name: c1, mtu: 9500, address: 192.0.2.2/24}}]\n\
         tunnels: [{{name: west, port: c0, {MPLS}}}, {{name: east, port: c1, {MPLS}, peer: 192.0.2.3}}]\n\
         connections: [{connections}]"
    ))
}

/// Returns why the cross-connect with this index is down, or `None` if it is up.
fn reason(oam: &Oam, index: usize) -> Option<Reason> {
    oam.cross_connect(xc(index)).fault.map(|fault| fault.reason)
}

/// Returns whether the cross-connect with this index forwards from its end `a`, and from its end `b`.
fn forwards(oam: &Oam, index: usize) -> [bool; 2] {
    Side::BOTH.map(|side| oam.cross_connect(xc(index)).end(side).forwards)
}

/// Returns the pseudowire end of the item of `pseudowires` with this index.
fn pw_end(oam: &Oam, index: usize) -> EndView {
    oam.cross_connect(xc(index)).end(Side::B).clone()
}

fn drain(oam: &mut Oam) -> Vec<OamAction> {
    std::iter::from_fn(|| oam.poll_action()).collect()
}

/// Runs a PE that nobody answers, and returns each of its actions with the time at which it was taken.
fn run_alone(oam: &mut Oam, mut now: Duration, until: Duration) -> Vec<(Duration, OamAction)> {
    let mut actions = Vec::new();
    loop {
        actions.extend(drain(oam).into_iter().map(|action| (now, action)));
        let Some(at) = oam.deadline().filter(|&at| at <= until) else { return actions };
        now = now.max(at);
        oam.handle_timeout(now);
    }
}

/// Passes `frame` to the customer port of a [`terminating_pe`], and returns the LMI frames that it sends.
fn lmi_answers(oam: &mut Oam, frame: &[u8], now: Duration) -> Vec<Vec<u8>> {
    oam.receive_lmi(ce_port(), frame, now).unwrap();
    drain(oam).into_iter().filter_map(lmi_frame).collect()
}

fn lmi_frame(action: OamAction) -> Option<Vec<u8>> {
    if let OamAction::SendLmi { frame, .. } = action { Some(frame) } else { None }
}

fn channel_message(action: OamAction) -> Option<Vec<u8>> {
    if let OamAction::SendChannel { message, .. } = action { Some(message) } else { None }
}

/// Returns a status message with its channel header (RFC 6478 §5.1). The flag 0x80 makes it an
/// acknowledgement.
fn status_message(refresh: u16, flags: u8, status: u32) -> Vec<u8> {
    let (header, tlv) = ([0x10, 0, 0, 0x27], [9, 0x6a, 0, 4]);
    [&header[..], &refresh.to_be_bytes(), &[8, flags], &tlv, &status.to_be_bytes()].concat()
}
