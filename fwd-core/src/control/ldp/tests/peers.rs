//! Legal behaviour of other implementations, which our own speaker never shows, played by a scripted peer.

use super::scripted::*;
use super::*;
use crate::config::{self, Purpose};
use crate::control::ldp::{Action, ControlWord, Event, SessionState, Speaker, TunnelLabel, Vccv};
use crate::model::{Id, PwId};
use crate::wire::ldp::LabelVerb::{Mapping, Release, Request, Withdraw};
use crate::wire::ldp::{
    Fec, Hello, Initialization, LabelMessage, Message, Notification, PwFec, Status, StatusCode, captures,
};

fn without_control_word() -> Message {
    mapping(PwFec { control_word: false, ..pw_fec(0, Some(1)) }, 500, Some(0))
}

#[test]
fn a_mapping_without_the_control_word_is_matched_or_refused() {
    let mut pe = Scripted::with(&[1]);
    let answer = pe.send([without_control_word()]);
    assert_eq!(summary(answer), [(Withdraw, true, Some(16), Some(0x25)), (Mapping, false, Some(17), None)]);

    let mut pe = Scripted::with(&[]);
    let required = PwSettings { control_word: ControlWord::Required, ..ethernet(HIGH, 1) };
    pe.speaker.set_pseudowire(pe.now, 1, required).unwrap();
    let answer = pe.send([without_control_word()]);
    assert_eq!(summary(answer), [(Mapping, true, Some(16), None), (Release, false, Some(500), Some(0x24))]);
}

#[test]
fn a_wrong_c_bit_withdrawal_is_answered_only_if_no_mapping_follows() {
    for (next, answer) in
        [(without_control_word(), None), (Message::KeepAlive, Some((Release, true, Some(500), None)))]
    {
        let mut pe = Scripted::with(&[]);
        let not_wanted = PwSettings { control_word: ControlWord::NotWanted, ..ethernet(HIGH, 1) };
        pe.speaker.set_pseudowire(pe.now, 1, not_wanted).unwrap();
        pe.send([mapping(pw_fec(0, Some(1)), 500, Some(0))]);
        let status = Some(Status::new(StatusCode::WRONG_C_BIT));
        let withdraw = LabelMessage { status, ..LabelMessage::new(Fec::Pw(pw_fec(0, Some(1))), Some(500)) };
        assert_eq!(pe.send([Message::Label(Withdraw, withdraw), next]), []);
        pe.now = secs(1);
        assert_eq!(summary(pe.take_sent()), Vec::from_iter(answer));
    }
}

#[test]
fn an_answer_without_its_pw_id_is_matched_by_the_request() {
    let mut pe = Scripted::with(&[1]);
    pe.send([mapping(pw_fec(0, Some(1)), 500, Some(1))]);
    pe.speaker.restart_pseudowire(pe.now, 1);
    let sent =
        [(Withdraw, true, Some(16), None), (Release, true, Some(500), None), (Request, true, None, None)];
    assert_eq!(summary(pe.take_sent()), sent);
    // Messages are numbered from 1, and the request was the last.
    let request_id = pe.speaker.peers(pe.now)[0].messages_sent as u32;
    let bare = LabelMessage::new(Fec::Pw(PwFec { control_word: false, ..pw_fec(0, None) }), Some(501));
    let answer = |id| [Message::Label(Mapping, LabelMessage { request_id: Some(id), ..bare.clone() })];
    assert_eq!(pe.send(answer(request_id + 1)), []);
    assert_eq!(summary(pe.send(answer(request_id))), [(Mapping, true, Some(17), None)]);
    assert_eq!((pe.state(1).binding.unwrap().out_label, pe.state(1).remote_status), (501, PwStatus(1)));
}

#[test]
fn a_restart_that_the_peer_never_answers_advertises_our_label_after_five_seconds() {
    let mut pe = Scripted::with(&[1]);
    pe.send([mapping(pw_fec(0, Some(1)), 500, Some(0))]);
    pe.speaker.restart_pseudowire(pe.now, 1);
    pe.take_sent();
    for (second, sent) in [(4, None), (5, Some((Mapping, true, Some(17), None)))] {
        pe.now = secs(second);
        assert_eq!(summary(pe.take_sent()), Vec::from_iter(sent));
    }
}

#[test]
fn a_peer_without_the_status_tlv_learns_of_faults_by_withdrawal() {
    let mut pe = Scripted::with(&[1]);
    pe.send([mapping(pw_fec(0, Some(1)), 500, None)]);
    pe.speaker.set_local_status(pe.now, 1, PwStatus(1));
    assert_eq!(summary(pe.take_sent()), [(Withdraw, true, Some(16), None)]);
    assert_eq!(
        reason(&pe.state(1)),
        "label withdrawn, as 192.0.2.2 takes no status messages: not forwarding"
    );

    pe.speaker.set_local_status(pe.now, 1, PwStatus(0));
    // The release of the old label comes late, and does not name it.
    let answer = pe.send([label_message(Release, Fec::Pw(pw_fec(0, Some(1))), None)]);
    assert_eq!(summary(answer), [(Mapping, true, Some(17), None)]);
    assert_eq!(pe.state(1).binding.unwrap().in_label, 17);
}

#[test]
fn a_label_advertised_again_after_its_withdrawal_restarts_the_numbers() {
    let mut pe = Scripted::with(&[1]);
    let advertise = |pe: &mut Scripted| {
        pe.send([mapping(pw_fec(0, Some(1)), 500, None)]);
        pe.state(1).binding.unwrap().out_generation
    };
    let first = advertise(&mut pe);
    assert_eq!(advertise(&mut pe), first);
    pe.send([label_message(Withdraw, Fec::Pw(pw_fec(0, Some(1))), None)]);
    assert_ne!(advertise(&mut pe), first);
    let answer = pe.send([mapping(pw_fec(0, Some(1)), 501, None)]);
    assert_eq!(summary(answer), [(Release, true, Some(500), None)]);
}

#[test]
fn wildcards_reach_their_group_and_no_other() {
    let mut pe = Scripted::with(&[1, 2, 3]);
    pe.send([(7, 1), (7, 2), (8, 3)].map(|(group, id)| mapping(pw_fec(group, Some(id)), 500 + id, Some(0))));
    let group = Fec::Pw(pw_fec(7, None));
    let status = Status::new(StatusCode::PW_STATUS);
    pe.send([Message::Notification(Notification {
        status,
        pw_status: Some((6, vec![group.clone()])),
        origin: Default::default(),
    })]);
    assert_eq!([1, 2, 3].map(|slot| pe.state(slot).remote_status.0), [6, 6, 0]);

    let bound = |pe: &Scripted| [1, 2, 3].map(|slot| pe.state(slot).binding.is_ok());
    for (fec, label, left) in [
        (Fec::Wildcard, Some(501), [false, true, true]),
        (group, None, [false, false, true]),
        (Fec::Wildcard, None, [false; 3]),
    ] {
        assert_eq!(
            pe.send([label_message(Withdraw, fec.clone(), label)]),
            [label_message(Release, fec, label)]
        );
        assert_eq!(bound(&pe), left);
    }
}

#[test]
fn a_released_label_is_replaced_on_request() {
    for released in [pw_fec(0, Some(1)), pw_fec(0, None)] {
        let mut pe = Scripted::with(&[1]);
        pe.send([mapping(pw_fec(0, Some(1)), 500, Some(0))]);
        assert_eq!(pe.send([label_message(Release, Fec::Pw(released), None)]), []);
        assert_eq!(reason(&pe.state(1)), "192.0.2.2 released our label");
        let answer = pe.send([label_message(Request, Fec::Pw(pw_fec(0, Some(1))), None)]);
        assert!(matches!(answer[..], [Message::Label(_, LabelMessage { request_id: Some(1), .. })]));
        assert_eq!(summary(answer), [(Mapping, true, Some(17), None)]);
    }
}

#[test]
fn only_our_own_prefix_and_pseudowires_can_be_requested() {
    let mut pe = Scripted::with(&[]);
    let ours = Fec::Prefix(LOW.into());
    let implicit_null = LabelMessage { request_id: Some(1), ..LabelMessage::new(ours.clone(), Some(3)) };
    assert_eq!(pe.send([label_message(Request, ours, None)]), [Message::Label(Mapping, implicit_null)]);
    for fec in [Fec::Prefix(HIGH.into()), Fec::Pw(pw_fec(0, Some(9)))] {
        let no_route = Status { code: StatusCode(0x0d), fatal: false, message_id: 1, message_type: 0x0401 };
        assert_eq!(pe.send([label_message(Request, fec, None)]), [Message::Notification(no_route.into())]);
    }
}

#[test]
fn a_request_for_a_withheld_label_is_refused_and_the_label_follows_later() {
    let mut pe = Scripted::with(&[1]);
    pe.speaker.set_local_status(pe.now, 1, PwStatus(1));
    pe.send([mapping(pw_fec(0, Some(1)), 500, None)]);
    let answer = pe.send([label_message(Request, Fec::Pw(pw_fec(0, Some(1))), None)]);
    let no_route = Status { code: StatusCode(0x0d), fatal: false, message_id: 1, message_type: 0x0401 };
    assert_eq!(answer, [Message::Notification(no_route.into())]);
    pe.speaker.set_local_status(pe.now, 1, PwStatus(0));
    assert!(matches!(pe.take_sent()[..], [Message::Label(Mapping, LabelMessage { request_id: None, .. })]));
}

#[test]
fn a_tunnel_takes_the_label_of_its_next_hop() {
    let far = Ipv4Addr::new(192, 0, 2, 99);
    let hops = [Ipv4Addr::new(198, 51, 100, 1), Ipv4Addr::new(198, 51, 100, 5)];
    let mut pe = Scripted::with(&[]);
    let advertise = |hop, label| {
        [Message::Address(vec![hop]), label_message(Mapping, Fec::Prefix(far.into()), Some(label))]
    };
    pe.send(advertise(hops[0], 0));
    pe.switch_to([192, 0, 2, 3].into());
    pe.send(advertise(hops[1], 2000));
    let mut after = |message| {
        while pe.speaker.poll_event().is_some() {}
        pe.send([message]);
        (pe.speaker.poll_event(), hops.map(|hop| pe.speaker.tunnel_label(far, hop)))
    };
    let [null, label] = [0, 2000].map(|label| Some(TunnelLabel::Label(label)));
    let withdraw = |label| label_message(Withdraw, Fec::Prefix(far.into()), Some(label));
    assert_eq!(after(withdraw(1999)), (None, [null, label]));
    assert_eq!(after(withdraw(2000)), (Some(Event::TunnelLabels), [null, None]));
}

#[test]
fn cells_are_packed_only_as_far_as_the_peer_has_said() {
    let text = "
ldp: { router_id: 192.0.2.1, interfaces: [core] }
ports: [{ name: core, address: 198.51.100.1/30 }, { name: ce, link: atm }]
tunnels: [{ name: far, peer: 192.0.2.2 }]
pseudowires: [{ name: pw, type: atm-cell, port: ce, tunnel: far, pw_id: 1, max_cells: 10 }]";
    let config = config::read(text.as_bytes(), Purpose::Replay).unwrap_or_else(|all| panic!("{all}")).config;
    let (model, pw) = (config.model(), PwId::new(0));
    for (theirs, sent) in [(Some(28), 10), (Some(4), 4), (None, 1)] {
        let mut pe = Scripted::with(&[]);
        pe.speaker.set_pseudowire(pe.now, 0, PwSettings::for_pw(&model, pw).unwrap()).unwrap();
        // The element has type 3, and its sub-TLV 2 has four octets (RFC 4446 §3.2, RFC 4717 §14).
        let ours = pe.speaker.poll_transmit(pe.connection).unwrap();
        assert_eq!((&ours[22..25], &ours[34..38]), (&[0x80, 0x80, 3][..], &[2, 4, 0, 10][..]));
        let mut fec = PwFec { pw_type: 3, ..pw_fec(0, Some(1)) };
        fec.parameters.max_cells = theirs;
        pe.send([mapping(fec, 500, Some(0))]);
        assert_eq!(pe.state(0).binding.unwrap().tx_format(model.pws[pw].format).max_cells, sent);
    }
}

#[test]
fn a_requested_vlan_is_taken_only_in_tagged_mode() {
    for (pw_type, requested, taken) in [(4, 200, Some(200)), (4, 4095, None), (ETHERNET, 200, None)] {
        let mut pe = Scripted::with(&[]);
        pe.speaker.set_pseudowire(pe.now, 1, PwSettings { pw_type, ..ethernet(HIGH, 1) }).unwrap();
        let mut fec = PwFec { pw_type, ..pw_fec(0, Some(1)) };
        fec.parameters.requested_vlan = Some(requested);
        pe.send([mapping(fec, 500, Some(0))]);
        assert_eq!(pe.state(1).binding.unwrap().requested_vlan, taken);
    }
}

#[test]
fn a_connection_waits_a_while_for_its_hello() {
    let mut pe = Scripted::without_hello();
    assert_eq!(pe.send([Message::Initialization(proposal())]), []);
    pe.hello(HIGH, link_hello(HIGH));
    assert!(matches!(pe.take_sent()[..], [Message::Initialization(_), Message::KeepAlive]));

    let mut pe = Scripted::without_hello();
    pe.now = secs(6);
    assert_eq!(pe.take_sent(), [Message::Notification(Status::new(StatusCode(0x10)).into())]);
    assert!(pe.closed);
}

#[test]
fn a_peer_s_smaller_timers_and_pdus_are_honoured() {
    let mut pe = Scripted::connected();
    pe.speaker.set_addresses((0..200).map(|host| Ipv4Addr::new(10, 0, 0, host)));
    let proposal = Initialization { keepalive_time: 6, max_pdu_length: 256, ..proposal() };
    let opening = pdus(HIGH, [Message::Initialization(proposal), Message::KeepAlive]);
    pe.speaker.handle_received(pe.now, pe.connection, &opening);
    let lengths: Vec<_> =
        std::iter::from_fn(|| pe.speaker.poll_transmit(pe.connection)).map(|pdu| pdu.len()).collect();
    assert!(
        lengths.iter().sum::<usize>() > 800 && lengths.iter().all(|&length| length <= 256),
        "{lengths:?}"
    );
    pe.take_sent();
    assert_eq!(pe.speaker.deadline(), Some(secs(2)));
    pe.hello(HIGH, Hello { hold_time: 3, ..link_hello(HIGH) });
    assert_eq!(pe.speaker.deadline(), Some(secs(1)));
}

#[test]
fn refusals_back_off_until_the_peer_is_reconfigured() {
    let mut speaker = Speaker::new(HIGH, 0);
    speaker.configure(secs(0), on_link());
    let refusal = pdus(LOW, [Message::Notification(Status::new(StatusCode(0x11)).into())]);
    let mut attempts = Vec::new();
    for second in 0..=401 {
        let (now, configuration_sequence) = (secs(second), Some(u32::from(second >= 400)));
        let hello = Message::Hello(Hello { configuration_sequence, ..link_hello(LOW) });
        speaker.handle_datagram(now, LOW, Some(LINK), &pdus(LOW, [hello]));
        speaker.handle_timeout(now);
        while let Some(action) = speaker.poll_action() {
            if let Action::Connect { connection, .. } = action {
                attempts.push(second);
                speaker.handle_connected(connection);
                speaker.handle_received(now, connection, &refusal);
            }
        }
    }
    assert_eq!(attempts, [0, 15, 45, 105, 225, 345, 401]);
    assert_eq!(speaker.peers(secs(401))[0].state, SessionState::Discovered);
}

#[test]
fn our_frame_relay_fec_element_equals_cisco_s_and_binds_with_it() {
    let Some(payloads) = captures::payloads("ldp-ethernet-and-fr.pcap") else { return };
    let (_, mut cisco) = payloads.into_iter().find(|&(frame, _)| frame == 12).unwrap();
    let mut pe = Scripted::with(&[]);
    // Only the sender in the PDU's header is changed.
    cisco[4..8].copy_from_slice(&HIGH.octets());
    let settings = PwSettings {
        control_word: ControlWord::Required,
        mtu: Some(1500),
        fr_header_length: Some(2),
        vccv: Some(Vccv { control_channels: 0x03, verifications: 0x02 }),
        ..PwSettings::new(pe.peer, 20, 0x0001)
    };
    pe.speaker.set_pseudowire(pe.now, 0, settings).unwrap();
    let ours = pe.speaker.poll_transmit(pe.connection).unwrap();
    // In both, the FEC TLV follows 10 octets of PDU header and 8 of message header.
    let fec_tlv = |pdu: &[u8]| pdu[18..22 + usize::from(pdu[21])].to_vec();
    assert_eq!(fec_tlv(&ours), fec_tlv(&cisco));

    assert_eq!(pe.send_bytes(&cisco), []);
    assert_eq!(pe.state(0).binding.unwrap().out_label, 17);
}
