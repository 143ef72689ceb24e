//! Tests of LMI in each role and of each type, on the customer port of a PE with pseudowires.

use super::testbed::Testbed;
use super::*;
use crate::control::{ControlError, LmiLink, PeerPvc};
use crate::model::LmiType;

// These are the report types of Q.933 Annex A.
const FULL: u8 = 0;
const INTEGRITY: u8 = 1;

fn ansi_enquiry(report: u8, send: u8, receive: u8) -> [u8; 14] {
    [0, 1, 3, 8, 0, 0x75, 0x95, 1, 1, report, 3, 2, send, receive]
}

fn cisco_enquiry(report: u8, send: u8, receive: u8) -> [u8; 13] {
    [0xfc, 0xf1, 3, 9, 0, 0x75, 1, 1, report, 3, 2, send, receive]
}

/// Returns an OAM that has done the work of its start.
fn started(model: &Model) -> Oam {
    let mut oam = Oam::new(model, Duration::ZERO, 1);
    run_alone(&mut oam, Duration::ZERO, Duration::ZERO);
    oam
}

#[test]
fn every_role_and_type_comes_up_fails_and_recovers() {
    for role in ["dce", "dte", "nni"] {
        for kind in [LmiType::Ansi, LmiType::Q933a, LmiType::Cisco] {
            let mut testbed = Testbed::pair(&frame_relay_pe(&format!("role: {role}"), ""), Some(kind), 1);
            testbed.run(3000 * SECOND);
            let view = testbed.oam(0).lmi(ce_port(), 0..0).unwrap();
            assert_eq!((view.kind, view.link), (Some(kind), LmiLink::Up));
            assert_eq!((view.counters.timeouts, view.counters.sequence_errors), (0, 0), "{role} {kind:?}");

            testbed.pes[0].customers[ce_port()].loss = 1.0;
            testbed.run(56 * SECOND);
            assert_eq!(testbed.reasons(), ["lmi_down", "far_circuit_down"], "{role} {kind:?}");
            assert!(role == "dte" || testbed.pvcs()[1] == PeerPvc::Inactive, "{role} {kind:?}");

            testbed.pes[0].customers[ce_port()].loss = 0.0;
            testbed.run(60 * SECOND);
            assert_eq!(testbed.reasons(), ["up", "up"], "{role} {kind:?}");
            assert!(role == "dte" || testbed.pvcs() == [PeerPvc::Active; 2], "{role} {kind:?}");
        }
    }
}

#[test]
fn wide_addresses_come_up() {
    for (octets, dlci) in [(3, 60_000), (4, 8_000_000)] {
        let pseudowire = format!("type: fr-dlci, dlci: {dlci}, in_label: 16, out_label: 16");
        let mut testbed = Testbed::pair(
            &terminating_pe(&format!("link: frame-relay, address_length: {octets}"), MPLS, &pseudowire),
            None,
            1,
        );
        testbed.run(SECOND);
        assert_eq!(testbed.pes[0].pvc(ce_port(), dlci), PeerPvc::Active);
    }
}

#[test]
fn an_inactive_pvc_crosses_an_nni_and_is_not_sent_back() {
    let mut testbed = Testbed::pair(&frame_relay_pe("role: nni", ""), None, 1);
    testbed.pes[0].customers[ce_port()].inactive = vec![102];
    testbed.run(200 * SECOND);
    assert_eq!(testbed.reasons(), ["pvc_inactive", "far_circuit_down"]);
    assert_eq!(testbed.pvcs(), [PeerPvc::Active, PeerPvc::Inactive]);
}

#[test]
fn silence_is_a_fault_only_once_the_type_is_known() {
    for (lmi, expected) in [("", None), ("role: dte", None), ("type: ansi", Some(Reason::LmiDown))] {
        let mut oam = started(&frame_relay_pe(lmi, ""));
        run_alone(&mut oam, Duration::ZERO, 44 * SECOND);
        assert_eq!(reason(&oam, 0), None);
        run_alone(&mut oam, 44 * SECOND, 45 * SECOND);
        assert_eq!(reason(&oam, 0), expected);
    }
}

#[test]
fn auto_keeps_the_first_type_until_it_falls_silent() {
    let mut oam = started(&frame_relay_pe("", ""));
    assert_eq!(lmi_answers(&mut oam, &ansi_enquiry(FULL, 1, 0), SECOND).len(), 1);
    assert_eq!(lmi_answers(&mut oam, &cisco_enquiry(FULL, 1, 0), SECOND).len(), 0);
    assert_eq!(lmi_answers(&mut oam, &cisco_enquiry(FULL, 2, 0), 21 * SECOND).len(), 1);
    assert_eq!(oam.lmi(ce_port(), 0..0).unwrap().kind, Some(LmiType::Cisco));
}

#[test]
fn the_new_bit_lasts_until_a_full_status_is_acknowledged() {
    let mut oam = started(&frame_relay_pe("", ""));
    let mut last_octet =
        |send, receive| *lmi_answers(&mut oam, &ansi_enquiry(FULL, send, receive), SECOND)[0].last().unwrap();
    assert_eq!([last_octet(1, 0), last_octet(2, 0), last_octet(3, 2)], [0x8a, 0x8a, 0x82]);
}

#[test]
fn a_change_is_announced_at_once_and_in_the_next_answer() {
    let mut oam = started(&frame_relay_pe("", ""));
    lmi_answers(&mut oam, &ansi_enquiry(FULL, 1, 0), SECOND);
    oam.set_congestion_halt(pw(0), true, SECOND);
    let frames: Vec<_> = drain(&mut oam).into_iter().filter_map(lmi_frame).collect();
    assert_eq!(frames, [[0, 1, 3, 8, 0, 0x7d, 0x95, 1, 1, 2, 7, 3, 0x06, 0xb0, 0x80]]);
    let mut report =
        |send, receive| lmi_answers(&mut oam, &ansi_enquiry(INTEGRITY, send, receive), SECOND)[0][9];
    // The second enquiry shows that the first full status was lost, so it gets another.
    assert_eq!([report(2, 1), report(3, 1), report(4, 3)], [FULL, FULL, INTEGRITY]);
}

#[test]
fn after_our_restart_a_user_in_mid_cycle_is_answered_and_told_of_changes() {
    let mut oam = started(&frame_relay_pe("", ""));
    let answers = lmi_answers(&mut oam, &ansi_enquiry(INTEGRITY, 78, 77), SECOND);
    assert_eq!(answers[0][9..], [INTEGRITY, 3, 2, 1, 78]);
    assert_eq!(oam.lmi(ce_port(), 0..0).unwrap().counters.sequence_errors, 0);
    oam.set_sequence_fault(pw(0), SECOND);
    assert_eq!(drain(&mut oam).into_iter().filter_map(lmi_frame).count(), 1);
}

#[test]
fn the_user_side_asks_for_a_full_status_every_n391_polls() {
    let mut oam = Oam::new(&frame_relay_pe("type: ansi, role: dte, n391: 3", ""), Duration::ZERO, 1);
    for poll in 0..7 {
        let (now, report) = (10 * SECOND * poll.into(), if poll % 3 == 0 { FULL } else { INTEGRITY });
        let sent = run_alone(&mut oam, now, now).into_iter().find_map(|(_, action)| lmi_frame(action));
        assert_eq!(sent.unwrap(), ansi_enquiry(report, poll + 1, poll * 2));
        let mut status = vec![0, 1, 3, 8, 0, 0x7d, 0x95, 1, 1, report, 3, 2, poll * 2 + 2, poll + 1];
        if report == FULL {
            status.extend([7, 3, 0x06, 0xb0, 0x82, 7, 3, 0x06, 0xb8, 0x80]);
        }
        oam.receive_lmi(ce_port(), &status, now).unwrap();
    }
    let reasons = [0, 1, 2].map(|index| reason(&oam, index));
    assert_eq!(reasons, [None, Some(Reason::PvcInactive), Some(Reason::PvcMissing)]);
}

#[test]
fn a_full_status_is_whole_or_withheld() {
    let model = terminating_pe(
        "link: frame-relay",
        MPLS,
        "type: fr-dlci, dlci: 16, count: 317, in_label: 16, out_label: 16",
    );
    assert_eq!(lmi_answers(&mut started(&model), &ansi_enquiry(FULL, 1, 0), SECOND)[0].len(), 14 + 5 * 317);
    let mut oam = started(&model);
    let answers = lmi_answers(&mut oam, &cisco_enquiry(FULL, 1, 0), SECOND);
    assert_eq!(answers, [[0xfc, 0xf1, 3, 9, 0, 0x7d, 1, 1, INTEGRITY, 3, 2, 1, 1]]);
    assert_eq!(oam.lmi(ce_port(), 0..0).unwrap().counters.oversize_reports, 1);
}

#[test]
fn bad_frames_are_errors() {
    let mut oam = started(&frame_relay_pe("", ""));
    let enquiry = ansi_enquiry(FULL, 1, 0);
    assert!(matches!(oam.receive_lmi(ce_port(), &enquiry[..13], SECOND), Err(ControlError::Malformed(_))));
    assert!(matches!(oam.receive_lmi(core_port(), &enquiry, SECOND), Err(ControlError::Unexpected(_))));
    assert_eq!(oam.lmi(ce_port(), 0..0).unwrap().link, LmiLink::Waiting);
}

#[test]
fn replay_answers_enquiries_and_does_nothing_else() {
    let model = terminating_pe(
        "link: frame-relay, lmi: {role: nni}",
        "next_hop: 192.0.2.2",
        &format!("{THREE_PVCS}, {FAST_BFD}"),
    );
    let mut oam = Oam::for_replay(&model);
    let fault = status_message(600, 0, 1);
    oam.receive_channel(pw(0), &fault, SECOND).unwrap();
    oam.set_sequence_fault(pw(2), SECOND);
    oam.handle_timeout(1000 * SECOND);
    assert_eq!(drain(&mut oam), []);
    let answers = lmi_answers(&mut oam, &ansi_enquiry(FULL, 1, 0), 1000 * SECOND);
    assert_eq!(answers[0][14..], [7, 3, 6, 0xb0, 0x8a, 7, 3, 6, 0xb8, 0x8a, 7, 3, 6, 0xc0, 0x8a]);
    assert_eq!(oam.deadline(), None);
}
