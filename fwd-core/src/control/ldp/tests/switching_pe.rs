//! One switching PE between two scripted peers: its exact octets, and the cases that our own speaker would
//! never put it in.

use super::chain::segment;
use super::scripted::*;
use super::*;
use crate::control::ldp::binding::LastSegment;
use crate::control::ldp::{ConnectionId, ControlWord, SessionState};
use crate::pw_settings::Stitch;
use crate::wire::ldp::LabelVerb::{Mapping, Release, Request, Withdraw};
use crate::wire::ldp::{
    Fec, Initialization, LabelMessage, LabelVerb, Message, Notification, Parameters, PwFec, Status,
    StatusCode, hex,
};

/// The slots of the two segments. Their peers are [`PEERS`], and their PW ids are 1 and 2.
const WEST: usize = 0;
const EAST: usize = 1;
const PEERS: [Ipv4Addr; 2] = [HIGH, Ipv4Addr::new(192, 0, 2, 3)];
/// The SP-PE TLV by which the switching PE, 192.0.2.1, names itself alone.
const THIS_PE: &str = "896d 0006 0304 c0000201";
/// The same for a switching PE further away, 192.0.2.9.
const OTHER_PE: &str = "896d 0006 0304 c0000209";

struct SwitchingPe {
    pe: Scripted,
    connections: [ConnectionId; 2],
}

impl SwitchingPe {
    fn new() -> Self {
        let mut pe = Scripted::with(&[]);
        let west = pe.connection;
        pe.switch_to(PEERS[EAST]);
        for slot in [WEST, EAST] {
            pe.speaker.set_pseudowire(pe.now, slot, segment(PEERS[slot], 1 + slot as u32, 1 - slot)).unwrap();
        }
        Self { connections: [west, pe.connection], pe }
    }

    /// Returns a PE whose peers have advertised the labels 500 and 501, with this status TLV. Its own labels
    /// are 17 to the west and 16 to the east.
    fn bound(pw_status: Option<u32>) -> Self {
        let mut this = Self::new();
        [WEST, EAST].into_iter().for_each(|side| this.send(side, [mapping_on(side, 500, pw_status)]));
        assert_eq!(this.take_both(), [[(Mapping, true, Some(17), None)], [(Mapping, true, Some(16), None)]]);
        this
    }

    fn send(&mut self, side: usize, messages: impl IntoIterator<Item = Message>) {
        self.pe.speaker.handle_received(self.pe.now, self.connections[side], &pdus(PEERS[side], messages));
    }

    /// Sends a message of type `kind` that consists of `tlvs`.
    fn send_hex(&mut self, side: usize, kind: u16, tlvs: &str) {
        let (length, sender) = (hex(tlvs).len(), u32::from(PEERS[side]));
        let header =
            format!("0001 {:04x} {sender:08x} 0000 {kind:04x} {:04x} 00000001", length + 14, length + 4);
        self.pe.speaker.handle_received(self.pe.now, self.connections[side], &hex(&(header + tlvs)));
    }

    /// Returns the messages that the PE has sent to one side since the last call.
    fn take(&mut self, side: usize) -> Vec<Message> {
        self.pe.connection = self.connections[side];
        self.pe.take_sent()
    }

    fn take_both(&mut self) -> [Vec<Summary>; 2] {
        [WEST, EAST].map(|side| summary(self.take(side)))
    }

    /// Returns the TLVs of the one message that the PE has sent to one side, after 18 octets of headers.
    fn take_tlvs(&mut self, side: usize) -> Vec<u8> {
        self.pe.speaker.poll_transmit(self.connections[side]).expect("a PDU")[18..].to_vec()
    }

    fn set_status(&mut self, side: usize, word: u32) {
        self.pe.speaker.set_local_status(self.pe.now, side, PwStatus(word));
    }
}

fn fec_on(side: usize) -> PwFec {
    pw_fec(0, Some(1 + side as u32))
}

/// Returns the mapping from one side's peer, whose label is `base` in the west and one more in the east.
fn mapping_on(side: usize, base: u32, pw_status: Option<u32>) -> Message {
    mapping(fec_on(side), base + side as u32, pw_status)
}

fn with_status(verb: LabelVerb, side: usize, label: u32, code: u32) -> Message {
    let status = Some(Status { fatal: false, ..Status::new(StatusCode(code)) });
    Message::Label(verb, LabelMessage { status, ..LabelMessage::new(Fec::Pw(fec_on(side)), Some(label)) })
}

/// The TLVs of the west peer's mapping with an MTU of 1500, to which SP-PE TLVs can be appended.
const WEST_MAPPING: &str =
    "0100 0010 80 8005 08 00000000 00000001 0104 05dc  0200 0004 000001f4  896a 0004 00000000";

/// Returns the TLVs of a status notification, as in the figure of RFC 6073 §10.
fn status_tlvs(side: usize, word: u32, origin: &str) -> String {
    let fec = format!("0100 000c 80 8005 04 00000000 {:08x}", 1 + side);
    format!("0300 000a 00000028 00000000 0000  896a 0004 {word:08x}  {fec}  {origin}")
}

#[test]
fn a_relayed_mapping_has_our_id_group_and_label_and_the_peers_parameters_and_fault() {
    let mut pe = SwitchingPe::new();
    assert_eq!(pe.take_both(), [[], []]);
    // The parameters are an MTU, VCCV, a description, and the unknown type 0xfd.
    pe.send_hex(
        WEST,
        0x0400,
        "0100 001c 80 8005 14 00000009 00000001  0104 05dc  0c04 f7ff  0305 616263  fd03 aa
         0200 0004 000001f4  896a 0004 00000006",
    );
    let relayed = "0100 0017 80 8005 0f 00000000 00000002  0104 05dc  0c04 05ff  fd03 aa
                   0200 0004 00000010  896a 0004 00000006
                   896d 0012  0104 00000001  0304 c0000201  0404 c0000202";
    assert_eq!((pe.take_tlvs(EAST), pe.take(WEST)), (hex(relayed), vec![]));
}

#[test]
fn earlier_switching_points_keep_their_order_and_ours_names_the_peer_only_if_they_do_not() {
    let far = "896d 000b 0203 616263 0304 c0000209";
    for (earlier, ours) in [
        (format!("{far} 896d 0006 0304 c0000202"), "896d 000c 0104 00000001 0304 c0000201"),
        (format!("896d 0006 0304 c0000202 {far}"), "896d 0012 0104 00000001 0304 c0000201 0404 c0000202"),
    ] {
        let mut pe = SwitchingPe::new();
        pe.send_hex(WEST, 0x0400, &format!("{WEST_MAPPING} {earlier}"));
        assert_eq!(pe.take_tlvs(EAST)[hex(WEST_MAPPING).len()..], hex(&format!("{earlier} {ours}")));
    }
}

#[test]
fn a_mapping_that_has_our_address_is_released_as_a_loop() {
    for stitch in [Stitch::Signalled { slot: EAST }, Stitch::Static] {
        for tlv in [THIS_PE, "896d 0006 0404 c0000201"] {
            let mut pe = SwitchingPe::new();
            let settings = PwSettings { stitch: Some(stitch), ..ethernet(HIGH, 1) };
            pe.pe.speaker.set_pseudowire(secs(0), WEST, settings).unwrap();
            pe.take_both();
            pe.send_hex(WEST, 0x0400, &format!("{WEST_MAPPING} {OTHER_PE} {tlv}"));
            assert_eq!(pe.take_both(), [vec![(Release, true, Some(500), Some(0x3a))], vec![]]);
            let why = "loop: the mapping from 192.0.2.2 has already passed through this PE";
            assert_eq!(reason(&pe.pe.state(WEST)), why);

            pe.pe.speaker.restart_pseudowire(secs(0), WEST);
            assert!(pe.take_both()[WEST].contains(&(Request, true, None, None)));
        }
    }
}

#[test]
fn both_segments_may_go_to_one_peer() {
    let mut pe = Scripted::with(&[]);
    for slot in [WEST, EAST] {
        pe.speaker.set_pseudowire(pe.now, slot, segment(HIGH, 1 + slot as u32, 1 - slot)).unwrap();
    }
    assert_eq!(pe.send([WEST, EAST].map(|side| mapping_on(side, 500, Some(0)))).len(), 2);
    let labels =
        [WEST, EAST].map(|slot| pe.state(slot).binding.map(|bound| (bound.in_label, bound.out_label)));
    assert_eq!(labels, [Ok((17, 500)), Ok((16, 501))]);
}

#[test]
fn a_terminating_pe_accepts_its_own_address_in_a_switching_point() {
    let mut pe = SwitchingPe::new();
    pe.pe.speaker.set_pseudowire(secs(0), WEST, ethernet(HIGH, 1)).unwrap();
    pe.send_hex(WEST, 0x0400, &format!("{WEST_MAPPING} 896d 000c 0104 00000007 0404 c0000201"));
    // The TLV leaves the switching PE's address out, so it is that of the peer.
    let last = LastSegment::Signalled { switching_pe: HIGH, terminating_pe: LOW, pw_id: 7 };
    assert_eq!(pe.pe.state(WEST).binding.unwrap().last_segment, last);
}

#[test]
fn a_new_label_is_relayed_as_a_new_label_and_a_repeated_one_only_if_its_contents_differ() {
    let mut pe = SwitchingPe::bound(Some(0));
    pe.send(WEST, [mapping_on(WEST, 500, Some(0))]);
    assert_eq!(pe.take_both(), [[], []]);

    let parameters = Parameters { reassembles: true, ..Parameters::default() };
    pe.send(WEST, [mapping(PwFec { parameters, ..fec_on(WEST) }, 500, Some(0))]);
    assert_eq!(pe.take_both(), [vec![], vec![(Mapping, true, Some(16), None)]]);

    pe.send(WEST, [mapping_on(WEST, 600, Some(0))]);
    let east = vec![(Withdraw, true, Some(16), None), (Mapping, true, Some(18), None)];
    assert_eq!(pe.take_both(), [vec![(Release, true, Some(500), None)], east]);
}

#[test]
fn a_wrong_c_bit_withdrawal_is_relayed_and_released_late_for_frr() {
    let mut pe = SwitchingPe::bound(Some(0));
    pe.send(WEST, [with_status(Withdraw, WEST, 500, 0x25)]);
    assert_eq!(pe.take_both(), [vec![], vec![(Withdraw, true, Some(16), Some(0x25))]]);
    pe.pe.now = secs(1);
    assert_eq!(pe.take_both(), [vec![(Release, true, Some(500), None)], vec![]]);
    pe.send(WEST, [mapping(PwFec { control_word: false, ..fec_on(WEST) }, 500, Some(0))]);
    assert_eq!(pe.take_both(), [vec![], vec![(Mapping, false, Some(18), None)]]);
    assert_eq!(reason(&pe.pe.state(WEST)), "control word off at 192.0.2.2, on at 192.0.2.3");
}

#[test]
fn a_release_is_relayed_with_its_status_unless_that_is_fatal() {
    for (code, relayed) in [(0x2a, Some(0x2a)), (0x0a, None)] {
        let mut pe = SwitchingPe::bound(Some(0));
        pe.send(EAST, [with_status(Release, EAST, 16, code)]);
        assert_eq!(pe.take_both(), [vec![(Release, true, Some(500), relayed)], vec![]]);
    }
}

#[test]
fn a_request_is_relayed_once_and_answered_when_the_far_pe_answers_as_frr_does() {
    let mut pe = SwitchingPe::bound(Some(0));
    pe.send(EAST, [label_message(Release, Fec::Pw(fec_on(EAST)), Some(16))]);
    (0..3).for_each(|_| pe.send(EAST, [label_message(Request, Fec::Pw(fec_on(EAST)), None)]));
    let west = vec![(Release, true, Some(500), None), (Request, true, None, None)];
    assert_eq!(pe.take_both(), [west, vec![]]);

    // A notification crosses the request, and the answer has neither a status nor a PW id.
    pe.send_hex(WEST, 0x0001, &status_tlvs(WEST, 1, ""));
    let request_id = Some(pe.pe.speaker.peers(secs(0))[WEST].messages_sent as u32);
    let bare = LabelMessage::new(Fec::Pw(PwFec { control_word: false, ..pw_fec(0, None) }), Some(500));
    pe.send(WEST, [Message::Label(Mapping, LabelMessage { request_id, ..bare })]);
    let [Message::Label(Mapping, answer)] = &pe.take(EAST)[..] else { panic!("there is no answer") };
    assert_eq!((answer.label, answer.request_id, answer.pw_status), (Some(18), Some(1), Some(1)));
    assert_eq!(pe.pe.state(EAST).binding.unwrap().in_label, 18);
}

#[test]
fn a_notification_names_the_pe_that_has_the_fault_or_has_cleared_it() {
    let mut pe = SwitchingPe::bound(Some(0));
    // In each step the west peer or else the caller gives a word. The east peer then gets another.
    for (received, local, sent) in [
        (Some((0x02, "")), 0x02, (0x02, "")),
        (Some((0x08, OTHER_PE)), 0x08, (0x08, OTHER_PE)),
        (None, 0x18, (0x18, THIS_PE)),
        (None, 0x08, (0x08, OTHER_PE)),
        (Some((0, OTHER_PE)), 0, (0, OTHER_PE)),
        (None, 0x10, (0x10, THIS_PE)),
        (None, 0, (0, THIS_PE)),
    ] {
        if let Some((word, origin)) = received {
            pe.send_hex(WEST, 0x0001, &status_tlvs(WEST, word, origin));
        }
        pe.set_status(EAST, local);
        let Some(Message::Notification(Notification { pw_status: Some((word, _)), origin, .. })) =
            pe.take(EAST).pop()
        else {
            panic!("there is no notification of {sent:?}")
        };
        assert_eq!((word, origin.octets()), (sent.0, &hex(sent.1)[..]));
    }
    pe.set_status(EAST, 0x08);
    assert_eq!(pe.take_tlvs(EAST), hex(&status_tlvs(EAST, 0x08, THIS_PE)));
}

#[test]
fn a_far_fault_and_a_local_one_do_not_clear_each_other() {
    let mut pe = SwitchingPe::bound(Some(0));
    pe.set_status(EAST, 0x08);
    pe.take(EAST);
    for word in [0x08, 0, 0x08] {
        pe.send_hex(WEST, 0x0001, &status_tlvs(WEST, word, ""));
    }
    pe.set_status(EAST, 0);
    assert_eq!(pe.take(EAST), []);
}

#[test]
fn peers_that_signal_faults_by_withdrawal_cannot_deadlock_the_segments() {
    let mut pe = SwitchingPe::bound(None);
    let is_bound = |pe: &SwitchingPe| [WEST, EAST].map(|slot| pe.pe.state(slot).binding.is_ok());
    pe.set_status(WEST, 0x10);
    pe.set_status(EAST, 0x08);
    for sent in pe.take_both() {
        let mut verbs = Vec::from_iter(sent.into_iter().map(|(verb, ..)| verb as u16));
        verbs.sort_unstable();
        assert_eq!(verbs, [Request, Withdraw, Release].map(|verb| verb as u16));
    }
    // The segments are bound again while the fault lasts, so no second fault can outlast it.
    [WEST, EAST].into_iter().for_each(|side| pe.send(side, [mapping_on(side, 600, None)]));
    assert_eq!((pe.take_both(), is_bound(&pe)), ([vec![], vec![]], [true; 2]));

    [WEST, EAST].into_iter().for_each(|side| pe.set_status(side, 0));
    let labels = [WEST, EAST].map(|slot| pe.pe.state(slot).binding.unwrap().in_label);
    assert_eq!(pe.take_both(), labels.map(|label| [(Mapping, true, Some(label), None)]));
}

#[test]
fn a_far_fault_reaches_a_peer_without_the_status_tlv_as_a_withdrawal() {
    let mut pe = SwitchingPe::new();
    pe.send(EAST, [mapping_on(EAST, 500, None)]);
    pe.send(WEST, [mapping_on(WEST, 500, Some(1))]);
    assert_eq!(pe.take_both(), [vec![(Mapping, true, Some(16), None)], vec![]]);
    pe.send_hex(WEST, 0x0001, &status_tlvs(WEST, 0, ""));
    assert_eq!(pe.take_both(), [vec![], vec![(Mapping, true, Some(17), None)]]);
}

#[test]
fn a_segment_beside_a_static_one_stays_bound_while_it_withholds_its_label() {
    let mut pe = Scripted::with(&[]);
    let settings =
        PwSettings { stitch: Some(Stitch::Static), control_word: ControlWord::Required, ..ethernet(HIGH, 1) };
    pe.speaker.set_pseudowire(pe.now, 0, settings).unwrap();
    pe.send([mapping_on(WEST, 500, None)]);
    for (word, sent) in [(0x08, (Withdraw, true, Some(16), None)), (0, (Mapping, true, Some(17), None))] {
        pe.speaker.set_local_status(pe.now, 0, PwStatus(word));
        assert_eq!((summary(pe.take_sent()), pe.state(0).binding.unwrap().in_label), (vec![sent], 17));
    }
}

#[test]
fn a_mapping_that_is_too_long_or_has_a_reserved_label_is_not_relayed() {
    let too_long = "the mapping from 192.0.2.2 is too long to relay";
    // The element has the longest parameters possible, and we write its fragmentation parameter longer.
    let full_fec = format!("0100 0107 80 8005 ff 00000000 00000001 0902 fdf9 {}", "00".repeat(247));
    for (tlvs, why) in [
        (format!("{WEST_MAPPING} {}", OTHER_PE.repeat(103)), too_long),
        (format!("{full_fec} 0200 0004 000001f4"), too_long),
        (WEST_MAPPING.replace("000001f4", "00000003"), "192.0.2.2 advertised the reserved label 3"),
    ] {
        let mut pe = SwitchingPe::new();
        pe.send(EAST, [mapping_on(EAST, 500, Some(0))]);
        pe.send_hex(WEST, 0x0400, &tlvs);
        assert_eq!((pe.take(EAST), reason(&pe.pe.state(WEST))), (vec![], why.into()));
        assert_eq!(reason(&pe.pe.state(EAST)), format!("waiting for the other segment: {why}"));
    }
}

#[test]
fn nothing_is_relayed_in_a_pdu_longer_than_the_peer_accepts() {
    let mut pe = SwitchingPe::new();
    pe.connections[EAST] = pe.pe.speaker.handle_accepted(secs(0), PEERS[EAST]);
    let small = Initialization { max_pdu_length: 256, ..proposal() };
    pe.send(EAST, [Message::Initialization(small), Message::KeepAlive, mapping_on(EAST, 500, Some(0))]);
    pe.take(EAST);
    // The PDU has 76 octets and the earlier TLVs, and must have space for a request id of 8.
    pe.send_hex(WEST, 0x0400, &format!("{WEST_MAPPING} {}", OTHER_PE.repeat(17)));
    assert_eq!(pe.take_tlvs(EAST).len() + 18, 76 + 170);

    let origin = format!("896d 00c5 02c3 {}", "61".repeat(0xc3));
    pe.send_hex(WEST, 0x0001, &status_tlvs(WEST, 1, &origin));
    assert_eq!(pe.take_tlvs(EAST), hex(&status_tlvs(EAST, 1, "")));

    pe.send_hex(WEST, 0x0400, &format!("{WEST_MAPPING} {}", OTHER_PE.repeat(18)));
    assert_eq!(summary(pe.take(EAST)), [(Withdraw, true, Some(17), None)]);
}

#[test]
fn a_flood_from_one_peer_does_not_end_the_session_with_the_other() {
    let mut pe = SwitchingPe::bound(Some(0));
    // If all were relayed, the east peer would have 10 MB to read, which is more than its backlog may hold.
    for count in 0..10_000 {
        pe.send_hex(
            WEST,
            0x0400,
            &format!("{WEST_MAPPING} {} 896d 0006 0104 {count:08x}", OTHER_PE.repeat(98)),
        );
    }
    pe.take(EAST);
    assert_eq!(pe.pe.speaker.peers(secs(0))[EAST].state, SessionState::Operational);
    pe.pe.now = secs(1);
    let [Message::Label(Mapping, last)] = &pe.take(EAST)[..] else { panic!("the last one is not relayed") };
    assert_eq!(last.switching_points.iter().find_map(|point| point.pw_id), Some(9_999));
}
