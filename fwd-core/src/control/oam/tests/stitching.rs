//! Tests of stitched pseudowires (RFC 6073 §10, over the status messages of RFC 6478).
//!
//! The first tests drive one switching PE alone. The others put one or two between terminating PEs.

use std::net::Ipv4Addr;

use super::testbed::{Testbed, UP};
use super::*;
use crate::control::PeerPvc::{Active, Inactive};
use crate::control::{BfdState, PwIdentity, PwStatus, ReturnCode, Signalling};

/// Returns the switching PE at this position in a row. Segment `n` joins the PEs `n` and `n + 1`, and has the
/// label `100 + n` eastwards and the label `200 + n` westwards.
fn switching_pe_at(position: usize) -> Model {
    let west = format!("tunnel: west, in_label: {}, out_label: {}", 99 + position, 199 + position);
    let east = format!("tunnel: east, in_label: {}, out_label: {}", 200 + position, 100 + position);
    switching_pe(&format!("{{name: c, type: fr-dlci, a: {{{west}}}, b: {{{east}}}}}"))
}

/// Returns a row of `length` PEs, after its pseudowire has come up. `more` holds further keys of the
/// pseudowire at the two terminating PEs.
fn row_that_is_up(length: usize, more: &str) -> Testbed {
    let end = |in_label, out_label| {
        let keys = format!("type: fr-dlci, dlci: 102, in_label: {in_label}, out_label: {out_label}, {more}");
        terminating_pe("link: frame-relay", MPLS, &keys)
    };
    let middle = (1..length - 1).map(switching_pe_at);
    let models: Vec<_> =
        [end(200, 100)].into_iter().chain(middle).chain([end(98 + length, 198 + length)]).collect();
    let mut testbed = Testbed::new(&models.iter().collect::<Vec<_>>(), None, 1);
    testbed.run(5 * SECOND);
    assert_up(&testbed);
    testbed
}

#[track_caller]
fn assert_up(testbed: &Testbed) {
    testbed.pes.iter().for_each(|pe| assert_eq!(pe.published[xc(0)], UP));
    assert_eq!(testbed.pvcs(), [Active; 2]);
}

/// A switching PE by itself. Its segments are the pseudowires 0 (end `a`) and 1 (end `b`).
struct SwitchingPe {
    oam: Oam,
    now: Duration,
    /// The word of the last status message that it has sent on each segment.
    sent: [Option<u32>; 2],
    /// The last word that it has published for each segment, which is what LDP would send.
    published: [u32; 2],
}

impl SwitchingPe {
    fn new(model: &Model) -> Self {
        let now = Duration::ZERO;
        Self { oam: Oam::new(model, now, 1), now, sent: [None; 2], published: [0; 2] }
    }

    /// Applies `change`, and returns the last word that has been sent on each segment a moment later.
    fn after(&mut self, change: impl FnOnce(&mut Oam, Duration)) -> [Option<u32>; 2] {
        change(&mut self.oam, self.now);
        for (_, action) in run_alone(&mut self.oam, self.now, self.now + MS) {
            match action {
                OamAction::SendChannel { pw, message, pw_ttl_one } if message[7] != 0x80 => {
                    assert!(pw_ttl_one, "RFC 6478 §5.4.1");
                    self.sent[pw.index()] = Some(u32::from_be_bytes(*message.last_chunk().unwrap()));
                }
                OamAction::LocalStatusChanged { pw, status } => self.published[pw.index()] = status.0,
                _ => {}
            }
        }
        self.now += MS;
        self.sent
    }

    fn after_receiving(&mut self, segment: usize, status: u32) -> [Option<u32>; 2] {
        self.after(|oam, now| oam.receive_channel(pw(segment), &status_message(600, 0, status), now).unwrap())
    }
}

/// Returns `own` for the segment with this index, and `other` for the other one.
fn by_segment<T>(segment: usize, own: T, other: T) -> [T; 2] {
    if segment == 0 { [own, other] } else { [other, own] }
}

/// RFC 6073 §10.1.1 to §10.1.4.
#[test]
fn a_local_fault_is_signalled_on_both_segments_in_opposite_senses() {
    for segment in 0..2 {
        let mut pe = SwitchingPe::new(&switching_pe_at(1));
        assert_eq!(pe.after(|_, _| ()), [Some(0); 2]);

        // Nothing can be sent on a segment that cannot transmit, so its word is only published.
        let sent = pe.after(|oam, _| oam.set_next_hop(tunnel(segment), false));
        assert_eq!(sent, by_segment(segment, Some(0), Some(0x08)));
        assert_eq!(pe.published, by_segment(segment, 0x10, 0x08));
        assert_eq!(pe.after(|oam, _| oam.set_next_hop(tunnel(segment), true)), [Some(0); 2]);

        // A sequence fault is one in receiving.
        let sent = pe.after(|oam, now| oam.set_sequence_fault(pw(segment), now));
        assert_eq!(sent, by_segment(segment, Some(0x08), Some(0x10)));
        assert_eq!(pe.after(|oam, now| assert!(oam.restart(pw(segment), now))), [Some(0); 2]);

        // A link that is down is a fault in both directions.
        let sent = pe.after(|oam, now| oam.set_link(PortId::new(segment), false, now));
        assert_eq!((sent[1 - segment], pe.published), (Some(0x18), [0x18; 2]));
    }
}

/// RFC 6073 §10, rule i. The bits 0x20 and 0x40 are those of RFC 6870, and the higher ones are unknown.
#[test]
fn every_received_bit_is_relayed_unchanged_and_none_is_sent_back() {
    for segment in 0..2 {
        let mut pe = SwitchingPe::new(&switching_pe_at(1));
        for status in (0..32).map(|bit| 1 << bit).chain([0x26, u32::MAX, 0]) {
            assert_eq!(pe.after_receiving(segment, status), by_segment(segment, Some(0), Some(status)));
            assert_eq!(forwards(&pe.oam, 0), [true; 2]);
            assert_eq!(reason(&pe.oam, 0).is_some(), status & 0x3f != 0, "{status:#x}");
        }
    }
}

/// RFC 6073 §10, rule ii, and §10.1.5.
#[test]
fn a_local_and_a_remote_fault_are_cleared_separately() {
    // The local fault is 0x08 on the other segment, so the first remote fault has the very same bit.
    for (segment, remote) in [(0, 0x08), (0, 0x06), (1, 0x08), (1, 0x06)] {
        let mut pe = SwitchingPe::new(&switching_pe_at(1));
        let other = 1 - segment;
        let set_local_fault = |pe: &mut SwitchingPe, is_on: bool| {
            pe.after(|oam, _| oam.set_next_hop(tunnel(segment), !is_on))[other]
        };
        assert_eq!(set_local_fault(&mut pe, true), Some(0x08));
        assert_eq!(pe.after_receiving(segment, remote)[other], Some(0x08 | remote));
        assert_eq!(pe.after_receiving(segment, 0)[other], Some(0x08));

        pe.after_receiving(segment, remote);
        assert_eq!(set_local_fault(&mut pe, false), Some(remote));
        assert_eq!(pe.after_receiving(segment, 0), [Some(0); 2]);
    }
}

/// RFC 6478 §5.3: a status that is not refreshed expires after 3.5 periods.
#[test]
fn a_relayed_fault_that_is_not_refreshed_is_cleared_on_the_other_segment() {
    let mut pe = SwitchingPe::new(&switching_pe_at(1));
    pe.after(|oam, now| oam.receive_channel(pw(0), &status_message(10, 0, 6), now).unwrap());
    for (now, expected) in [(34 * SECOND, 6), (35 * SECOND, 0)] {
        pe.now = now;
        assert_eq!(pe.after(|_, _| ())[1], Some(expected));
    }
}

#[test]
fn a_static_segment_is_told_not_forwarding_while_the_other_is_not_signalled() {
    let ends = ["{tunnel: west, in_label: 16, out_label: 16}", "{tunnel: east, pw_id: 7}"];
    let (local, remote) = (Ipv4Addr::new(192, 0, 2, 2), Ipv4Addr::new(192, 0, 2, 3));
    let fec = PwIdentity { local, remote, pw_id: 7, pw_type: 0x19 };
    for (fixed, signalled) in [(0, 1), (1, 0)] {
        let [a, b] = by_segment(fixed, ends[0], ends[1]);
        let mut pe = SwitchingPe::new(&switching_pe(&format!("{{name: c, type: fr-dlci, a: {a}, b: {b}}}")));
        let signal = |pe: &mut SwitchingPe, is_bound, status| {
            let bound = Signalling::Bound { fec, bfd: false, ping: true };
            let signalling = if is_bound { bound } else { Signalling::Unbound("no mapping".into()) };
            pe.after(|oam, now| oam.set_signalling(pw(signalled), signalling, None, PwStatus(status), now))
        };
        assert_eq!(signal(&mut pe, false, 0), by_segment(fixed, Some(1), None));
        assert_eq!((forwards(&pe.oam, 0), pe.published[signalled]), ([false; 2], 0));
        assert_eq!(signal(&mut pe, true, 6), by_segment(fixed, Some(6), None));
        assert_eq!(signal(&mut pe, true, 0), by_segment(fixed, Some(0), None));
        assert_eq!((forwards(&pe.oam, 0), reason(&pe.oam, 0)), ([true; 2], None));

        // In the other direction the status is published for LDP to send, and no status message carries it.
        assert_eq!(pe.after_receiving(fixed, 0x22), by_segment(fixed, Some(0), None));
        assert_eq!(pe.published[signalled], 0x22);
        assert_eq!(signal(&mut pe, false, 0), by_segment(fixed, Some(1), None));
    }
}

#[test]
fn a_fault_at_either_terminating_pe_reaches_the_other() {
    for (length, near, far) in [(3, 0, 2), (3, 2, 0), (4, 0, 3), (4, 3, 0)] {
        let mut testbed = row_that_is_up(length, "");
        let now = testbed.now;
        testbed.oam(near).set_link(ce_port(), false, now);
        testbed.run(10 * MS);
        let reason = |index| if index == near { "port_down" } else { "far_circuit_down" };
        assert_eq!(testbed.reasons(), Vec::from_iter((0..length).map(reason)));
        assert_eq!(pw_end(testbed.oam(far), 0).remote_status, PwStatus(0x06));
        assert_eq!(testbed.pes[far].pvc(ce_port(), 102), Inactive);

        // The fault would expire after 35 minutes unless it were refreshed on every segment.
        testbed.run(2400 * SECOND);
        assert_eq!(testbed.reasons()[far], "far_circuit_down");
        assert_eq!(pw_end(testbed.oam(near), 0).remote_status, PwStatus::FORWARDING);

        let now = testbed.now;
        testbed.oam(near).set_link(ce_port(), true, now);
        testbed.run(10 * SECOND);
        assert_up(&testbed);
    }
}

#[test]
fn a_switching_pe_that_restarts_learns_the_faults_of_both_ends_again() {
    let mut testbed = row_that_is_up(4, "");
    let now = testbed.now;
    testbed.oam(0).set_link(ce_port(), false, now);
    testbed.oam(3).set_sequence_fault(pw(0), now);
    for restarted in [1, 2] {
        testbed.run(100 * SECOND);
        testbed.boot(restarted);
        testbed.run(20 * MS);
        assert_eq!([0, 3].map(|end| pw_end(testbed.oam(end), 0).remote_status), [PwStatus(8), PwStatus(6)]);
    }
}

#[test]
fn a_failed_link_between_two_switching_pes_reaches_both_customers() {
    let mut testbed = row_that_is_up(4, "");
    let set_middle_link = |testbed: &mut Testbed, is_up| {
        for (index, port) in [(1, 1), (2, 0)] {
            let now = testbed.now;
            testbed.oam(index).set_link(PortId::new(port), is_up, now);
        }
        testbed.run(10 * MS);
    };
    set_middle_link(&mut testbed, false);
    assert_eq!(testbed.reasons(), ["far_transmit_fault", "tunnel_down", "tunnel_down", "far_transmit_fault"]);
    assert_eq!(testbed.pvcs(), [Inactive; 2]);
    set_middle_link(&mut testbed, true);
    assert_up(&testbed);
}

#[test]
fn bfd_runs_from_end_to_end_and_notices_a_switching_pe_that_fails() {
    for length in [3, 4] {
        let mut testbed = row_that_is_up(length, FAST_BFD);
        let ends = [0, length - 1];
        assert_eq!(ends.map(|end| pw_end(testbed.oam(end), 0).bfd), [Some(BfdState::Up); 2]);
        testbed.pes[1].oam = None;
        testbed.run(160 * MS);
        assert_eq!(
            (ends.map(|end| testbed.reasons()[end]), testbed.pvcs()),
            (["bfd_timeout"; 2], [Inactive; 2])
        );

        // Both ends now report a fault, and BFD must get through the switching PEs in spite of that.
        testbed.boot(1);
        testbed.run(3 * SECOND);
        assert_up(&testbed);
    }
}

/// RFC 6073 §9.6.1.2.
#[test]
fn a_ping_returns_8_where_its_ttl_expires_at_a_switching_pe_and_3_from_the_far_end() {
    for sender in [0, 3] {
        let mut testbed = row_that_is_up(4, "");
        for (ttl, hops, code) in [(1, 1, 8), (2, 2, 8), (3, 3, 3), (255, 3, 3)] {
            testbed.pes[sender].model.pws[pw(0)].pw_ttl = ttl;
            let now = testbed.now;
            let id = testbed.oam(sender).ping(pw(0), SECOND, now).unwrap();
            testbed.run(2 * SECOND);
            let reply = OamAction::PingReply { id, round_trip: 2 * hops * MS, code: ReturnCode(code) };
            assert_eq!(std::mem::take(&mut testbed.pes[sender].other_actions), [reply], "TTL {ttl}");
        }
    }
}

#[test]
fn a_reload_that_removes_the_connection_tells_both_ends() {
    for length in [3, 4] {
        let mut testbed = row_that_is_up(length, "");
        testbed.reload(1, switching_pe(""), 10 * MS);
        // The final status has no refresh period, so it never expires (RFC 6478 §5.1).
        for time in [MS, 2400 * SECOND] {
            testbed.run(time);
            assert_eq!([0, length - 1].map(|end| testbed.pes[end].reason(xc(0))), ["far_not_forwarding"; 2]);
            assert_eq!(testbed.pvcs(), [Inactive; 2]);
        }
        testbed.reload(1, switching_pe_at(1), Duration::ZERO);
        testbed.run(10 * MS);
        assert_up(&testbed);
    }
}
