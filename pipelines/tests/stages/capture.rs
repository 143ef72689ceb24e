//! Tests what a capture records.

use fwd_core::DropReason;
use pipelines::{CaptureReader, CaptureTarget, Loss, Record};

use crate::*;

/// One record: where its frame was seen, the frame, and how it was lost.
type Seen = (&'static str, Bytes, Option<Loss>);

/// The readers of all workers.
struct Capture(Vec<CaptureReader>);

impl Capture {
    fn of_port(pe: &mut Pe, port: usize) -> Self {
        Self(pe.start_capture(CaptureTarget::Port(PortId::new(port)), 65_535, false))
    }

    fn of_cross_connect(pe: &mut Pe, xc: usize) -> Self {
        Self(pe.start_capture(CaptureTarget::CrossConnect(XcId::new(xc)), 65_535, false))
    }

    /// Takes the records of each worker in turn. A place is `in` or `out`. Before that comes `b` for end `b`
    /// of a cross-connect, and `core` for an end that is a pseudowire.
    fn take(&mut self) -> Vec<Seen> {
        const PLACES: [[[&str; 2]; 2]; 2] =
            [[["in", "out"], ["core in", "core out"]], [["b in", "b out"], ["b core in", "b core out"]]];
        let place = |record: Record| {
            PLACES[record.side as usize][usize::from(record.is_core_side)][usize::from(record.is_outbound)]
        };
        let records = self.0.iter_mut().flat_map(CaptureReader::drain);
        records.map(|(record, frame)| (place(record), frame, record.loss)).collect()
    }
}

fn dropped(reason: DropReason) -> Option<Loss> {
    Some(Loss::Frame(reason))
}

#[test]
fn both_sides_of_every_kind_are_recorded_as_on_the_wire_and_forwarding_is_unchanged() {
    for kind in KINDS {
        for (encap, session) in [
            ("mpls", ""),
            ("mpls-udp", ""),
            ("l2tpv3", ""),
            ("l2tpv3-udp", "local_cookie: '0102030405060708', remote_cookie: '0102030405060708'"),
        ] {
            let setup = Setup::new(kind.keys).over(encap, false).session(session);
            if encap.starts_with("l2tp") && !setup.is_valid() {
                continue;
            }
            let (frames, mut plain) = ((kind.frames)(&octets(288)), setup.start());
            let (mut near, mut far) = (setup.start(), setup.far().start());
            let mut captures = [&mut near, &mut far].map(|pe| Capture::of_cross_connect(pe, 0));
            let packets = near.encap_all(&frames);
            assert_eq!(packets, plain.encap_all(&frames));
            let delivered = far.decap_all(&packets);
            let all = |place, frames: &[Bytes]| {
                Vec::from_iter(frames.iter().map(|frame| (place, frame.clone(), None)))
            };
            assert_eq!(captures[0].take(), [all("in", &frames), all("b core out", &packets)].concat());
            assert_eq!(captures[1].take(), [all("b core in", &packets), all("out", &delivered)].concat());
            assert!(!delivered.is_empty());
        }
    }
}

#[test]
fn a_frame_that_another_worker_drops_is_recorded_once_as_it_came_and_only_on_its_own_port() {
    let setup = Setup::new(FR).with("sequencing: true").port("name: spare, role: core");
    let packet = |number| arriving(MPLS, &cat![label(22, 0, true, 255), with_cw(0, 0, number, &[7])]);
    let mut pe = setup.start_workers(3, true);
    let mut capture = Capture::of_port(&mut pe, 2);
    pe.receive(CORE, &[packet(1), packet(2)]);
    pe.receive(2, &[packet(3), packet(1)]);
    assert_eq!(capture.take(), [("in", packet(3), None), ("in", packet(1), dropped(DropReason::OutOfOrder))]);
    pe.mock().hand_off_limit = Some(0);
    pe.receive(2, &[packet(4)]);
    assert_eq!(
        (capture.take(), pe.mock().handed_off),
        (vec![("in", packet(4), dropped(DropReason::QueueFull))], 2)
    );
}

#[test]
fn a_subport_shows_its_own_frames_without_their_outer_headers() {
    let via = |local, remote| {
        format!(
            "udp: {{via: core, local: '192.0.2.{local}:5', remote: '192.0.2.{remote}:5', remote_mac: '{}'}}",
            MacAddr(NEAR_MAC)
        )
    };
    let mut pe = Setup::new(FR).circuit(&via(1, 2)).start();
    let mut customer = Setup::new(FR).circuit(&via(2, 1)).start();
    let mut capture = Capture::of_port(&mut pe, CIRCUIT);
    let frames = [fr(102, 0, &[1]), fr(103, 0, &[2]), fr(0, 0, &[3])];
    frames.iter().for_each(|frame| {
        customer.execute(Op::Send { port: PortId::new(CIRCUIT), frame: customer.buffer(frame) })
    });
    pe.receive(CORE, &customer.sent(CORE));
    pe.receive(CORE, &[arriving(MPLS, &cat![label(22, 0, true, 255), with_cw(0, 0, 0, &[4])])]);
    let [known, unknown, lmi] = frames;
    let expected = [
        ("in", known, None),
        ("in", unknown, dropped(DropReason::UnknownCircuit)),
        ("in", lmi, None),
        ("out", fr(102, 0, &[4]), None),
    ];
    assert_eq!(capture.take(), expected);
}

#[test]
fn what_the_device_refuses_is_marked_and_other_pseudowires_are_left_out() {
    let mut pe = Setup::new(FR).and("type: fr-dlci, dlci: 103").start();
    let mut capture = Capture::of_cross_connect(&mut pe, 1);
    pe.mock().tx_limit = Some(2);
    pe.receive(CIRCUIT, &[102, 103, 102, 103].map(|dlci| fr(dlci, 0, &[1])));
    let seen = Vec::from_iter(capture.take().into_iter().map(|(place, _, loss)| (place, loss)));
    assert_eq!(
        seen,
        [("in", None), ("in", None), ("b core out", None), ("b core out", dropped(DropReason::QueueFull))]
    );

    pe.execute(Op::stop_capture());
    pe.receive(CIRCUIT, &[fr(103, 0, &[1])]);
    assert_eq!(capture.take(), []);
}

#[test]
fn the_cell_that_ends_a_damaged_frame_tells_of_it() {
    let mut pe = Setup::new(AAL5).start();
    let mut capture = Capture::of_port(&mut pe, CIRCUIT);
    let mut cells = aal5(32, 0, &octets(60));
    cells[0][20] ^= 1;
    pe.receive(CIRCUIT, &cells);
    let lost = Some(Loss::Assembly(DropReason::BadFcs));
    assert_eq!(capture.take(), [("in", cells[0].clone(), None), ("in", cells[1].clone(), lost)]);
}

const TWO_PORTS: &str = "ports: [{name: west, link: frame-relay}, {name: east, link: frame-relay}]
connections:
  - {name: c, mtu: 10, a: {port: west, dlci: 102}, b: {port: east, dlci: 201}}
  - {name: d, a: {port: west, dlci: 103}, b: {port: east, dlci: 301}}";

#[test]
fn a_local_connection_is_recorded_at_both_ends_with_its_drops_whichever_worker_owns_it() {
    for (workers, queue_per_worker) in [(1, true), (2, true), (2, false)] {
        let mut pe = Pe::new(
            Hardware { workers, queue_per_worker, ..Hardware::default() }.tables(model_of(TWO_PORTS)),
        );
        let mut capture = Capture::of_cross_connect(&mut pe, 0);
        pe.receive(0, &[fr(103, 0, &[9]), fr(102, DE, &[1]), fr(102, 0, &octets(11)), fr(104, 0, &[9])]);
        let too_long = ("in", fr(102, 0, &octets(11)), dropped(DropReason::Mtu));
        assert_eq!(
            capture.take(),
            [("in", fr(102, DE, &[1]), None), too_long, ("b out", fr(201, DE, &[1]), None)]
        );

        pe.mock().tx_limit = Some(0);
        pe.receive(1, &[fr(201, 0, &[2]), fr(301, 0, &[9])]);
        let refused = ("out", fr(102, 0, &[2]), dropped(DropReason::QueueFull));
        assert_eq!(capture.take(), [("b in", fr(201, 0, &[2]), None), refused]);
    }
}

#[test]
fn a_port_with_both_ends_of_a_connection_shows_each_frame_twice() {
    let mut pe = Pe::from_yaml(&TWO_PORTS.replace("port: east", "port: west"));
    let mut capture = Capture::of_port(&mut pe, 0);
    pe.receive(0, &[fr(102, 0, &[1]), fr(301, 0, &[2])]);
    let expected = [("in", 102, 1), ("in", 301, 2), ("out", 201, 1), ("out", 103, 2)];
    assert_eq!(capture.take(), expected.map(|(place, dlci, data)| (place, fr(dlci, 0, &[data]), None)));
}

#[test]
fn each_end_of_a_connection_between_a_subport_and_a_device_has_its_own_framing() {
    let ip = Ip::inward(false);
    let mut pe = Pe::from_yaml(
        "ports:
  - {name: nic}
  - {name: east, link: frame-relay}
  - {name: west, link: frame-relay,
     udp: {via: nic, local: '192.0.2.1:1', remote: '192.0.2.2:2', remote_mac: '02:00:00:00:00:02'}}
connections: [{name: c, a: {port: west, dlci: 102}, b: {port: east, dlci: 201}}]",
    );
    let mut capture = Capture::of_cross_connect(&mut pe, 0);
    pe.receive(0, &[ip.arriving(17, &ip.udp([2, 1], &fr(102, 0, &[1])))]);
    pe.receive(1, &[fr(201, 0, &[2])]);
    let expected = [("in", 102, 1), ("b out", 201, 1), ("b in", 201, 2), ("out", 102, 2)];
    assert_eq!(capture.take(), expected.map(|(place, dlci, data)| (place, fr(dlci, 0, &[data]), None)));
}

#[test]
fn a_stitched_connection_is_recorded_on_both_segments_with_its_drops_and_its_own_messages() {
    let segments =
        "a: {tunnel: tunnel, in_label: 40, out_label: 41}, b: {tunnel: tunnel, in_label: 42, out_label: 43}";
    let mut pe = Setup::new(FR).connection(&format!("type: hdlc, {segments}")).start();
    let mut capture = Capture::of_cross_connect(&mut pe, 1);
    let data = |value, ttl| cat![label(value, 0, true, ttl), with_cw(0, 0, 0, &[7])];
    let [onwards, of_pseudowire, expired] =
        [data(40, 9), data(22, 9), data(42, 1)].map(|data| arriving(MPLS, &data));
    pe.receive(CORE, &[onwards.clone(), of_pseudowire, expired.clone()]);
    pe.execute(Op::SendChannel {
        direction: from_b(1),
        message: pe.buffer(&hex("10000027")),
        pw_ttl_one: true,
    });
    let expected = [
        ("core in", onwards, None),
        ("b core in", expired, dropped(DropReason::TtlExpired)),
        ("b core out", leaving(MPLS, &data(43, 8)), None),
        ("core out", leaving(MPLS, &cat![label(41, 0, true, 1), hex("10000027")]), None),
    ];
    assert_eq!(capture.take(), expected);
}
