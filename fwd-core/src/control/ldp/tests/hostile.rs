//! Malformed input, and the limits on the memory and time that a peer can make the speaker use.

use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;

use super::scripted::*;
use super::*;
use crate::control::ldp::limits::{MAX_STATUS_ORIGIN_OCTETS, MAX_SWITCHING_POINT_OCTETS, PeerLimits};
use crate::control::ldp::speaker::connections::MAX_PENDING_CONNECTIONS;
use crate::control::ldp::speaker::discovery::MAX_UNCONFIGURED_PEERS;
use crate::control::ldp::{Action, SessionState, TunnelLabel};
use crate::wire::ldp::{
    Fec, Hello, Initialization, LabelVerb, LdpId, Message, Notification, Status, StatusCode, hex,
};

/// Returns a PDU from `HIGH` that contains `messages`. Both are in hexadecimal.
fn pdu(messages: &str) -> String {
    format!("0001 {:04x} c0000202 0000 {messages}", hex(messages).len() + 6)
}

fn only_status(answer: &[Message]) -> Status {
    match answer {
        [Message::Notification(notification)] => notification.status,
        other => panic!("{other:?}"),
    }
}

#[test]
fn malformed_input_gets_the_rfc_s_notification_and_harms_no_other_session() {
    const PREFIX: &str = "0100 0008 02 0001 20 c0000263";
    const LABEL: &str = "0200 0004 00000010";
    // The codes and their E bits are those of RFC 5036 §3.9.
    let cases = [
        ("0001 000e c0000209 0000 0201 0004 00000001".into(), 0x01, true),
        ("0001 000e c0000202 0001 0201 0004 00000001".into(), 0x01, true),
        ("0002 000e c0000202 0000 0201 0004 00000001".into(), 0x02, true),
        ("0001 000d".into(), 0x03, true),
        ("0001 1001".into(), 0x03, true),
        (pdu("3e00 0004 00000001"), 0x04, false),
        (pdu("0201 0005 00000001"), 0x05, true),
        (pdu("0201 0003 00000001"), 0x05, true),
        (pdu(&format!("0400 001c 00000001 {PREFIX} {LABEL} 3e00 0000")), 0x06, false),
        (pdu("0400 0009 00000001 0100 0002 01"), 0x07, true),
        (pdu(&format!("0400 0018 00000001 {PREFIX} 0200 0004 00100000")), 0x08, true),
        (pdu("0300 000d 00000001 0101 0005 0001 c00002"), 0x08, true),
        (pdu(&format!("0400 0011 00000001 0100 0001 81 {LABEL}")), 0x0c, false),
        (pdu(&format!("0400 0011 00000001 0100 0001 01 {LABEL}")), 0x0c, false),
        (pdu(&format!("0400 0010 00000001 {PREFIX}")), 0x16, false),
        (pdu(&format!("0400 0014 00000001 0100 0004 02 0002 00 {LABEL}")), 0x17, false),
        (pdu("0300 000a 00000001 0101 0002 0002"), 0x17, false),
    ];
    for (text, code, fatal) in cases {
        let mut pe = Scripted::with(&[]);
        pe.switch_to([192, 0, 2, 3].into());
        pe.switch_to(HIGH);
        let status = only_status(&pe.send_bytes(&hex(&text)));
        assert_eq!((status.code.0, status.fatal, pe.closed), (code, fatal, fatal), "{text}");
        let [high, other] = &pe.speaker.peers(pe.now)[..] else { panic!() };
        assert_eq!((high.prefix_mappings, other.state), (0, SessionState::Operational));
    }
}

#[test]
fn the_message_after_an_ignored_one_is_read() {
    let mut pe = Scripted::with(&[]);
    let mapping = "0400 001c 00000003 0100 0008 02 0001 20 c0000263 0200 0004 00000010 fe00 0000";
    let answer = pe.send_bytes(&hex(&pdu(&format!("be00 0004 00000001  3e00 0004 00000002 {mapping}"))));
    assert_eq!((only_status(&answer).message_id, only_status(&answer).message_type), (2, 0x3e00));
    assert_eq!(pe.speaker.peers(pe.now)[0].prefix_mappings, 1);
}

#[test]
fn a_bad_initialization_is_refused() {
    let opening = |proposal| pdus(HIGH, [Message::Initialization(proposal)]);
    for (bytes, code) in [
        (opening(Initialization { keepalive_time: 0, ..proposal() }), 0x18),
        (opening(Initialization { receiver: LdpId::platform(HIGH), ..proposal() }), 0x10),
        (pdus([192, 0, 2, 9].into(), [Message::Initialization(proposal())]), 0x10),
        (pdus(HIGH, [Message::KeepAlive]), 0x0a),
        (hex(&pdu("be00 0004 00000001")), 0x0a),
    ] {
        let mut pe = Scripted::connected();
        assert_eq!((only_status(&pe.send_bytes(&bytes)).code.0, pe.closed), (code, true));
    }
}

#[test]
fn unacceptable_hellos_make_no_adjacency() {
    let mut pe = Scripted::without_hello();
    let other = Ipv4Addr::new(192, 0, 2, 9);
    pe.speaker
        .configure(pe.now, Settings { signed: [HIGH].into(), targeted: [HIGH, other].into(), ..on_link() });
    // The first would get a session in the name of a signed peer, from an address without a key.
    pe.hello(HIGH, link_hello(other));
    pe.hello(LOW, link_hello(other));
    pe.hello(other, link_hello(Ipv4Addr::LOCALHOST));
    pe.hello(other, Hello { targeted: true, ..link_hello(other) });
    let good = pdus(other, [Message::Hello(link_hello(other))]);
    pe.speaker.handle_datagram(pe.now, other, Some(LINK + 1), &good);
    pe.speaker.handle_datagram(pe.now, other, None, &good);
    pe.speaker.handle_datagram(pe.now, other, Some(LINK), &good[..good.len() - 1]);
    assert_eq!(pe.speaker.ignored_hellos(), 7);
    assert!(pe.speaker.peers(pe.now).iter().all(|peer| peer.adjacencies.is_empty()));
}

#[test]
fn once_there_is_a_password_only_hellos_of_configured_routers_are_accepted() {
    let [listed, unlisted] = [3, 4].map(|host| Ipv4Addr::new(192, 0, 2, host));
    let mut pe = Scripted::without_hello();
    let signed = Settings { signed: [HIGH].into(), targeted: [HIGH, listed].into(), ..on_link() };
    pe.speaker.configure(pe.now, signed);
    [HIGH, listed, unlisted].into_iter().for_each(|peer| pe.switch_to(peer));
    let peers = pe.speaker.peers(pe.now);
    let states = [SessionState::Operational, SessionState::Operational, SessionState::NoHello];
    assert!(peers.iter().map(|peer| peer.state).eq(states));
    assert!(peers[2].last_error.as_ref().unwrap().contains("`ldp.neighbors` lacks it"));

    pe.now = secs(15);
    assert_eq!((only_status(&pe.take_sent()).code.0, pe.closed), (0x10, true));
    assert!(pe.speaker.peers(pe.now).iter().map(|peer| peer.address).eq([HIGH, listed]));
}

fn hosts(count: usize) -> impl Iterator<Item = Ipv4Addr> {
    (0..count as u32).map(|host| Ipv4Addr::from(0xc612_0000 + host))
}

#[test]
fn the_manual_states_the_limits() {
    let page = include_str!("../../../../../docs/limits.md").replace(',', "");
    for (limit, most) in [
        ("PDU length", crate::wire::ldp::DEFAULT_MAX_PDU),
        ("link hellos", MAX_UNCONFIGURED_PEERS),
        ("SP-PE TLVs in a mapping", MAX_SWITCHING_POINT_OCTETS),
        ("SP-PE TLV in a status notification", MAX_STATUS_ORIGIN_OCTETS),
        ("wait for their hello", MAX_PENDING_CONNECTIONS),
    ] {
        assert!(page.contains(&format!("{limit} | {most} ")), "{limit}");
    }
    let (large, small) = (PeerLimits::CONFIGURED, PeerLimits::UNCONFIGURED);
    for row in [
        format!("Addresses | {} | {} |", large.addresses, small.addresses),
        format!("/32 prefixes | {} | {} |", large.host_labels, small.host_labels),
        format!(
            "here | {} more than are configured | {} |",
            large.spare_pw_mappings, small.spare_pw_mappings
        ),
        format!(
            "{} MiB and 512 octets for each pseudowire | {} KiB |",
            large.backlog >> 20,
            small.backlog >> 10
        ),
    ] {
        assert!(page.contains(&row), "{row}");
    }
}

#[test]
fn unconfigured_peers_are_limited_and_do_not_displace_configured_ones() {
    let mut pe = Scripted::without_hello();
    pe.speaker.configure(pe.now, Settings { targeted: [HIGH].into(), ..on_link() });
    hosts(100).for_each(|host| _ = pe.speaker.handle_accepted(pe.now, host));
    let closed = std::iter::from_fn(|| pe.speaker.poll_action())
        .filter(|action| matches!(action, Action::Close { .. }));
    assert_eq!(closed.count(), 101 - MAX_PENDING_CONNECTIONS);

    hosts(1000).for_each(|host| pe.hello(host, link_hello(host)));
    pe.switch_to(HIGH);
    let peers = pe.speaker.peers(pe.now);
    assert_eq!((peers.len(), peers[0].state), (MAX_UNCONFIGURED_PEERS + 1, SessionState::Operational));
}

/// A configured peer whose tunnel has `HIGH` as its next hop.
const FAR: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 9);

/// Returns three sessions with `HIGH`, each with the limits that apply to it. In turn, `HIGH` is not
/// configured, was configured before the session began, and has been configured since.
fn sessions_with_limits() -> [(Scripted, PeerLimits); 3] {
    let listing = |peers: &[Ipv4Addr]| Settings { targeted: peers.iter().copied().collect(), ..on_link() };
    let session = |before, after| {
        let mut pe = Scripted::without_hello();
        pe.speaker.configure(pe.now, listing(before));
        pe.switch_to(HIGH);
        pe.speaker.configure(pe.now, listing(after));
        pe
    };
    [
        (session(&[FAR], &[FAR]), PeerLimits::UNCONFIGURED),
        (session(&[FAR, HIGH], &[FAR, HIGH]), PeerLimits::CONFIGURED),
        (session(&[FAR], &[FAR, HIGH]), PeerLimits::CONFIGURED),
    ]
}

#[test]
fn what_a_peer_advertises_is_limited_but_what_we_need_is_kept() {
    for (mut pe, most) in sessions_with_limits() {
        let prefix = |host: Ipv4Addr| label_message(LabelVerb::Mapping, Fec::Prefix(host.into()), Some(99));
        let pw = |id| mapping(pw_fec(0, Some(id)), 500, Some(0));
        let addresses: Vec<_> = hosts(most.addresses + 1).collect();
        pe.send(addresses.chunks(500).map(|chunk| Message::Address(chunk.to_vec())));
        pe.send(hosts(most.host_labels + 100).chain([FAR]).map(prefix));
        pe.send((1..=most.spare_pw_mappings as u32 + 100).rev().map(pw));

        let report = pe.speaker.peers(pe.now).remove(0);
        assert_eq!(
            (report.prefix_mappings, report.pw_mappings),
            (most.host_labels + 1, most.spare_pw_mappings)
        );
        let by_the_last_two =
            [1, 0].map(|back| pe.speaker.tunnel_label(FAR, addresses[most.addresses - back]));
        assert_eq!(by_the_last_two, [Some(TunnelLabel::Label(99)), None]);

        pe.speaker.set_pseudowire(pe.now, 1, ethernet(HIGH, 1)).unwrap();
        assert!(
            pe.take_sent().iter().any(|message| matches!(message, Message::Label(LabelVerb::Request, _)))
        );
        pe.send([pw(2), pw(1)]);
        assert_eq!(pe.state(1).binding.unwrap().out_label, 500);
    }
}

#[test]
fn a_peer_that_never_reads_loses_its_session() {
    // Each of the 500 unknown messages is owed a notification of 22 octets.
    let flood = hex(&pdu(&"3e00 0004 00000001".repeat(500)));
    for (mut pe, most) in sessions_with_limits() {
        let floods = most.backlog / (500 * 22);
        let mut state_after = |floods| {
            (0..floods).for_each(|_| pe.speaker.handle_received(pe.now, pe.connection, &flood));
            pe.speaker.handle_timeout(pe.now);
            pe.speaker.peers(pe.now)[0].state
        };
        assert_eq!(state_after(floods * 9 / 10), SessionState::Operational);
        assert_eq!(state_after(floods / 10 + 2), SessionState::Discovered);
        assert_eq!((only_status(&pe.take_sent()).code, pe.closed), (StatusCode::SHUTDOWN, true));
        assert_eq!(
            pe.speaker.peers(pe.now)[0].last_error.as_deref(),
            Some("the peer does not read what we send")
        );
    }
}

#[test]
fn a_run_of_wildcards_is_rate_limited_and_does_not_end_the_session() {
    let group = Fec::Pw(pw_fec(0, None));
    let status = |word| {
        let pw_status = Some((word, vec![group.clone()]));
        Message::Notification(Notification {
            status: Status::new(StatusCode::PW_STATUS),
            pw_status,
            origin: Default::default(),
        })
    };
    // No mapping has this label, so each of them has as much to search as the first.
    let with_unknown_label = |verb, fec: &Fec| label_message(verb, fec.clone(), Some(99_999));
    let ids = Vec::from_iter(1..=2000);
    for wildcard in [
        status(1),
        with_unknown_label(LabelVerb::Withdraw, &Fec::Wildcard),
        with_unknown_label(LabelVerb::Release, &group),
    ] {
        let mut pe = Scripted::with(&ids);
        pe.send(ids.iter().map(|&id| mapping(pw_fec(0, Some(id)), 500 + id, Some(0))));
        pe.send(vec![wildcard; 5].into_iter().chain([status(6)]));
        let mut turns = Vec::new();
        while !pe.speaker.wants_input(pe.connection) {
            assert_ne!(pe.state(1).remote_status.0, 6);
            pe.now = pe.speaker.deadline().unwrap();
            turns.push(pe.now.as_millis());
            pe.take_sent();
        }
        assert_eq!(turns, [10, 30, 50, 70, 90]);
        assert_eq!((pe.state(2000).remote_status.0, pe.closed), (6, false));
    }
}

/// Returns one PDU of each kind that a session carries.
fn good_pdus() -> Vec<Vec<u8>> {
    let fecs =
        [Fec::Wildcard, Fec::Prefix(HIGH.into()), Fec::Pw(pw_fec(0, Some(1))), Fec::Pw(pw_fec(0, None))];
    let verbs = [LabelVerb::Mapping, LabelVerb::Request, LabelVerb::Withdraw, LabelVerb::Release];
    let status = Status::new(StatusCode::PW_STATUS);
    let labels =
        verbs.into_iter().flat_map(|verb| fecs.clone().map(|fec| label_message(verb, fec, Some(16))));
    let others = [
        Message::Hello(link_hello(HIGH)),
        Message::Initialization(proposal()),
        Message::KeepAlive,
        Message::Address(vec![HIGH]),
        mapping(pw_fec(0, Some(1)), 500, Some(0)),
        Message::Notification(Notification {
            status,
            pw_status: Some((1, vec![fecs[2].clone()])),
            origin: Default::default(),
        }),
    ];
    labels.chain(others).map(|message| pdus(HIGH, [message])).collect()
}

fn damaged_pdu() -> impl Strategy<Value = Vec<u8>> {
    let octet = prop_oneof![any::<u8>(), 0..24u8];
    let damage = prop::collection::vec((any::<Index>(), octet), 0..3);
    (prop::sample::select(good_pdus()), damage).prop_map(|(mut pdu, damage)| {
        damage.into_iter().for_each(|(at, octet)| *at.get_mut(&mut pdu) = octet);
        pdu
    })
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn no_input_causes_a_panic_or_a_malformed_answer(
        inputs in prop::collection::vec(
            prop_oneof![9 => damaged_pdu(), 1 => prop::collection::vec(any::<u8>(), 0..64)],
            1..40,
        )
    ) {
        let mut pe = Scripted::connected();
        pe.speaker.set_pseudowire(pe.now, 1, ethernet(HIGH, 1)).unwrap();
        for input in inputs {
            pe.send_bytes(&input);
            if pe.closed {
                pe.switch_to(HIGH);
            }
            pe.speaker.handle_datagram(pe.now, HIGH, Some(LINK), &input);
            pe.now += Duration::from_millis(300);
            pe.take_sent();
            while pe.speaker.poll_event().is_some() {}
            prop_assert!(pe.speaker.deadline() > Some(pe.now));
        }
    }
}
