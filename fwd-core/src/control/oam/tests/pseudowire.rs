//! Tests of status messages, BFD, LSP ping and ATM alarms on a pseudowire between two PEs.

use std::net::Ipv4Addr;

use super::testbed::{Testbed, UP};
use super::*;
use crate::control::oam::Fault;
use crate::control::{BfdState, PeerPvc, PingError, PwIdentity, PwStatus, ReturnCode, Signalling};

const ONE_ETHERNET: &str = "type: ethernet, in_label: 100, out_label: 100";

/// Returns two PEs with `model`, after one second in which their pseudowires have come up.
fn pair_that_is_up(model: &Model) -> Testbed {
    let mut testbed = Testbed::pair(model, None, 1);
    testbed.run(SECOND);
    assert_eq!(testbed.reasons(), ["up", "up"]);
    testbed
}

/// Runs a PE that nobody answers, and returns the seconds at which it sends on an associated channel.
fn send_times(oam: &mut Oam, from: u32, until: u32) -> Vec<u64> {
    let actions = run_alone(oam, from * SECOND, until * SECOND).into_iter();
    actions.filter_map(|(at, action)| channel_message(action).map(|_| at.as_secs())).collect()
}

#[test]
fn status_is_repeated_until_acknowledged_and_a_fault_is_refreshed() {
    let mut oam = Oam::new(&terminating_pe("link: ethernet", MPLS, ONE_ETHERNET), Duration::ZERO, 1);
    assert_eq!(send_times(&mut oam, 0, 25), [0, 1, 2, 12, 22]);
    assert_eq!(forwards(&oam, 0), [true; 2]);
    oam.receive_channel(pw(0), &status_message(0, 0x80, 0), 25 * SECOND).unwrap();
    assert_eq!(oam.deadline(), None);

    oam.set_link(ce_port(), false, 100 * SECOND);
    let sent = OamAction::SendChannel { pw: pw(0), message: status_message(600, 0, 6), pw_ttl_one: true };
    assert!(run_alone(&mut oam, 100 * SECOND, 100 * SECOND).contains(&(100 * SECOND, sent)));
    oam.receive_channel(pw(0), &status_message(600, 0x80, 2), 100 * SECOND).unwrap();
    assert_eq!(send_times(&mut oam, 100, 101), [101], "another status's acknowledgement is ignored");
    oam.receive_channel(pw(0), &status_message(60, 0x80, 6), 101 * SECOND).unwrap();
    assert_eq!(send_times(&mut oam, 101, 162), [161], "the period asked for is taken");
}

#[test]
fn a_word_that_an_older_one_may_overtake_is_sent_again() {
    let mut oam = Oam::new(&terminating_pe("link: ethernet", MPLS, ONE_ETHERNET), Duration::ZERO, 1);
    oam.set_sequence_fault(pw(0), Duration::ZERO);
    assert_eq!(send_times(&mut oam, 0, 1), [0, 1]);
    oam.receive_channel(pw(0), &status_message(600, 0x80, 8), SECOND).unwrap();
    oam.restart(pw(0), SECOND);
    for second in [1, 4] {
        assert_eq!(send_times(&mut oam, 1, second), [second.into()]);
        oam.receive_channel(pw(0), &status_message(0, 0x80, 0), second * SECOND).unwrap();
    }
    assert_eq!(oam.deadline(), None);
}

#[test]
fn a_received_fault_is_acknowledged_and_expires_after_three_and_a_half_periods() {
    let mut oam = Oam::new(&terminating_pe("link: ethernet", MPLS, ONE_ETHERNET), Duration::ZERO, 1);
    oam.receive_channel(pw(0), &status_message(10, 0, 1), Duration::ZERO).unwrap();
    assert_eq!(oam.poll_action().and_then(channel_message), Some(status_message(10, 0x80, 1)));
    let actions = run_alone(&mut oam, Duration::ZERO, 99 * SECOND);
    let fault = Some(Fault { side: Side::B, reason: Reason::FarNotForwarding });
    assert!(actions.contains(&(Duration::ZERO, OamAction::StateChanged { xc: xc(0), fault })));
    assert!(actions.contains(&(35 * SECOND, OamAction::StateChanged { xc: xc(0), fault: None })));
}

#[test]
fn an_acknowledgement_asks_for_no_other_period_and_that_of_no_fault_has_none() {
    let mut oam = Oam::new(&terminating_pe("link: ethernet", MPLS, ONE_ETHERNET), Duration::ZERO, 1);
    for (refresh, status, answer) in [(3600, 2, 3600), (0, 1, 0), (600, 0, 0)] {
        oam.receive_channel(pw(0), &status_message(refresh, 0, status), SECOND).unwrap();
        let sent: Vec<_> = drain(&mut oam).into_iter().filter_map(channel_message).collect();
        assert_eq!(sent, [status_message(answer, 0x80, status)]);
    }
}

#[test]
fn a_removed_pseudowire_says_once_and_for_good_that_it_is_not_forwarding() {
    let model = terminating_pe("link: ethernet", MPLS, ONE_ETHERNET);
    let [mut near, mut far] = [1, 2].map(|seed| Oam::new(&model, Duration::ZERO, seed));
    assert_eq!(near.remove_with_final_status(xc(0)), 1);
    let final_status = status_message(0, 0, 1);
    let sent = OamAction::SendChannel { pw: pw(0), message: final_status.clone(), pw_ttl_one: true };
    assert_eq!(run_alone(&mut near, SECOND, 99 * SECOND), [(SECOND, sent)]);
    far.receive_channel(pw(0), &final_status, SECOND).unwrap();
    run_alone(&mut far, SECOND, 9999 * SECOND);
    assert_eq!(reason(&far, 0), Some(Reason::FarNotForwarding));
}

#[test]
fn a_halt_stops_the_far_pe_until_the_restart() {
    let mut testbed = pair_that_is_up(&frame_relay_pe("", ""));
    testbed.oam(0).set_congestion_halt(pw(0), true, SECOND);
    testbed.run(10 * MS);
    assert_eq!(testbed.reasons(), ["congestion_halt", "far_receive_fault"]);
    assert_eq!(testbed.pes[1].published[xc(0)].forwards, [false, true]);
    assert_eq!((testbed.pvcs(), &testbed.pes[1].published[xc(1)]), ([PeerPvc::Inactive; 2], &UP));

    assert_eq!([0, 1].map(|index| testbed.oam(0).restart(pw(index), 2 * SECOND)), [true, false]);
    testbed.run(2 * SECOND);
    assert_eq!((testbed.reasons(), testbed.pvcs()), (vec!["up", "up"], [PeerPvc::Active; 2]));
}

#[test]
fn a_restarted_pe_relearns_the_far_fault_and_clears_its_own() {
    let mut testbed = pair_that_is_up(&frame_relay_pe("", ""));
    testbed.oam(0).set_sequence_fault(pw(0), SECOND);
    testbed.oam(1).set_link(ce_port(), false, SECOND);
    testbed.run(100 * SECOND);
    assert_eq!(pw_end(testbed.oam(1), 0).remote_status, PwStatus::PSN_RECEIVE);

    testbed.boot(0);
    testbed.run(10 * MS);
    assert_eq!(testbed.reasons(), ["far_circuit_down", "port_down"]);
    assert_eq!(pw_end(testbed.oam(1), 0).remote_status, PwStatus::FORWARDING);
    let sent = [0, 1].map(|index| testbed.pes[index].channel_messages);
    testbed.run(500 * SECOND);
    assert_eq!([0, 1].map(|index| testbed.pes[index].channel_messages), sent, "then both fall silent");
}

#[test]
fn bfd_notices_a_cut_or_a_dead_pe_within_its_detection_time() {
    let mut testbed = pair_that_is_up(&frame_relay_pe("", FAST_BFD));
    for (losses, reasons) in [([1.0, 1.0], ["bfd_timeout"; 2]), ([1.0, 0.0], ["bfd_far_down", "bfd_timeout"])]
    {
        [testbed.pes[0].core_loss, testbed.pes[1].core_loss] = losses;
        testbed.run(99 * MS);
        assert_eq!(testbed.reasons(), ["up", "up"]);
        testbed.run(55 * MS);
        assert_eq!((testbed.reasons(), testbed.pvcs()), (reasons.to_vec(), [PeerPvc::Inactive; 2]));
        testbed.run(20 * SECOND);
        assert_eq!(testbed.reasons(), reasons);
        [testbed.pes[0].core_loss, testbed.pes[1].core_loss] = [0.0; 2];
        testbed.run(1100 * MS);
        assert_eq!((testbed.reasons(), testbed.pvcs()), (vec!["up", "up"], [PeerPvc::Active; 2]));
    }
    testbed.pes[1].oam = None;
    testbed.run(152 * MS);
    assert_eq!(testbed.reasons()[0], "bfd_timeout");
    testbed.boot(1);
    testbed.run(1100 * MS);
    assert_eq!(testbed.reasons(), ["up", "up"]);
}

#[test]
fn bfd_that_has_never_been_up_blocks_no_traffic() {
    let mut oam = Oam::new(&frame_relay_pe("", FAST_BFD), Duration::ZERO, 1);
    run_alone(&mut oam, Duration::ZERO, 60 * SECOND);
    let view = pw_end(&oam, 0);
    assert_eq!((reason(&oam, 0), view.bfd), (Some(Reason::BfdWaiting), Some(BfdState::Down)));
    assert_eq!((forwards(&oam, 0), view.local_status), ([true; 2], PwStatus::FORWARDING));
}

#[test]
fn on_l2tpv3_bfd_carries_the_faults() {
    let tunnel = format!("{MPLS}, encap: l2tpv3, source: 192.0.2.1, destination: 192.0.2.2");
    let session = format!("type: ethernet, l2tp: {{local_session: 1, remote_session: 1}}, {FAST_BFD}");
    let model = terminating_pe("link: ethernet", &tunnel, &session);
    let sent = run_alone(&mut Oam::new(&model, Duration::ZERO, 1), Duration::ZERO, 10 * MS);
    let headers: Vec<_> =
        sent.into_iter().filter_map(|(_, action)| Some(channel_message(action)?[..4].to_vec())).collect();
    assert_eq!(headers, [[0x80, 0, 0, 7]]);

    let mut testbed = pair_that_is_up(&model);
    assert_eq!(testbed.oam(0).ping(pw(0), SECOND, SECOND), Err(PingError::NotMpls));
    testbed.oam(0).set_congestion_halt(pw(0), true, SECOND);
    testbed.run(SECOND);
    assert_eq!(testbed.reasons(), ["congestion_halt", "far_receive_fault"]);
    testbed.oam(0).restart(pw(0), 2 * SECOND);
    testbed.oam(1).set_link(ce_port(), false, 2 * SECOND);
    testbed.run(SECOND);
    assert_eq!(testbed.reasons(), ["far_circuit_down", "port_down"]);
}

#[test]
fn an_address_is_no_next_hop_until_it_is_resolved() {
    let mut testbed =
        Testbed::pair(&terminating_pe("link: ethernet", "next_hop: 192.0.2.2", ONE_ETHERNET), None, 1);
    testbed.run(SECOND);
    assert_eq!((testbed.reasons(), testbed.pes[0].channel_messages), (vec!["no_next_hop"; 2], 0));
    testbed.oam(0).set_next_hop(tunnel(0), true);
    testbed.oam(1).set_link(core_port(), false, SECOND);
    testbed.run(SECOND);
    assert_eq!(testbed.reasons(), ["up", "tunnel_down"]);
}

#[test]
fn a_ping_ends_in_one_reply_or_one_timeout() {
    let mut testbed = pair_that_is_up(&frame_relay_pe("", ""));
    let answered = testbed.oam(0).ping(pw(1), SECOND, SECOND).unwrap();
    testbed.run(SECOND);
    testbed.pes[1].core_loss = 1.0;
    let lost = testbed.oam(0).ping(pw(1), SECOND, 2 * SECOND).unwrap();
    testbed.run(5 * SECOND);
    let reply = OamAction::PingReply { id: answered, round_trip: 2 * MS, code: ReturnCode::EGRESS };
    assert_eq!(testbed.pes[0].other_actions, [reply, OamAction::PingTimeout { id: lost }]);
}

#[test]
fn a_draft_dialect_sends_nothing() {
    for dialect in ["dialect: draft-martini-01", "dialect: draft-kamapabhava-01"] {
        let mut oam = Oam::new(&frame_relay_pe("", dialect), Duration::ZERO, 1);
        assert_eq!(oam.ping(pw(0), SECOND, Duration::ZERO), Err(PingError::NoChannel));
        oam.set_link(ce_port(), false, Duration::ZERO);
        assert_eq!(send_times(&mut oam, 0, 60), []);
    }
}

#[test]
fn signalling_replaces_status_messages_and_decides_whether_vccv_runs() {
    let model = terminating_pe("link: ethernet", MPLS, &format!("{ONE_ETHERNET}, {FAST_BFD}"));
    let mut oam = Oam::new(&model, Duration::ZERO, 1);
    oam.set_signalling(
        pw(0),
        Signalling::Unbound("MTU 1600 here, 1500 at 192.0.2.2".into()),
        None,
        PwStatus::FORWARDING,
        Duration::ZERO,
    );
    assert_eq!(send_times(&mut oam, 0, 9), []);
    let unbound = reason(&oam, 0).unwrap();
    assert_eq!(unbound.to_string(), "not signalled: MTU 1600 here, 1500 at 192.0.2.2");

    let fec = PwIdentity {
        local: Ipv4Addr::new(192, 0, 2, 1),
        remote: Ipv4Addr::new(192, 0, 2, 2),
        pw_id: 1,
        pw_type: 5,
    };
    let bound = |vccv| Signalling::Bound { fec, bfd: vccv, ping: vccv };
    oam.set_signalling(pw(0), bound(false), Some(fec), PwStatus::FORWARDING, 9 * SECOND);
    assert_eq!((reason(&oam, 0), pw_end(&oam, 0).bfd), (None, None));
    assert_eq!(oam.ping(pw(0), SECOND, 9 * SECOND), Err(PingError::NotAgreed));
    oam.set_signalling(pw(0), bound(false), Some(fec), PwStatus::NOT_FORWARDING, 9 * SECOND);
    assert_eq!(reason(&oam, 0), Some(Reason::FarNotForwarding));
    oam.set_sequence_fault(pw(0), 9 * SECOND);
    assert!(
        drain(&mut oam).contains(&OamAction::LocalStatusChanged { pw: pw(0), status: PwStatus::PSN_RECEIVE })
    );
    assert_eq!(send_times(&mut oam, 9, 20), []);

    oam.set_signalling(pw(0), bound(true), Some(fec), PwStatus::NOT_FORWARDING, 20 * SECOND);
    assert_eq!(send_times(&mut oam, 20, 20), [20]);
}

#[test]
fn an_atm_circuit_gets_an_alarm_a_second_while_the_fault_lasts() {
    let mut testbed = pair_that_is_up(&terminating_pe(
        "link: atm",
        MPLS,
        "type: atm-aal5, vpi: 1, vci: 32, in_label: 16, out_label: 16",
    ));
    testbed.oam(0).set_congestion_halt(pw(0), true, SECOND);
    testbed.run(2500 * MS);
    testbed.oam(0).restart(pw(0), 3500 * MS);
    testbed.run(10 * SECOND);
    // The halted PE sends AIS (0x10). The other, whose packets are not being received, sends RDI (0x11).
    for (index, function) in [(0, 0x10), (1, 0x11)] {
        let is_alarm = |action: &OamAction| match action {
            OamAction::SendCell { port, cell } => (*port, cell[5]) == (ce_port(), function),
            _ => false,
        };
        assert_eq!(testbed.pes[index].other_actions.iter().map(is_alarm).collect::<Vec<_>>(), [true; 3]);
    }
}
