//! A worker allocates nothing while traffic flows, from its first packet on.

#![allow(deprecated)]

#[macro_use]
#[path = "stages/wire.rs"]
#[allow(dead_code, reason = "shared with the other tests")]
mod wire;
#[path = "stages/setup.rs"]
#[allow(dead_code, reason = "shared with the other tests")]
mod setup;

use std::sync::Arc;

use pipelines::{
    Dataplane, Direction, Engine, HeapBuffer, Io, Punt, Replacement, Routed, Sequence, TapReader, Tapped,
    Update,
};
use setup::*;
use wire::*;

const BUFFERS: usize = 1024;
const ROUNDS: u64 = 40;
const PAUSE: u64 = 100_000_000;

/// Buffers that are all made in advance. What is sent to the core waits in `core`.
struct Pool {
    free: Vec<HeapBuffer>,
    core: Vec<HeapBuffer>,
    retired: Vec<Replacement<HeapBuffer>>,
}

impl Pool {
    fn holding(&mut self, frame: &[u8]) -> HeapBuffer {
        let mut buffer = self.free.pop().expect("a free buffer");
        buffer.fill(frame);
        buffer
    }
}

impl Io for Pool {
    type Buffer = HeapBuffer;

    fn allocate(&mut self) -> Option<HeapBuffer> {
        Some(self.holding(&[]))
    }

    fn release(&mut self, buffers: &mut Vec<HeapBuffer>) {
        self.free.append(buffers);
    }

    fn transmit(&mut self, port: usize, packets: &mut Vec<HeapBuffer>) {
        if port == CORE { &mut self.core } else { &mut self.free }.append(packets);
    }

    fn hand_off(&mut self, _: usize, packet: Routed<HeapBuffer>) -> Result<(), Routed<HeapBuffer>> {
        Err(packet)
    }

    fn punt(&mut self, _: Punt, buffer: HeapBuffer) -> Result<(), HeapBuffer> {
        Err(buffer)
    }

    fn retire(&mut self, displaced: Replacement<HeapBuffer>) {
        self.retired.push(displaced);
    }
}

fn start(setup: &Setup) -> (Engine<Pool>, Arc<Dataplane>) {
    let (config, shared) = setup.dataplane(1, true);
    let mut free = Vec::with_capacity(2 * BUFFERS);
    free.resize(BUFFERS, HeapBuffer::new(pipelines::longest_frame(&config)));
    (
        Engine::new(
            &config,
            shared.clone(),
            0,
            Pool { free, core: Vec::with_capacity(BUFFERS), retired: Vec::with_capacity(BUFFERS) },
        ),
        shared,
    )
}

/// Sends good and bad frames through two PEs and a lossy core. Returns the reasons for which their pseudowire dropped some.
fn assert_no_allocation(kind: Kind, setup: &Setup) -> Vec<&'static str> {
    let ((mut near, ingress), (mut far, egress)) = (start(setup), start(&setup.far()));
    let good: Vec<_> = [1, 60, 300, 300, 700].iter().flat_map(|&len| (kind.frames)(&octets(len))).collect();
    let frames = cat![good, [vec![], vec![1; 12_000], fr(0, 0, &[3])]];
    let noise = [arriving(0x0806, &[1]), pw_out(&[0x10]), pw_out(&[0x45])];
    let mut burst = Vec::with_capacity(pipelines::BURST);
    let mut sent = 0;

    let allocations = allocation_counter::measure(|| {
        for now in (0..ROUNDS).map(|round| round * PAUSE) {
            burst.extend(frames.iter().map(|frame| near.io().holding(frame)));
            near.receive(CIRCUIT, &mut burst, now);
            near.tick(now + PAUSE / 2);
            let Pool { free, core, .. } = near.io();
            for packet in core.drain(..) {
                sent += 1;
                burst.extend((sent % 13 != 0).then(|| far.io().holding(packet.bytes())));
                free.push(packet);
            }
            burst.extend(noise.iter().map(|packet| far.io().holding(packet)));
            far.receive(CORE, &mut burst, now);
            far.tick(now + PAUSE / 2);
        }
        far.tick(1000 * PAUSE);
    });

    assert_eq!(allocations.count_total, 0, "{setup:?}");
    let ways = [ingress.pw_totals(0, Direction::Encap), egress.pw_totals(0, Direction::Decap)];
    assert!(ways[1].packets >= ROUNDS, "{setup:?}");
    ways.iter().flat_map(|way| way.drops()).map(|(reason, _)| reason.name()).collect()
}

#[test]
fn the_counter_sees_an_allocation() {
    assert_eq!(allocation_counter::measure(|| drop(std::hint::black_box(Box::new(1)))).count_total, 1);
}

#[test]
fn no_payload_type_allocates_in_any_tunnel() {
    for kind in KINDS {
        for (encap, is_v6) in
            [("mpls", false), ("mpls-udp", true), ("mpls-gre", false), ("l2tpv3-udp", false)]
        {
            let setup = Setup::new(kind.keys).over(encap, is_v6);
            if encap.starts_with("mpls") || setup.read().is_ok() {
                assert_no_allocation(kind, &setup);
            }
        }
        assert_no_allocation(kind, &Setup::new(kind.keys).with("flow_label: true"));
    }
}

#[test]
fn fragments_policing_shaping_congestion_and_their_drops_allocate_nothing() {
    for kind in KINDS {
        let setup = Setup::new(kind.keys)
            .with("sequencing: true, congestion: {notify_loss: 1%}, police: {cir: 40k, bc: 9k, be: 9k}")
            .with(if kind.is_cell_relay() { "" } else { "fragmentation: true" })
            .tunnel("mtu: 200")
            .circuit("shape: {rate: 30k, queue: 100ms}");
        let reasons = assert_no_allocation(kind, &setup);
        assert!(reasons.contains(&"policed") && reasons.contains(&"queue_full"), "{reasons:?}");
        assert!(kind.is_cell_relay() || reasons.contains(&"reassembly"), "{reasons:?}");
    }
}

#[test]
fn swapping_in_slots_and_paths_neither_allocates_nor_frees() {
    for kind in KINDS {
        let setup =
            Setup::new(kind.keys).with("sequencing: true, police: {cir: 1M, bc: 1M, be: 1M}").routed();
        let ((mut engine, shared), config) = (start(&setup), setup.read().unwrap());
        let frames = (kind.frames)(&octets(40));
        let mut burst = Vec::with_capacity(1);
        for round in 0..ROUNDS {
            let slot = |direction| {
                shared.replace_pseudowire(&config, (0, &config.pseudowires[0]), direction, Sequence::Restarts)
            };
            let path =
                shared.reroute(&config, 0, (CORE, fwd_core::wire::ethernet::MacAddr(FAR_MAC)), Some(99));
            let updates = [path, slot(Direction::Encap), slot(Direction::Decap)].map(Update::Replace);
            let allocations = allocation_counter::measure(|| {
                engine.apply(updates, round);
                // Cell relay is left holding this one, with its timer running.
                burst.push(engine.io().holding(&frames[0]));
                engine.receive(CIRCUIT, &mut burst, round);
            });
            assert_eq!((allocations.count_total, allocations.count_current), (0, 0), "{setup:?}");
        }
        assert!(shared.pw_totals(0, Direction::Encap).packets >= ROUNDS - 1, "{setup:?}");
    }
}

#[test]
fn a_capture_allocates_nothing_even_when_nobody_reads_it() {
    for tapped in [Tapped::Pseudowire(0), Tapped::Port(CIRCUIT)] {
        let setup = Setup::new(FR);
        let (mut engine, shared) = start(&setup);
        let (reader, tap) = TapReader::new(&setup.read().unwrap(), tapped, 65_535, false);
        engine.apply([Update::Replace(tap)], 0);
        let frames = [fr(102, 0, &octets(1500)), fr(103, 0, &[1])];
        let mut burst = Vec::with_capacity(pipelines::BURST);
        let allocations = allocation_counter::measure(|| {
            for now in 0..ROUNDS {
                burst.extend(frames.iter().cycle().take(200).map(|frame| engine.io().holding(frame)));
                engine.receive(CIRCUIT, &mut burst, now);
                let Pool { free, core, .. } = engine.io();
                free.append(core);
            }
        });
        assert_eq!((allocations.count_total, engine.io().free.len()), (0, BUFFERS));
        assert!(reader.lost() > 0 && shared.pw_totals(0, Direction::Encap).packets == 100 * ROUNDS);
    }
}
