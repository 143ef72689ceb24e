//! LMI in each role.

use super::world::World;
use super::*;
use crate::config::LmiType;
use crate::control::{ControlError, LmiLink, PeerPvc, Reason};

const FULL: u8 = 0;
const INTEGRITY: u8 = 1;

fn ansi_enquiry(report: u8, send: u8, receive: u8) -> [u8; 14] {
    [0, 1, 3, 8, 0, 0x75, 0x95, 1, 1, report, 3, 2, send, receive]
}

fn cisco_enquiry(report: u8, send: u8, receive: u8) -> [u8; 13] {
    [0xfc, 0xf1, 3, 9, 0, 0x75, 1, 1, report, 3, 2, send, receive]
}

fn started(config: &Config) -> Supervisor {
    let mut supervisor = Supervisor::new(config, Duration::ZERO, 1);
    run_alone(&mut supervisor, Duration::ZERO, Duration::ZERO);
    supervisor
}

#[test]
fn every_role_and_type_comes_up_fails_and_recovers() {
    for role in ["dce", "dte", "nni"] {
        for kind in [LmiType::Ansi, LmiType::Q933a, LmiType::Cisco] {
            let mut world = World::new(&frame_relay_pe(&format!("role: {role}"), ""), Some(kind), 1);
            world.run(3000 * SECOND);
            let view = world.pe(0).lmi(CIRCUIT, 0..0).unwrap();
            assert_eq!((view.kind, view.link), (Some(kind), LmiLink::Up));
            assert_eq!((view.counters.timeouts, view.counters.sequence_errors), (0, 0), "{role} {kind:?}");

            world.sides[0].circuit_loss = 1.0;
            world.run(56 * SECOND);
            assert_eq!(world.reasons(), ["lmi_down", "far_circuit_down"], "{role} {kind:?}");
            assert!(role == "dte" || world.pvcs()[1] == PeerPvc::Inactive, "{role} {kind:?}");

            world.sides[0].circuit_loss = 0.0;
            world.run(60 * SECOND);
            assert_eq!(world.reasons(), ["up", "up"], "{role} {kind:?}");
            assert!(role == "dte" || world.pvcs() == [PeerPvc::Active; 2], "{role} {kind:?}");
        }
    }
}

#[test]
fn wide_addresses_come_up() {
    for (octets, dlci) in [(3, 60_000), (4, 8_000_000)] {
        let pseudowire = format!("type: fr-dlci, dlci: {dlci}, in_label: 16, out_label: 16");
        let mut world = World::new(
            &pe(&format!("link: frame-relay, address_length: {octets}"), MPLS, &pseudowire),
            None,
            1,
        );
        world.run(SECOND);
        assert_eq!(world.sides[0].customer.as_ref().unwrap().peer_pvc(dlci), PeerPvc::Active);
    }
}

#[test]
fn an_inactive_pvc_crosses_an_nni_and_is_not_sent_back() {
    let mut world = World::new(&frame_relay_pe("role: nni", ""), None, 1);
    world.sides[0].customer_is_active = false;
    world.run(200 * SECOND);
    assert_eq!(world.reasons(), ["pvc_inactive", "far_circuit_down"]);
    assert_eq!(world.pvcs(), [PeerPvc::Active, PeerPvc::Inactive]);
}

#[test]
fn silence_is_judged_only_once_the_type_is_known() {
    for (lmi, reason) in [("", None), ("role: dte", None), ("type: ansi", Some(Reason::LmiDown))] {
        let mut supervisor = started(&frame_relay_pe(lmi, ""));
        run_alone(&mut supervisor, Duration::ZERO, 44 * SECOND);
        assert_eq!(supervisor.pseudowire(0).reason, None);
        run_alone(&mut supervisor, 44 * SECOND, 45 * SECOND);
        assert_eq!(supervisor.pseudowire(0).reason, reason);
    }
}

#[test]
fn auto_keeps_the_first_type_until_it_falls_silent() {
    let mut supervisor = started(&frame_relay_pe("", ""));
    assert_eq!(lmi_answers(&mut supervisor, &ansi_enquiry(FULL, 1, 0), SECOND).len(), 1);
    assert_eq!(lmi_answers(&mut supervisor, &cisco_enquiry(FULL, 1, 0), SECOND).len(), 0);
    assert_eq!(lmi_answers(&mut supervisor, &cisco_enquiry(FULL, 2, 0), 21 * SECOND).len(), 1);
    assert_eq!(supervisor.lmi(CIRCUIT, 0..0).unwrap().kind, Some(LmiType::Cisco));
}

#[test]
fn new_lasts_until_a_full_status_is_acknowledged() {
    let mut supervisor = started(&frame_relay_pe("", ""));
    let mut last_octet = |send, receive| {
        *lmi_answers(&mut supervisor, &ansi_enquiry(FULL, send, receive), SECOND)[0].last().unwrap()
    };
    assert_eq!([last_octet(1, 0), last_octet(2, 0), last_octet(3, 2)], [0x8a, 0x8a, 0x82]);
}

#[test]
fn a_change_is_announced_at_once_and_in_the_next_answer() {
    let mut supervisor = started(&frame_relay_pe("", ""));
    lmi_answers(&mut supervisor, &ansi_enquiry(FULL, 1, 0), SECOND);
    supervisor.set_congestion_halt(0, true, SECOND);
    let frames: Vec<_> = drain(&mut supervisor).into_iter().filter_map(lmi_frame).collect();
    assert_eq!(frames, [[0, 1, 3, 8, 0, 0x7d, 0x95, 1, 1, 2, 7, 3, 0x06, 0xb0, 0x80]]);
    let mut report =
        |send, receive| lmi_answers(&mut supervisor, &ansi_enquiry(INTEGRITY, send, receive), SECOND)[0][9];
    // The first full status is lost.
    assert_eq!([report(2, 1), report(3, 1), report(4, 3)], [FULL, FULL, INTEGRITY]);
}

#[test]
fn after_our_restart_a_user_in_mid_cycle_is_answered_and_told_of_changes() {
    let mut supervisor = started(&frame_relay_pe("", ""));
    let answers = lmi_answers(&mut supervisor, &ansi_enquiry(INTEGRITY, 78, 77), SECOND);
    assert_eq!(answers[0][9..], [INTEGRITY, 3, 2, 1, 78]);
    assert_eq!(supervisor.lmi(CIRCUIT, 0..0).unwrap().counters.sequence_errors, 0);
    supervisor.sequence_fault(0, SECOND);
    assert_eq!(drain(&mut supervisor).into_iter().filter_map(lmi_frame).count(), 1);
}

#[test]
fn the_user_side_asks_for_a_full_status_every_n391_polls() {
    let mut supervisor =
        Supervisor::new(&frame_relay_pe("type: ansi, role: dte, n391: 3", ""), Duration::ZERO, 1);
    for poll in 0..7 {
        let (now, report) = (10 * SECOND * poll.into(), if poll % 3 == 0 { FULL } else { INTEGRITY });
        let sent = run_alone(&mut supervisor, now, now).into_iter().find_map(|(_, action)| lmi_frame(action));
        assert_eq!(sent.unwrap(), ansi_enquiry(report, poll + 1, poll * 2));
        let mut status = vec![0, 1, 3, 8, 0, 0x7d, 0x95, 1, 1, report, 3, 2, poll * 2 + 2, poll + 1];
        if report == FULL {
            status.extend([7, 3, 0x06, 0xb0, 0x82, 7, 3, 0x06, 0xb8, 0x80]);
        }
        supervisor.receive_lmi(CIRCUIT, &status, now).unwrap();
    }
    let reasons = [0, 1, 2].map(|pw| supervisor.pseudowire(pw).reason);
    assert_eq!(reasons, [None, Some(Reason::PvcInactive), Some(Reason::PvcMissing)]);
}

#[test]
fn a_full_status_is_whole_or_withheld() {
    let config =
        pe("link: frame-relay", MPLS, "type: fr-dlci, dlci: 16, count: 317, in_label: 16, out_label: 16");
    assert_eq!(lmi_answers(&mut started(&config), &ansi_enquiry(FULL, 1, 0), SECOND)[0].len(), 14 + 5 * 317);
    let mut supervisor = started(&config);
    let answers = lmi_answers(&mut supervisor, &cisco_enquiry(FULL, 1, 0), SECOND);
    assert_eq!(answers, [[0xfc, 0xf1, 3, 9, 0, 0x7d, 1, 1, INTEGRITY, 3, 2, 1, 1]]);
    assert_eq!(supervisor.lmi(CIRCUIT, 0..0).unwrap().counters.oversize_reports, 1);
}

#[test]
fn bad_frames_are_errors() {
    let mut supervisor = started(&frame_relay_pe("", ""));
    let enquiry = ansi_enquiry(FULL, 1, 0);
    assert!(matches!(
        supervisor.receive_lmi(CIRCUIT, &enquiry[..13], SECOND),
        Err(ControlError::Malformed(_))
    ));
    assert!(matches!(supervisor.receive_lmi(CORE, &enquiry, SECOND), Err(ControlError::Unexpected(_))));
    assert_eq!(supervisor.lmi(CIRCUIT, 0..0).unwrap().link, LmiLink::Waiting);
}

#[test]
fn replay_answers_enquiries_and_does_nothing_else() {
    let config = pe(
        "link: frame-relay, lmi: {role: nni}",
        "next_hop: 192.0.2.2",
        &format!("{THREE_PVCS}, {FAST_BFD}"),
    );
    let mut supervisor = Supervisor::for_replay(&config);
    let fault = [0x10, 0, 0, 0x27, 2, 0x58, 8, 0, 9, 0x6a, 0, 4, 0, 0, 0, 1];
    supervisor.receive_channel(0, &fault, SECOND).unwrap();
    supervisor.sequence_fault(2, SECOND);
    supervisor.handle_timeout(1000 * SECOND);
    assert_eq!(drain(&mut supervisor), []);
    let answers = lmi_answers(&mut supervisor, &ansi_enquiry(FULL, 1, 0), 1000 * SECOND);
    assert_eq!(answers[0][14..], [7, 3, 6, 0xb0, 0x8a, 7, 3, 6, 0xb8, 0x8a, 7, 3, 6, 0xc0, 0x8a]);
    assert_eq!(supervisor.deadline(), None);
}
