//! Status, BFD, ping and alarms between two PEs.

use std::net::Ipv4Addr;

use super::world::{UP, World};
use super::*;
use crate::control::{
    BfdState, Gates, PeerPvc, PingError, PwIdentity, PwStatus, Reason, ReturnCode, Signalling,
};

const ONE_ETHERNET: &str = "type: ethernet, in_label: 100, out_label: 200";

fn settled(config: &Config) -> World {
    let mut world = World::new(config, None, 1);
    world.run(SECOND);
    assert_eq!(world.reasons(), ["up", "up"]);
    world
}

fn status_message(refresh: u16, flags: u8, status: u8) -> Vec<u8> {
    [&[0x10, 0, 0, 0x27][..], &refresh.to_be_bytes(), &[8, flags, 9, 0x6a, 0, 4, 0, 0, 0, status]].concat()
}

/// The seconds at which a lone PE sends on the channel.
fn send_times(supervisor: &mut Supervisor, from: u32, until: u32) -> Vec<u64> {
    let actions = run_alone(supervisor, from * SECOND, until * SECOND).into_iter();
    actions.filter_map(|(at, action)| channel_message(action).map(|_| at.as_secs())).collect()
}

#[test]
fn status_is_repeated_until_acknowledged_and_a_fault_is_refreshed() {
    let mut supervisor = Supervisor::new(&pe("link: ethernet", MPLS, ONE_ETHERNET), Duration::ZERO, 1);
    assert_eq!(send_times(&mut supervisor, 0, 25), [0, 1, 2, 12, 22]);
    assert_eq!(supervisor.pseudowire(0).gates, Gates::OPEN);
    supervisor.receive_channel(0, &status_message(0, 0x80, 0), 25 * SECOND).unwrap();
    assert_eq!(supervisor.deadline(), None);

    supervisor.set_link(CIRCUIT, false, 100 * SECOND);
    let sent = Action::SendChannel { pw: 0, message: status_message(600, 0, 6), pw_ttl_one: true };
    assert!(run_alone(&mut supervisor, 100 * SECOND, 100 * SECOND).contains(&(100 * SECOND, sent)));
    supervisor.receive_channel(0, &status_message(600, 0x80, 2), 100 * SECOND).unwrap();
    assert_eq!(send_times(&mut supervisor, 100, 101), [101], "another status's acknowledgement is ignored");
    supervisor.receive_channel(0, &status_message(60, 0x80, 6), 101 * SECOND).unwrap();
    assert_eq!(send_times(&mut supervisor, 101, 162), [161], "the period asked for is taken");
}

#[test]
fn a_word_that_an_older_one_may_overtake_is_sent_again() {
    let mut supervisor = Supervisor::new(&pe("link: ethernet", MPLS, ONE_ETHERNET), Duration::ZERO, 1);
    supervisor.sequence_fault(0, Duration::ZERO);
    assert_eq!(send_times(&mut supervisor, 0, 1), [0, 1]);
    supervisor.receive_channel(0, &status_message(600, 0x80, 8), SECOND).unwrap();
    supervisor.restart(0, SECOND);
    for second in [1, 4] {
        assert_eq!(send_times(&mut supervisor, 1, second), [second.into()]);
        supervisor.receive_channel(0, &status_message(0, 0x80, 0), second * SECOND).unwrap();
    }
    assert_eq!(supervisor.deadline(), None);
}

#[test]
fn a_received_fault_is_acknowledged_and_lapses_after_three_and_a_half_periods() {
    let mut supervisor = Supervisor::new(&pe("link: ethernet", MPLS, ONE_ETHERNET), Duration::ZERO, 1);
    supervisor.receive_channel(0, &status_message(10, 0, 1), Duration::ZERO).unwrap();
    assert_eq!(supervisor.poll_action().and_then(channel_message), Some(status_message(10, 0x80, 1)));
    let actions = run_alone(&mut supervisor, Duration::ZERO, 99 * SECOND);
    assert!(
        actions.contains(&(
            Duration::ZERO,
            Action::StateChanged { pw: 0, reason: Some(Reason::FarNotForwarding) }
        ))
    );
    assert!(actions.contains(&(35 * SECOND, Action::StateChanged { pw: 0, reason: None })));
}

#[test]
fn an_acknowledgement_asks_for_no_other_period_and_that_of_no_fault_has_none() {
    let mut supervisor = Supervisor::new(&pe("link: ethernet", MPLS, ONE_ETHERNET), Duration::ZERO, 1);
    for (refresh, status, answer) in [(3600, 2, 3600), (0, 1, 0), (600, 0, 0)] {
        supervisor.receive_channel(0, &status_message(refresh, 0, status), SECOND).unwrap();
        let sent: Vec<_> = drain(&mut supervisor).into_iter().filter_map(channel_message).collect();
        assert_eq!(sent, [status_message(answer, 0x80, status)]);
    }
}

#[test]
fn a_removed_pseudowire_says_once_and_for_good_that_it_is_not_forwarding() {
    let config = pe("link: ethernet", MPLS, ONE_ETHERNET);
    let [mut near, mut far] = [1, 2].map(|seed| Supervisor::new(&config, Duration::ZERO, seed));
    assert!(near.dismiss(0));
    let farewell = status_message(0, 0, 1);
    let sent = Action::SendChannel { pw: 0, message: farewell.clone(), pw_ttl_one: true };
    assert_eq!(run_alone(&mut near, SECOND, 99 * SECOND), [(SECOND, sent)]);
    far.receive_channel(0, &farewell, SECOND).unwrap();
    run_alone(&mut far, SECOND, 9999 * SECOND);
    assert_eq!(far.pseudowire(0).reason, Some(Reason::FarNotForwarding));
}

#[test]
fn a_halt_stops_the_far_pe_until_the_restart() {
    let mut world = settled(&frame_relay_pe("", ""));
    world.pe(0).set_congestion_halt(0, true, SECOND);
    world.run(10 * MS);
    assert_eq!(world.reasons(), ["congestion_halt", "far_receive_fault"]);
    assert_eq!(world.sides[1].told[0].gates, Gates { encap: false, decap: true });
    assert_eq!((world.pvcs(), &world.sides[1].told[1]), ([PeerPvc::Inactive; 2], &UP));

    assert_eq!([0, 1].map(|pw| world.pe(0).restart(pw, 2 * SECOND)), [true, false]);
    world.run(2 * SECOND);
    assert_eq!((world.reasons(), world.pvcs()), (["up", "up"], [PeerPvc::Active; 2]));
}

#[test]
fn a_restarted_pe_relearns_the_far_fault_and_clears_its_own() {
    let mut world = settled(&frame_relay_pe("", ""));
    world.pe(0).sequence_fault(0, SECOND);
    world.pe(1).set_link(CIRCUIT, false, SECOND);
    world.run(100 * SECOND);
    assert_eq!(world.pe(1).pseudowire(0).remote_status, PwStatus::PSN_RECEIVE);

    world.boot(0);
    world.run(10 * MS);
    assert_eq!(world.reasons(), ["far_circuit_down", "port_down"]);
    assert_eq!(world.pe(1).pseudowire(0).remote_status, PwStatus::FORWARDING);
    let sent = world.sides.each_ref().map(|side| side.channel_messages);
    world.run(500 * SECOND);
    assert_eq!(world.sides.each_ref().map(|side| side.channel_messages), sent, "then both fall silent");
}

#[test]
fn bfd_notices_a_cut_or_a_dead_pe_within_its_detection_time() {
    let mut world = settled(&frame_relay_pe("", FAST_BFD));
    for (losses, reasons) in [([1.0, 1.0], ["bfd_timeout"; 2]), ([1.0, 0.0], ["bfd_far_down", "bfd_timeout"])]
    {
        [world.sides[0].core_loss, world.sides[1].core_loss] = losses;
        world.run(99 * MS);
        assert_eq!(world.reasons(), ["up", "up"]);
        world.run(55 * MS);
        assert_eq!((world.reasons(), world.pvcs()), (reasons, [PeerPvc::Inactive; 2]));
        world.run(20 * SECOND);
        assert_eq!(world.reasons(), reasons);
        [world.sides[0].core_loss, world.sides[1].core_loss] = [0.0; 2];
        world.run(1100 * MS);
        assert_eq!((world.reasons(), world.pvcs()), (["up", "up"], [PeerPvc::Active; 2]));
    }
    world.sides[1].pe = None;
    world.run(152 * MS);
    assert_eq!(world.reasons()[0], "bfd_timeout");
    world.boot(1);
    world.run(1100 * MS);
    assert_eq!(world.reasons(), ["up", "up"]);
}

#[test]
fn bfd_that_has_never_been_up_blocks_no_traffic() {
    let mut supervisor = Supervisor::new(&frame_relay_pe("", FAST_BFD), Duration::ZERO, 1);
    run_alone(&mut supervisor, Duration::ZERO, 60 * SECOND);
    let view = supervisor.pseudowire(0);
    assert_eq!((view.reason, view.bfd), (Some(Reason::BfdWaiting), Some(BfdState::Down)));
    assert_eq!((view.gates, view.local_status), (Gates::OPEN, PwStatus::FORWARDING));
}

#[test]
fn on_l2tpv3_bfd_carries_the_faults() {
    let tunnel = format!("{MPLS}, encap: l2tpv3, source: 192.0.2.1, destination: 192.0.2.2");
    let session = format!("type: ethernet, l2tp: {{local_session: 1, remote_session: 1}}, {FAST_BFD}");
    let config = pe("link: ethernet", &tunnel, &session);
    let sent = run_alone(&mut Supervisor::new(&config, Duration::ZERO, 1), Duration::ZERO, 10 * MS);
    let headers: Vec<_> =
        sent.into_iter().filter_map(|(_, action)| Some(channel_message(action)?[..4].to_vec())).collect();
    assert_eq!(headers, [[0x80, 0, 0, 7]]);

    let mut world = settled(&config);
    assert_eq!(world.pe(0).ping(0, SECOND, SECOND), Err(PingError::NotMpls));
    world.pe(0).set_congestion_halt(0, true, SECOND);
    world.run(SECOND);
    assert_eq!(world.reasons(), ["congestion_halt", "far_receive_fault"]);
    world.pe(0).restart(0, 2 * SECOND);
    world.pe(1).set_link(CIRCUIT, false, 2 * SECOND);
    world.run(SECOND);
    assert_eq!(world.reasons(), ["far_circuit_down", "port_down"]);
}

#[test]
fn an_address_is_no_next_hop_until_it_is_resolved() {
    let mut world = World::new(&pe("link: ethernet", "next_hop: 192.0.2.2", ONE_ETHERNET), None, 1);
    world.run(SECOND);
    assert_eq!((world.reasons(), world.sides[0].channel_messages), (["no_next_hop"; 2], 0));
    world.pe(0).set_next_hop(0, true);
    world.pe(1).set_link(CORE, false, SECOND);
    world.run(SECOND);
    assert_eq!(world.reasons(), ["up", "tunnel_down"]);
}

#[test]
fn a_ping_ends_in_one_reply_or_one_timeout() {
    let mut world = settled(&frame_relay_pe("", ""));
    let answered = world.pe(0).ping(1, SECOND, SECOND).unwrap();
    world.run(SECOND);
    world.sides[1].core_loss = 1.0;
    let lost = world.pe(0).ping(1, SECOND, 2 * SECOND).unwrap();
    world.run(5 * SECOND);
    let reply = Action::PingReply { id: answered, round_trip: 2 * MS, code: ReturnCode::EGRESS };
    assert_eq!(world.sides[0].other_actions, [reply, Action::PingTimeout { id: lost }]);
}

#[test]
fn a_draft_dialect_sends_nothing() {
    for dialect in ["dialect: draft-martini-01", "dialect: draft-kamapabhava-01"] {
        let mut supervisor = Supervisor::new(&frame_relay_pe("", dialect), Duration::ZERO, 1);
        assert_eq!(supervisor.ping(0, SECOND, Duration::ZERO), Err(PingError::NoChannel));
        supervisor.set_link(CIRCUIT, false, Duration::ZERO);
        assert_eq!(send_times(&mut supervisor, 0, 60), []);
    }
}

#[test]
fn signalling_replaces_status_messages_and_gates_vccv() {
    let config = pe("link: ethernet", MPLS, &format!("{ONE_ETHERNET}, {FAST_BFD}"));
    let mut supervisor = Supervisor::new(&config, Duration::ZERO, 1);
    supervisor.set_signalling(
        0,
        Signalling::Unbound("MTU 1600 here, 1500 at 192.0.2.2".into()),
        PwStatus::FORWARDING,
        Duration::ZERO,
    );
    assert_eq!(send_times(&mut supervisor, 0, 9), []);
    let reason = supervisor.pseudowire(0).reason.unwrap();
    assert_eq!(reason.to_string(), "not signalled: MTU 1600 here, 1500 at 192.0.2.2");

    let fec = PwIdentity {
        local: Ipv4Addr::new(192, 0, 2, 1),
        remote: Ipv4Addr::new(192, 0, 2, 2),
        pw_id: 1,
        pw_type: 5,
    };
    let bound = |vccv| Signalling::Bound { fec, bfd: vccv, ping: vccv };
    supervisor.set_signalling(0, bound(false), PwStatus::FORWARDING, 9 * SECOND);
    assert_eq!((supervisor.pseudowire(0).reason, supervisor.pseudowire(0).bfd), (None, None));
    assert_eq!(supervisor.ping(0, SECOND, 9 * SECOND), Err(PingError::NotAgreed));
    supervisor.set_signalling(0, bound(false), PwStatus::NOT_FORWARDING, 9 * SECOND);
    assert_eq!(supervisor.pseudowire(0).reason, Some(Reason::FarNotForwarding));
    supervisor.sequence_fault(0, 9 * SECOND);
    assert!(
        drain(&mut supervisor).contains(&Action::LocalStatusChanged { pw: 0, status: PwStatus::PSN_RECEIVE })
    );
    assert_eq!(send_times(&mut supervisor, 9, 20), []);

    supervisor.set_signalling(0, bound(true), PwStatus::NOT_FORWARDING, 20 * SECOND);
    assert_eq!(send_times(&mut supervisor, 20, 20), [20]);
}

#[test]
fn an_atm_circuit_gets_an_alarm_a_second_while_the_fault_lasts() {
    let mut world =
        settled(&pe("link: atm", MPLS, "type: atm-aal5, vpi: 1, vci: 32, in_label: 16, out_label: 16"));
    world.pe(0).set_congestion_halt(0, true, SECOND);
    world.run(2500 * MS);
    world.pe(0).restart(0, 3500 * MS);
    world.run(10 * SECOND);
    for (side, function) in [(0, 0x10), (1, 0x11)] {
        let is_alarm = |action: &Action| matches!(action, Action::SendCell { port: CIRCUIT, cell } if cell[5] == function);
        assert_eq!(world.sides[side].other_actions.iter().map(is_alarm).collect::<Vec<_>>(), [true; 3]);
    }
}
