//! Measures the stages in cycles per packet, without a device: `cargo bench -p pipelines [-- CASE [BURSTS]]`.
//!
//! One worker encapsulates each burst and decapsulates it again, which must give the same frames.
//! There is a column for each instruction set of this CPU, and one for the generic path. All buffers stay in
//! the cache, so the figures leave out what a NIC's buffers cost.

use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use fwd_core::DropReason;
use fwd_core::config::{self, Purpose};
use fwd_core::model::{Id, MacAddr, WorkerId};
use fwd_core::reload::Capacity;
use fwd_core::wire::checksum::Sum;
use pipelines::{
    BURST, Buffer, Classified, Engine, HeapBuffer, InstructionSet, Io, Placement, PortFacts, Punt,
    SharedTables,
};

/// The indices of the two ports that have a device.
const CORE: usize = 0;
const CUSTOMER: usize = 1;

const MAC: [u8; 6] = [2, 0, 0, 0, 0, 1];
const FIRST_CIRCUIT: u32 = 16;

/// The longest frame of a usual buffer, and of one that is too small for the fast path to use.
const USUAL_BUFFER: usize = 1984;
const SMALL_BUFFER: usize = 192;

struct Case {
    name: &'static str,
    /// Frame Relay arrives on a subport in UDP. The other cases have VLANs.
    is_frame_relay: bool,
    /// The further keys of the tunnel and of the pseudowires, in YAML's flow style.
    tunnel: &'static str,
    pseudowires: &'static str,
}

const FRAME_RELAY: Case = Case {
    name: "frame-relay",
    is_frame_relay: true,
    tunnel: "labels: 1000",
    pseudowires: "sequencing: true",
};
const ETHERNET: Case = Case { name: "ethernet", is_frame_relay: false, ..FRAME_RELAY };

const CASES: [Case; 6] = [
    FRAME_RELAY,
    Case { name: "frame-relay-unsequenced", pseudowires: "sequencing: false", ..FRAME_RELAY },
    Case {
        name: "frame-relay-policed",
        pseudowires: "sequencing: true, police: {cir: 100G, bc: 1G, be: 1G}",
        ..FRAME_RELAY
    },
    ETHERNET,
    Case { name: "ethernet-flow-label", pseudowires: "flow_label: true", ..ETHERNET },
    Case {
        name: "ethernet-mpls-udp",
        tunnel: "encap: mpls-udp, source: 192.0.2.1, destination: 192.0.2.1",
        ..ETHERNET
    },
];

impl Case {
    /// Returns an engine that accepts its own packets, as if its ports were looped back.
    fn engine(&self, instructions: InstructionSet) -> Engine<Loopback> {
        let (Self { tunnel, pseudowires, .. }, mac) = (self, MacAddr(MAC));
        let (subport, circuit) = match self.is_frame_relay {
            true => {
                let ends = format!("local: '192.0.2.1:9', remote: '192.0.2.1:9', remote_mac: '{mac}'");
                let subport = format!("{{name: fr, link: frame-relay, udp: {{via: customer, {ends}}}}}");
                (subport, "type: fr-dlci, port: fr, dlci")
            }
            false => (String::new(), "type: ethernet, port: customer, vlan"),
        };
        let yaml = format!(
            "{{local_labels: 1000,
              ports: [{{name: core, mtu: 2000}}, {{name: customer, mtu: 2000}}, {subport}],
              tunnels: [{{name: t, port: core, next_hop_mac: '{mac}', {tunnel}}}],
              pseudowires: [{{name: pw, {circuit}: {FIRST_CIRCUIT}, count: 256, tunnel: t, in_label: 2000,
                              out_label: 2000, qos: {{exp: 3, exp_de: 2}}, {pseudowires}}}]}}"
        );
        let loaded = config::read(yaml.as_bytes(), Purpose::Replay).unwrap_or_else(|error| panic!("{error}"));
        let model = loaded.config.model();
        let facts = vec![PortFacts::new(mac, false); model.ports.id_count()];
        let (placement, capacity) = (Placement::for_model(&model, 1, |_| true), Capacity::for_model(&model));
        let tables = Arc::new(SharedTables::for_model(model.into(), placement, &facts, capacity));
        let mut engine = Engine::for_worker(tables, WorkerId::new(0), Loopback(Vec::with_capacity(BURST)));
        engine.use_instructions(instructions);
        engine
    }

    /// Returns a 60-octet frame that the round trip leaves unchanged. `random` chooses its circuit and flags.
    fn frame(&self, random: u32) -> Vec<u8> {
        let (id, flags) = (FIRST_CIRCUIT + random % 256, (random >> 8) as u8);
        let mut frame = [MAC; 2].concat();
        if self.is_frame_relay {
            let mut ip = [0x45, 0, 0, 46, 0, 0, 0x40, 0, 64, 17, 0, 0, 192, 0, 2, 1, 192, 0, 2, 1];
            let checksum = Sum::default().over(&ip).finish();
            ip[10..12].copy_from_slice(&checksum);
            let address = [(id >> 4 << 2) as u8 | flags >> 4 & 2, (id << 4) as u8 | flags & 0xe | 1];
            frame.extend([&[8, 0][..], &ip, &[0, 9, 0, 9, 0, 26, 0, 0], &address].concat());
        } else {
            frame.extend([0x81, 0, (id >> 8) as u8, id as u8, 0x88, 0xb5]);
        }
        frame.resize(60, flags);
        frame
    }

    /// Returns the median times to encapsulate a burst and to decapsulate it.
    fn run(&self, instructions: InstructionSet, buffer_len: usize, bursts: usize) -> [Duration; 2] {
        let (mut engine, mut rng) = (self.engine(instructions), fastrand::Rng::with_seed(1));
        // These are too many frames for a branch predictor to learn.
        let frames: Vec<_> = (0..256 * BURST).map(|_| self.frame(rng.u32(..))).collect();
        let mut burst: Vec<_> = (0..BURST).map(|_| Boxed(Box::new(HeapBuffer::new(buffer_len)))).collect();
        let mut samples = [const { Vec::new() }; 2];
        for (frames, now) in frames.chunks(BURST).cycle().take(bursts).zip((0..).step_by(20_000)) {
            burst.iter_mut().zip(frames).for_each(|(buffer, frame)| buffer.0.fill(frame));
            for (port, samples) in [CUSTOMER, CORE].into_iter().zip(&mut samples) {
                let began = Instant::now();
                engine.receive(port, &mut burst, now);
                samples.push(began.elapsed());
                burst.append(&mut engine.io().0);
            }
            assert!(burst.iter().map(|buffer| buffer.0.bytes()).eq(frames), "a frame came back changed");
        }
        samples.map(|mut times| *times.select_nth_unstable(bursts / 2).1)
    }
}

/// A buffer that is moved as one pointer, as an mbuf is.
struct Boxed(Box<HeapBuffer>);

impl Buffer for Boxed {
    #[inline(always)]
    fn room(&mut self) -> &mut [u8] {
        self.0.room()
    }

    #[inline(always)]
    fn span(&self) -> Range<usize> {
        self.0.span()
    }

    #[inline(always)]
    fn set_span(&mut self, span: Range<usize>) {
        self.0.set_span(span);
    }

    #[inline(always)]
    fn defect(&self) -> Option<DropReason> {
        self.0.defect()
    }
}

/// Keeps what the worker transmits.
struct Loopback(Vec<Boxed>);

impl Io for Loopback {
    type Buffer = Boxed;

    fn allocate(&mut self) -> Option<Boxed> {
        None
    }

    fn release(&mut self, _: &mut Vec<Boxed>) {
        panic!("a frame was dropped");
    }

    fn transmit(&mut self, _: usize, packets: &mut Vec<Boxed>) {
        self.0.append(packets);
    }

    fn hand_off(&mut self, _: usize, packet: Classified<Boxed>) -> Result<(), Classified<Boxed>> {
        Err(packet)
    }

    fn punt(&mut self, _: Punt, buffer: Boxed) -> Result<(), Boxed> {
        Err(buffer)
    }
}

/// Returns the clock rate that Linux reports, which turbo may exceed.
fn gigahertz() -> f64 {
    let info = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let megahertz = info
        .lines()
        .find_map(|line| line.strip_prefix("cpu MHz")?.split(':').nth(1)?.trim().parse::<f64>().ok());
    megahertz.map_or(1.0, |megahertz| megahertz / 1000.0)
}

fn main() {
    let arguments: Vec<_> = std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    let bursts = arguments.get(1).and_then(|bursts| bursts.parse().ok()).unwrap_or(10_000).max(1);
    let gigahertz = gigahertz();
    let mut columns = Vec::from_iter(InstructionSet::available().map(|set| (set.name(), set, USUAL_BUFFER)));
    columns.extend(InstructionSet::available().last().map(|best| ("generic", best, SMALL_BUFFER)));

    println!("Cycles per 60-octet packet at {gigahertz:.1} GHz, 256 pseudowires, median of {bursts} bursts");
    println!("{:<32}{}", "", String::from_iter(columns.iter().map(|(name, ..)| format!("{name:>10}"))));
    for case in CASES.iter().filter(|case| arguments.first().is_none_or(|name| name == case.name)) {
        let times = Vec::from_iter(columns.iter().map(|&(_, set, buffer)| case.run(set, buffer, bursts)));
        for (index, direction) in ["encap", "decap"].into_iter().enumerate() {
            let cycles = times.iter().map(|times| times[index].as_nanos() as f64 * gigahertz / BURST as f64);
            let cells = String::from_iter(cycles.map(|cycles| format!("{cycles:>10.1}")));
            println!("{:<32}{cells}", format!("{} {direction}", case.name));
        }
    }
}
