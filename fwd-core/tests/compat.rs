//! Tests that the deprecated `Supervisor` and `Reload` behave as they did in the release that they come from.
//!
//! This file uses nothing that the release lacks, and it passes unchanged in a checkout of that release. Try
//! any change to it there, so that the expected values remain the release's.

#![allow(deprecated)]

use std::time::Duration;

use fwd_core::config::{self, Config, Purpose};
use fwd_core::control::{
    Action, Blueprint, ControlError, Gates, LmiLink, PwStatus, Reason, ReturnCode, Supervisor,
};
use fwd_core::reload::{Capacity, Fate, Reload};

const START: Duration = Duration::ZERO;
const SECOND: Duration = Duration::from_secs(1);
const CUSTOMER_PORT: usize = 1;
const DECAP_ONLY: Gates = Gates { encap: false, decap: true };

/// Returns a PE with a pseudowire for each DLCI, which is also its name and both of its labels. `more` holds
/// further keys of every pseudowire.
fn config_with(dlcis: &[u32], more: &str) -> Config {
    let item = |dlci| {
        format!(
            "{{name: '{dlci}', type: fr-dlci, port: ce, dlci: {dlci}, tunnel: t, in_label: {dlci}, \
             out_label: {dlci}, {more}}}"
        )
    };
    let text = format!(
        "ports: [{{name: core, mtu: 9000}}, {{name: ce, link: frame-relay}}]\n\
         tunnels: [{{name: t, port: core, next_hop_mac: '02:00:00:00:00:02'}}]\n\
         pseudowires: [{}]",
        dlcis.iter().map(item).collect::<Vec<_>>().join(", ")
    );
    config::read(text.as_bytes(), Purpose::Replay).unwrap_or_else(|problems| panic!("{problems}")).config
}

/// Does all the work that is due at `now`, and returns the actions.
fn actions_at(supervisor: &mut Supervisor, now: Duration) -> Vec<Action> {
    while supervisor.deadline().is_some_and(|deadline| deadline <= now) {
        supervisor.handle_timeout(now);
    }
    std::iter::from_fn(|| supervisor.poll_action()).collect()
}

/// Returns a supervisor at one second after its start, whose first status messages have been acknowledged.
fn started(config: &Config) -> Supervisor {
    let mut supervisor = Supervisor::new(config, START, 1);
    actions_at(&mut supervisor, START);
    actions_at(&mut supervisor, SECOND);
    for pw in 0..config.pseudowires.len() {
        supervisor.receive_channel(pw, &status_message(0, 0x80, 0), SECOND).unwrap();
    }
    supervisor
}

/// Returns a status message (RFC 6478 §5.1). The flag 0x80 makes it an acknowledgement.
fn status_message(refresh: u16, flags: u8, status: u8) -> Vec<u8> {
    [&[0x10, 0, 0, 0x27][..], &refresh.to_be_bytes(), &[8, flags, 9, 0x6a, 0, 4, 0, 0, 0, status]].concat()
}

fn sends_status(pw: usize, refresh: u16, flags: u8, status: u8) -> Action {
    Action::SendChannel { pw, message: status_message(refresh, flags, status), pw_ttl_one: true }
}

/// Returns an ANSI enquiry for a full status, with these sequence numbers.
fn full_enquiry(send: u8, receive: u8) -> [u8; 14] {
    [0, 1, 3, 8, 0, 0x75, 0x95, 1, 1, 0, 3, 2, send, receive]
}

/// Returns the action that sends an ANSI status, given its report type and the elements that follow that.
fn sends_lmi(report: u8, elements: &[u8]) -> Action {
    let frame = [&[0, 1, 3, 8, 0, 0x7d, 0x95, 1, 1, report], elements].concat();
    Action::SendLmi { port: CUSTOMER_PORT, frame }
}

#[test]
fn a_start_reports_every_pseudowire_as_forwarding() {
    let mut supervisor = Supervisor::new(&config_with(&[102, 103], ""), START, 1);
    assert_eq!(actions_at(&mut supervisor, START), [sends_status(0, 599, 0, 0)]);
    assert_eq!(actions_at(&mut supervisor, SECOND / 2), [sends_status(1, 599, 0, 0)]);
    let view = supervisor.pseudowire(1);
    assert_eq!((view.reason, view.gates, view.bfd), (None, Gates::OPEN, None));
    assert_eq!(supervisor.tunnel_fault(0), None);
    assert_eq!(supervisor.lmi(CUSTOMER_PORT, 0..0).unwrap().link, LmiLink::Waiting);
}

#[test]
fn a_far_fault_closes_a_gate_and_reaches_the_customer_by_lmi() {
    let mut supervisor = started(&config_with(&[102, 103], ""));
    supervisor.receive_lmi(CUSTOMER_PORT, &full_enquiry(1, 0), SECOND).unwrap();
    let both_new_and_active = [3, 2, 1, 1, 7, 3, 6, 0xb0, 0x8a, 7, 3, 6, 0xb8, 0x8a];
    assert_eq!(actions_at(&mut supervisor, SECOND), [sends_lmi(0, &both_new_and_active)]);

    supervisor.receive_channel(1, &status_message(600, 0, 6), SECOND).unwrap();
    let expected = [
        sends_status(1, 600, 0x80, 6),
        Action::SetGates { pw: 1, gates: DECAP_ONLY },
        sends_lmi(2, &[7, 3, 6, 0xb8, 0x80]),
        Action::StateChanged { pw: 1, reason: Some(Reason::FarCircuitDown) },
    ];
    assert_eq!(actions_at(&mut supervisor, SECOND), expected);
    assert_eq!(supervisor.pseudowire(1).remote_status, PwStatus(6));
    let pvcs = supervisor.lmi(CUSTOMER_PORT, 0..2).unwrap().pvcs;
    assert!(pvcs.iter().map(|pvc| (pvc.dlci, pvc.pw, pvc.active)).eq([(102, 0, true), (103, 1, false)]));
}

#[test]
fn a_local_fault_is_sent_to_the_far_pe() {
    let mut supervisor = started(&config_with(&[102], ""));
    supervisor.set_link(CUSTOMER_PORT, false, SECOND);
    let expected = [
        Action::SetGates { pw: 0, gates: Gates { encap: true, decap: false } },
        Action::LocalStatusChanged { pw: 0, status: PwStatus(6) },
        Action::StateChanged { pw: 0, reason: Some(Reason::PortDown) },
        sends_status(0, 600, 0, 6),
    ];
    assert_eq!(actions_at(&mut supervisor, SECOND), expected);

    supervisor.sequence_fault(0, SECOND);
    let view = supervisor.pseudowire(0);
    assert_eq!((view.local_status, view.gates), (PwStatus(0x0e), Gates { encap: false, decap: false }));
    assert_eq!([supervisor.restart(0, SECOND), supervisor.restart(0, SECOND)], [true, false]);
}

#[test]
fn a_ping_is_answered_or_times_out() {
    let config = config_with(&[102, 103], "status: false");
    let mut pes = [1, 2].map(|seed| Supervisor::new(&config, START, seed));
    let answered = pes[0].ping(1, 5 * SECOND, START).unwrap();
    for (from, now) in [(0, SECOND), (1, 2 * SECOND)] {
        let actions = actions_at(&mut pes[from], now);
        let [Action::SendChannel { pw: 1, message, pw_ttl_one: false }] = &actions[..] else {
            panic!("{actions:?}")
        };
        pes[1 - from].receive_channel(1, message, now).unwrap();
    }
    let reply = Action::PingReply { id: answered, round_trip: 2 * SECOND, code: ReturnCode::EGRESS };
    assert_eq!(actions_at(&mut pes[0], 2 * SECOND), [reply]);

    let id = pes[0].ping(0, SECOND, 2 * SECOND).unwrap();
    assert_eq!(actions_at(&mut pes[0], 3 * SECOND)[1..], [Action::PingTimeout { id }]);
}

#[test]
fn a_reload_removes_rebuilds_and_adds_pseudowires_around_one_that_stays() {
    let running = config_with(&[102, 103, 104], "");
    let mut file = config_with(&[105, 104, 103], "");
    file.pseudowires[1].sequencing = config::Sequencing::On;
    let reload = Reload::new(&running, file, Capacity::of(&running).with_spare()).unwrap();
    assert_eq!(reload.pseudowires, [Fate::Removed, Fate::Kept, Fate::Rebuilt, Fate::Added]);
    assert!(reload.config.pseudowires.iter().map(|pw| &pw.name).eq(["", "103", "104", "105"]));
    let interim = reload.interim(&running).unwrap();
    assert!(interim.pseudowires.iter().map(|pw| pw.is_vacant()).eq([true, false, true]));

    let mut supervisor = started(&running);
    for enquiry in [full_enquiry(1, 0), full_enquiry(2, 1)] {
        supervisor.receive_lmi(CUSTOMER_PORT, &enquiry, SECOND).unwrap();
    }
    supervisor.receive_channel(1, &status_message(600, 0, 1), SECOND).unwrap();
    supervisor.sequence_fault(2, SECOND);
    actions_at(&mut supervisor, SECOND);

    assert!(supervisor.dismiss(0));
    supervisor.withdraw(2);
    assert_eq!(actions_at(&mut supervisor, SECOND), [sends_status(0, 0, 0, 1)]);
    assert_eq!(supervisor.pseudowire(2).reason, Some(Reason::Reloading));
    let late_message = supervisor.receive_channel(0, &status_message(600, 0, 0), SECOND);
    assert!(matches!(late_message, Err(ControlError::Unexpected(_))));

    supervisor.reconfigure(&reload, &mut Blueprint::new(&reload), SECOND);
    let deleted = [7, 3, 6, 0xb0, 0x84];
    assert_eq!(actions_at(&mut supervisor, SECOND), [sends_lmi(2, &deleted)]);

    for pw in [2, 3] {
        supervisor.admit(pw, &reload.config.pseudowires[pw], SECOND);
    }
    let active_again = sends_lmi(2, &[7, 3, 6, 0xc0, 0x82]);
    let expected = [active_again, sends_status(2, 599, 0, 0), sends_status(3, 599, 0, 0)];
    assert_eq!(actions_at(&mut supervisor, SECOND), expected);
    assert_eq!(supervisor.pseudowire(1).reason, Some(Reason::FarNotForwarding));

    supervisor.receive_lmi(CUSTOMER_PORT, &full_enquiry(3, 2), SECOND).unwrap();
    let inactive_active_and_new = [3, 2, 3, 3, 7, 3, 6, 0xb8, 0x80, 7, 3, 6, 0xc0, 0x82, 7, 3, 6, 0xc8, 0x8a];
    assert_eq!(actions_at(&mut supervisor, SECOND), [sends_lmi(0, &inactive_active_and_new)]);
}

#[test]
fn a_change_lists_its_keys_in_a_fixed_order() {
    let running = config_with(&[102], "");
    let keys = "mtu: 1000, sequencing: true, resync_after: 9, fragmentation: true, ttl: 9, \
                qos: {exp: 1}, police: {cir: 64k, bc: 64k}, status: false, bfd: {}";
    let reload = Reload::new(&running, config_with(&[102], keys), Capacity::of(&running)).unwrap();
    let changes = reload.changes(&running);
    let expected = "mtu sequencing resync_after fragmentation ttl qos police status bfd";
    assert!(changes.iter().map(|change| change.keys.join(" ")).eq([expected]), "{changes:?}");
}
