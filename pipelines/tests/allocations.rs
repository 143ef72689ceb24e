//! Tests that a worker neither allocates nor frees memory, from its first packet on, while traffic flows and
//! while the control thread changes it.

#[macro_use]
#[path = "stages/wire.rs"]
#[allow(dead_code, reason = "shared with the other tests")]
mod wire;
#[path = "stages/reload_steps.rs"]
mod reload_steps;
#[path = "stages/setup.rs"]
#[allow(dead_code, reason = "shared with the other tests")]
mod setup;

use std::sync::Arc;

use fwd_core::model::{Gateway, Id, MacAddr, Model, Path, PortId, TunnelId, WorkerId, XcId};
use fwd_core::reload::{Capacity, ReloadPlan};
use pipelines::{
    CaptureTarget, Classified, Engine, HeapBuffer, Io, Op, Punt, Replacement, Sequence, SharedTables,
};
use reload_steps::Workers;
use setup::*;
use wire::*;

const BUFFERS: usize = 1024;
const ROUNDS: u64 = 40;
/// The time between two rounds, in nanoseconds.
const PAUSE: u64 = 100_000_000;

/// One worker's buffers and queues, which are all allocated in advance.
struct Pool {
    free: Vec<HeapBuffer>,
    /// What has been sent on the core port waits here. What is sent on any other port is freed at once.
    core: Vec<HeapBuffer>,
    handed_off: Vec<Classified<HeapBuffer>>,
    retired: Vec<Replacement<HeapBuffer>>,
}

impl Pool {
    fn buffer(&mut self, frame: &[u8]) -> HeapBuffer {
        let mut buffer = self.free.pop().expect("a free buffer");
        buffer.fill(frame);
        buffer
    }
}

impl Io for Pool {
    type Buffer = HeapBuffer;

    fn allocate(&mut self) -> Option<HeapBuffer> {
        Some(self.buffer(&[]))
    }

    fn release(&mut self, buffers: &mut Vec<HeapBuffer>) {
        self.free.append(buffers);
    }

    fn transmit(&mut self, port: usize, packets: &mut Vec<HeapBuffer>) {
        if port == CORE { &mut self.core } else { &mut self.free }.append(packets);
    }

    fn hand_off(&mut self, _: usize, packet: Classified<HeapBuffer>) -> Result<(), Classified<HeapBuffer>> {
        self.handed_off.push(packet);
        Ok(())
    }

    fn punt(&mut self, _: Punt, buffer: HeapBuffer) -> Result<(), HeapBuffer> {
        Err(buffer)
    }

    fn retire(&mut self, displaced: Replacement<HeapBuffer>) {
        self.retired.push(displaced);
    }
}

/// A PE with one or two workers. Each call of an engine fails the test if it allocates or frees memory.
struct Pe {
    tables: Arc<SharedTables>,
    engines: Vec<Engine<Pool>>,
    now: u64,
}

#[track_caller]
fn assert_no_allocation(work: impl FnOnce()) {
    let allocations = allocation_counter::measure(work);
    assert_eq!((allocations.count_total, allocations.count_current), (0, 0));
}

impl Workers for Pe {
    type Buffer = HeapBuffer;

    fn execute_on(&mut self, worker: WorkerId, op: Op<HeapBuffer>) {
        assert_no_allocation(|| self.engines[worker.index()].execute([op], self.now));
    }

    fn deliver_hand_offs(&mut self) {
        if let [first, second] = &mut self.engines[..] {
            assert_no_allocation(|| {
                second.receive_hand_offs(first.io().handed_off.drain(..), self.now);
                first.receive_hand_offs(second.io().handed_off.drain(..), self.now);
            });
        }
    }
}

impl Pe {
    fn new(tables: Arc<SharedTables>) -> Self {
        let engine = |worker| {
            let mut free = Vec::with_capacity(2 * BUFFERS);
            free.resize(BUFFERS, HeapBuffer::new(pipelines::max_frame_len(tables.model())));
            let (core, handed_off) = (Vec::with_capacity(BUFFERS), Vec::with_capacity(BUFFERS));
            let pool = Pool { free, core, handed_off, retired: Vec::with_capacity(BUFFERS) };
            Engine::for_worker(tables.clone(), worker, pool)
        };
        Self { engines: tables.placement().worker_ids().map(engine).collect(), tables, now: 0 }
    }

    fn execute(&mut self, op: Op<HeapBuffer>) {
        self.execute_on(WorkerId::new(0), op);
    }

    /// Gives `frames` to the worker that polls `port`. What it hands off waits for `deliver_hand_offs`.
    fn receive(&mut self, port: usize, frames: &[Bytes]) {
        let engine = &mut self.engines[self.tables.placement().rx_worker(PortId::new(port)).index()];
        let mut burst = Vec::from_iter(frames.iter().map(|frame| engine.io().buffer(frame)));
        assert_no_allocation(|| engine.receive(port, &mut burst, self.now));
    }

    fn wait(&mut self, duration: u64) {
        self.now += duration;
        assert_no_allocation(|| self.engines.iter_mut().for_each(|engine| engine.tick(self.now)));
    }

    /// Takes the packets that have been sent on the core port, and frees their buffers.
    fn take_packets(&mut self) -> Vec<Bytes> {
        let mut packets = Vec::new();
        for Pool { free, core, .. } in self.engines.iter_mut().map(Engine::io) {
            packets.extend(core.iter().map(|packet| packet.bytes().to_vec()));
            free.append(core);
        }
        packets
    }

    /// Returns the reasons for which any cross-connect has dropped a frame.
    fn drop_reasons(&self) -> Vec<&'static str> {
        let totals =
            self.tables.model().directions().map(|direction| self.tables.direction_totals(direction));
        totals.flat_map(|totals| totals.drops()).map(|(reason, _)| reason.name()).collect()
    }
}

/// Returns valid frames of `kind`, and then an empty frame, one that is too long, and an LMI frame.
fn good_and_bad_frames(kind: Kind) -> Vec<Bytes> {
    let good = [1, 60, 300, 300, 700].map(|len| (kind.frames)(&octets(len))).concat();
    cat![good, [vec![], vec![1; 12_000], fr(0, 0, &[3])]]
}

/// Sends good and bad frames through two PEs and a lossy core. Returns the reasons for their pseudowire's
/// drops.
fn cross_two_pes(kind: Kind, setup: &Setup) -> Vec<&'static str> {
    let [mut near, mut far] = [setup, &setup.far()].map(|setup| Pe::new(setup.tables(1, true)));
    let (frames, mut sent) = (good_and_bad_frames(kind), 0);
    let noise = [arriving(0x0806, &[1]), pw_out(&[0x10]), pw_out(&[0x45])];
    for _ in 0..ROUNDS {
        near.receive(CIRCUIT, &frames);
        near.wait(PAUSE);
        let mut packets = near.take_packets();
        packets.retain(|_| {
            sent += 1;
            sent % 13 != 0
        });
        far.receive(CORE, &cat![packets, noise]);
        far.wait(PAUSE);
    }
    far.wait(1000 * PAUSE);
    assert!(far.tables.direction_totals(from_b(0)).packets >= ROUNDS, "{setup:?}");
    cat![near.drop_reasons(), far.drop_reasons()]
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
            if encap.starts_with("mpls") || setup.is_valid() {
                cross_two_pes(kind, &setup);
            }
        }
        cross_two_pes(kind, &Setup::new(kind.keys).with("flow_label: true"));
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
        let reasons = cross_two_pes(kind, &setup);
        assert!(reasons.contains(&"policed") && reasons.contains(&"queue_full"), "{reasons:?}");
        assert!(kind.is_cell_relay() || reasons.contains(&"reassembly"), "{reasons:?}");
    }
}

#[test]
fn local_switching_allocates_nothing_with_policing_shaping_and_hand_offs() {
    const WEST: usize = 1;
    const EAST: usize = 2;
    for kind in KINDS {
        let is_circuit_key = |key: &&str| !key.starts_with("type") && !key.starts_with("max_cells");
        let circuit = joined(&Vec::from_iter(kind.keys.split(", ").filter(is_circuit_key)));
        let [a, b] = ["port: west, police: {cir: 40k, bc: 9k, be: 9k}", "port: east"]
            .map(|end| joined(&[end, &circuit]));
        let model = model_of(&format!(
            "ports:
  - {{name: unused}}
  - {{name: west, {0}}}
  - {{name: east, {0}, shape: {{rate: 30k, queue: 100ms}}}}
connections: [{{name: c, a: {{{a}}}, b: {{{b}}}}}]",
            link_of(kind.keys)
        ));
        let (mut pe, frames) = (
            Pe::new(Hardware { workers: 2, ..Hardware::default() }.tables(model)),
            good_and_bad_frames(kind),
        );
        for _ in 0..ROUNDS / 2 {
            [WEST, EAST].into_iter().for_each(|port| pe.receive(port, &frames));
            assert!(pe.engines.iter_mut().any(|engine| !engine.io().handed_off.is_empty()));
            pe.deliver_hand_offs();
            pe.wait(PAUSE);
        }
        let reasons = pe.drop_reasons();
        assert!(reasons.contains(&"policed") && reasons.contains(&"queue_full"), "{reasons:?}");
        assert!(
            [from_a(0), from_b(0)].iter().all(|&direction| pe.tables.direction_totals(direction).packets > 0)
        );
    }
}

const STITCHED: &str = "type: hdlc, a: {tunnel: tunnel, in_label: 40, out_label: 41}, \
                        b: {tunnel: plain, in_label: 42, out_label: 43}";

/// Returns a packet of a segment from its label on, whose channel header or control word starts with `first`.
fn segment_packet(value: u32, ttl: u8, first: u8) -> Bytes {
    cat![label(value, 0, true, ttl), [first, 0, 0, 0], octets(100)]
}

#[test]
fn stitching_allocates_nothing_in_any_tunnel() {
    for (encap, is_v6) in TUNNELS.into_iter().filter(|(encap, _)| encap.starts_with("mpls")) {
        let setup = Setup::new(FR).over(encap, is_v6).another_tunnel("plain").connection(STITCHED);
        let mut pe = Pe::new(setup.tables(1, true));
        let both_segments = |(ttl, first)| {
            let on_a = from_tunnel(encap, Ip::inward(is_v6), &segment_packet(40, ttl, first));
            [on_a, arriving(MPLS, &segment_packet(42, ttl, first))]
        };
        let packets = [(255, 0), (1, 0), (1, 0x10)].map(both_segments).concat();
        for _ in 0..ROUNDS {
            pe.receive(CORE, &packets);
            let message = pe.engines[0].io().buffer(&hex("10000027"));
            pe.execute(Op::SendChannel { direction: from_b(1), message, pw_ttl_one: true });
            assert_eq!(pe.take_packets().len(), 3);
        }
        assert_eq!(pe.drop_reasons(), ["ttl_expired"; 2]);
    }
}

#[test]
fn swapping_in_slots_and_paths_neither_allocates_nor_frees() {
    for kind in KINDS {
        let setup =
            Setup::new(kind.keys).with("sequencing: true, police: {cir: 1M, bc: 1M, be: 1M}").routed();
        let (mut pe, frames) = (Pe::new(setup.tables(1, true)), (kind.frames)(&octets(40)));
        let path = [Path::new(PortId::new(CORE), Gateway::Mac(MacAddr(FAR_MAC)), vec![99])];
        for _ in 0..ROUNDS {
            pe.execute(pe.tables.set_paths(TunnelId::new(0), &path));
            for direction in [from_a(0), from_b(0)] {
                pe.execute(pe.tables.replace_slot(direction, &|_| None, Sequence::Restarts));
            }
            // Cell relay is left holding this cell, with its timer running.
            pe.receive(CIRCUIT, &frames[..1]);
        }
        assert!(pe.tables.direction_totals(from_a(0)).packets >= ROUNDS - 1, "{setup:?}");
    }
}

#[test]
fn no_step_of_a_reload_allocates_or_frees_on_a_worker() {
    let base = |keys: &str, shape: &str| Setup::new(FR).with(keys).circuit(shape).another_tunnel("plain");
    let (slow, fast) = ("shape: {rate: 8k, queue: 10s}", "shape: {rate: 16k, queue: 10s}");
    let local = "a: {port: circuit, dlci: 200}, b: {port: circuit, dlci: 300}";
    let to_new_port = "count: 3, a: {port: circuit, dlci: 200}, b: {port: new, dlci: 200}";
    let models: [Model; 6] = [
        base("", slow),
        base("count: 4", fast).connection(local).connection(STITCHED),
        base("count: 4, ttl: 9, police: {cir: 1M, bc: 1M}", fast).connection(&format!("mtu: 500, {local}")),
        base("count: 2", "").connection(STITCHED).connection(local),
        base("sequencing: true, fragmentation: true", slow)
            .port("name: new, link: frame-relay")
            .connection(to_new_port),
        base("", slow),
    ]
    .map(|setup| setup.model());
    let mut pe = Pe::new(
        Hardware { workers: 2, spare: Capacity::new(1, 8), ..Hardware::default() }.tables(models[0].clone()),
    );
    let packets = [22, 22, 40].map(|value| arriving(MPLS, &segment_packet(value, 9, 0)));
    for model in models.into_iter().skip(1) {
        // The first round of frames fills the shaper, and the second is caught between the workers.
        for _ in 0..2 {
            pe.deliver_hand_offs();
            pe.receive(CORE, &packets);
            pe.receive(CIRCUIT, &[102, 200, 300].map(|dlci| fr(dlci, 0, &octets(100))));
        }
        let old = pe.tables.clone();
        let mut plan = ReloadPlan::new(old.model(), model, old.capacity()).unwrap();
        pe.tables = reload_steps::reload(&mut pe, &old, &mut plan);
    }
    pe.deliver_hand_offs();
    pe.wait(1000 * PAUSE);
    assert!(!pe.take_packets().is_empty());
    assert_eq!(pe.engines.iter_mut().map(|engine| engine.io().free.len()).sum::<usize>(), 2 * BUFFERS);
}

#[test]
fn a_capture_allocates_nothing_even_when_nobody_reads_it() {
    let setup = Setup::new(FR).connection("a: {port: circuit, dlci: 200}, b: {port: circuit, dlci: 300}");
    let setup = setup.another_tunnel("plain").connection(STITCHED);
    let frames = vec![[102, 103, 200].map(|dlci| fr(dlci, 0, &octets(1500))); 80].concat();
    let packets = vec![arriving(MPLS, &cat![segment_packet(40, 9, 0), octets(1400)]); 80];
    let cross_connects = [0, 1, 2].map(|xc| CaptureTarget::CrossConnect(XcId::new(xc)));
    for target in cross_connects.into_iter().chain([CaptureTarget::Port(PortId::new(CIRCUIT))]) {
        let mut pe = Pe::new(setup.tables(1, true));
        let (op, reader) = Op::start_capture(pe.tables.model(), target, 65_535, false);
        pe.execute(op);
        for _ in 0..ROUNDS {
            pe.receive(CIRCUIT, &frames);
            pe.receive(CORE, &packets);
            pe.take_packets();
        }
        pe.execute(Op::stop_capture());
        assert!(reader.lost() > 0 && pe.engines[0].io().free.len() == BUFFERS, "{target:?}");
        assert_eq!([0, 1, 2].map(|xc| pe.tables.direction_totals(from_a(xc)).packets), [80 * ROUNDS; 3]);
    }
}
