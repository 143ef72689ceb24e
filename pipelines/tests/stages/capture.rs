//! What a tap records.

use fwd_core::DropReason;
use pipelines::{Loss, TapReader, Tapped, Update};

use crate::*;

/// `in` or `out`, with `core` for a pseudowire's core side; the frame; and its loss.
type Seen = (&'static str, Bytes, Option<Loss>);

struct Taps(Vec<TapReader>);

impl Taps {
    fn on(pe: &mut Pe, tapped: Tapped) -> Self {
        let workers = pe.shared.placement().workers();
        let tap = |worker| {
            let (reader, tap) = TapReader::new(&pe.config, tapped, 65_535, false);
            pe.apply_on(worker, Update::Replace(tap));
            reader
        };
        Self((0..workers).map(tap).collect())
    }

    fn seen(&mut self, pe: &Pe) -> Vec<Seen> {
        let records = self.0.iter_mut().flat_map(|reader| reader.take(&pe.config));
        let ways = [["in", "out"], ["core in", "core out"]];
        let way = |record: &pipelines::Record| {
            ways[usize::from(record.is_core_side)][usize::from(record.is_outbound)]
        };
        records.map(|(record, frame)| (way(&record), frame, record.loss)).collect()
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
            if encap.starts_with("l2tp") && setup.read().is_err() {
                continue;
            }
            let (frames, mut plain) = ((kind.frames)(&octets(288)), setup.start());
            let (mut near, mut far) = (setup.start(), setup.far().start());
            let mut taps = [&mut near, &mut far].map(|pe| Taps::on(pe, Tapped::Pseudowire(0)));
            let packets = near.encap_all(&frames);
            assert_eq!(packets, plain.encap_all(&frames));
            let delivered = far.decap_all(&packets);
            let all =
                |way, frames: &[Bytes]| Vec::from_iter(frames.iter().map(|frame| (way, frame.clone(), None)));
            assert_eq!(taps[0].seen(&near), [all("in", &frames), all("core out", &packets)].concat());
            assert_eq!(taps[1].seen(&far), [all("core in", &packets), all("out", &delivered)].concat());
            assert!(!delivered.is_empty());
        }
    }
}

#[test]
fn a_frame_that_another_worker_drops_is_recorded_once_as_it_came_and_only_on_its_own_port() {
    let setup = Setup::new(FR).with("sequencing: true").port("name: spare, role: core");
    let packet = |number| arriving(MPLS, &cat![label(22, 0, true, 255), worded(0, 0, number, &[7])]);
    let mut pe = setup.start_workers(3, true);
    let mut taps = Taps::on(&mut pe, Tapped::Port(2));
    pe.receive(CORE, &[packet(1), packet(2)]);
    pe.receive(2, &[packet(3), packet(1)]);
    assert_eq!(taps.seen(&pe), [("in", packet(3), None), ("in", packet(1), dropped(DropReason::OutOfOrder))]);
    pe.world().hand_off_room = Some(0);
    pe.receive(2, &[packet(4)]);
    assert_eq!(
        (taps.seen(&pe), pe.world().handed_off),
        (vec![("in", packet(4), dropped(DropReason::QueueFull))], 2)
    );
}

#[test]
fn a_via_port_shows_its_own_frames_without_the_carriers_headers() {
    let via = |local, remote| {
        format!(
            "udp: {{via: core, local: '192.0.2.{local}:5', remote: '192.0.2.{remote}:5', remote_mac: '{}'}}",
            fwd_core::wire::ethernet::MacAddr(NEAR_MAC)
        )
    };
    let mut pe = Setup::new(FR).circuit(&via(1, 2)).start();
    let mut customer = Setup::new(FR).circuit(&via(2, 1)).start();
    let mut taps = Taps::on(&mut pe, Tapped::Port(CIRCUIT));
    let frames = [fr(102, 0, &[1]), fr(103, 0, &[2]), fr(0, 0, &[3])];
    frames
        .iter()
        .for_each(|frame| customer.apply(Update::Send { port: CIRCUIT, frame: customer.buffer(frame) }));
    pe.receive(CORE, &customer.sent(CORE));
    pe.receive(CORE, &[arriving(MPLS, &cat![label(22, 0, true, 255), worded(0, 0, 0, &[4])])]);
    let [known, unknown, lmi] = frames;
    let expected = [
        ("in", known, None),
        ("in", unknown, dropped(DropReason::UnknownCircuit)),
        ("in", lmi, None),
        ("out", fr(102, 0, &[4]), None),
    ];
    assert_eq!(taps.seen(&pe), expected);
}

#[test]
fn what_the_device_refuses_is_marked_and_other_pseudowires_are_left_out() {
    let mut pe = Setup::new(FR).and("type: fr-dlci, dlci: 103").start();
    let mut taps = Taps::on(&mut pe, Tapped::Pseudowire(1));
    pe.world().device_room = Some(2);
    pe.receive(CIRCUIT, &[102, 103, 102, 103].map(|dlci| fr(dlci, 0, &[1])));
    let seen = Vec::from_iter(taps.seen(&pe).into_iter().map(|(way, _, loss)| (way, loss)));
    assert_eq!(
        seen,
        [("in", None), ("in", None), ("core out", None), ("core out", dropped(DropReason::QueueFull))]
    );

    pe.apply(Update::Replace(TapReader::removal()));
    pe.receive(CIRCUIT, &[fr(103, 0, &[1])]);
    assert_eq!(taps.seen(&pe), []);
}

#[test]
fn the_cell_that_ends_a_damaged_frame_tells_of_it() {
    let mut pe = Setup::new(AAL5).start();
    let mut taps = Taps::on(&mut pe, Tapped::Port(CIRCUIT));
    let mut cells = aal5(32, 0, &octets(60));
    cells[0][20] ^= 1;
    pe.receive(CIRCUIT, &cells);
    let lost = Some(Loss::Assembly(DropReason::BadFcs));
    assert_eq!(taps.seen(&pe), [("in", cells[0].clone(), None), ("in", cells[1].clone(), lost)]);
}
