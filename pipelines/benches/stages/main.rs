//! Measures the stages in cycles per packet, without a device: `cargo bench -p pipelines [-- CASE [BURSTS]]`.
//!
//! Each burst is encapsulated, decapsulated, and compared with what went in. The columns `classify`,
//! `rewrite` and `count` are the steps of a packet that is handed between two workers. The column `in all` is
//! the cost of a packet that one worker forwards alone, so it is less than their sum.

mod pe;

use std::time::Duration;

use fwd_core::config::{self, Purpose};
use fwd_core::wire::checksum::Sum;
use pipelines::{BURST, HeapBuffer};

use self::pe::{Boxed, CORE, CUSTOMER, Pe};

const FIRST_DLCI: u32 = 16;
const POLICE: &str = "police: {cir: 100G, bc: 1G, be: 1G}";

/// The Frame Relay cases receive their frames on this subport, which is carried in UDP.
const SUBPORT: &str = "  - {name: fr, link: frame-relay, lmi: off,
     udp: {via: customer, local: '192.0.2.1:9', remote: '192.0.2.1:9', remote_mac: '02:00:00:00:00:01'}}";

struct Case {
    name: &'static str,
    is_frame_relay: bool,
    /// The further keys of the pseudowires, in YAML's flow style.
    keys: &'static [&'static str],
}

const CASES: [Case; 4] = [
    Case { name: "frame-relay", is_frame_relay: true, keys: &["sequencing: true"] },
    Case { name: "frame-relay-unsequenced", is_frame_relay: true, keys: &["sequencing: false"] },
    Case { name: "frame-relay-policed", is_frame_relay: true, keys: &["sequencing: true", POLICE] },
    Case { name: "ethernet", is_frame_relay: false, keys: &["sequencing: true"] },
];

impl Case {
    fn yaml(&self) -> String {
        let circuit = match self.is_frame_relay {
            true => format!("type: fr-dlci, port: fr, dlci: {FIRST_DLCI}"),
            false => "type: ethernet, port: customer, vlan: 16".into(),
        };
        format!(
            "dataplane: {{lcores: [0, 1]}}
local_labels: [1000]
ports:
  - {{name: core, mtu: 2000, lcore: 0}}
  - {{name: customer, lcore: 0, mtu: 2000}}
{}
tunnels: [{{name: t, port: core, next_hop_mac: '02:00:00:00:00:01', labels: [1000]}}]
pseudowires:
  - {{name: pw, {circuit}, count: 256, tunnel: t, in_label: 2000, out_label: 2000,
     qos: {{exp: 3, exp_de: 2}}, {}}}",
            if self.is_frame_relay { SUBPORT } else { "" },
            self.keys.join(", ")
        )
    }

    /// Returns a 60-octet frame that the round trip leaves unchanged. `random` chooses its circuit and flags.
    fn frame(&self, random: u32) -> Vec<u8> {
        let (id, flags) = (FIRST_DLCI + random % 256, (random >> 8) as u8);
        let mut frame = [[2, 0, 0, 0, 0, 1]; 2].concat();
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

    /// Returns the median time of a burst for each direction and each column.
    fn run(&self, bursts: usize) -> [[Duration; 4]; 2] {
        let config = config::read(self.yaml().as_bytes(), Purpose::Replay)
            .unwrap_or_else(|problems| panic!("{problems}"))
            .config;
        let mut pe = Pe::new(config.model());
        let mut rng = fastrand::Rng::with_seed(1);
        // These are too many frames for a branch predictor to learn.
        let frames: Vec<_> = (0..256 * BURST).map(|_| self.frame(rng.u32(..))).collect();
        let mut burst: Vec<_> = (0..BURST).map(|_| Boxed(Box::new(HeapBuffer::new(1984)))).collect();
        let round_trip = |(index, frames): (usize, &[Vec<u8>])| {
            burst.iter_mut().zip(frames).for_each(|(buffer, frame)| buffer.0.fill(frame));
            let now = index as u64 * 20_000;
            let whole = [CUSTOMER, CORE].map(|port| pe.forward(port, &mut burst, now));
            let steps = [CUSTOMER, CORE].map(|port| pe.forward_in_steps(port, &mut burst, now + 10_000));
            assert!(burst.iter().map(|buffer| buffer.0.bytes()).eq(frames), "a frame came back changed");
            [0, 1].map(|direction| {
                [steps[direction][0], steps[direction][1], steps[direction][2], whole[direction]]
            })
        };
        let samples: Vec<_> = frames.chunks(BURST).cycle().take(bursts).enumerate().map(round_trip).collect();
        let median = |direction: usize, step: usize| {
            let mut times: Vec<_> = samples.iter().map(|sample| sample[direction][step]).collect();
            *times.select_nth_unstable(bursts / 2).1
        };
        [0, 1].map(|direction| [0, 1, 2, 3].map(|step| median(direction, step)))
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
    let bursts = arguments.get(1).and_then(|bursts| bursts.parse().ok()).unwrap_or(20_000);
    let gigahertz = gigahertz();
    println!("Cycles per 60-octet packet at {gigahertz:.1} GHz, 256 pseudowires, median of {bursts} bursts");
    let columns = ["classify", "rewrite", "count", "in all"];
    println!("{:<32}{}", "", columns.map(|name| format!("{name:>10}")).concat());
    for case in CASES.iter().filter(|case| arguments.first().is_none_or(|name| name == case.name)) {
        for (direction, times) in ["encap", "decap"].into_iter().zip(case.run(bursts)) {
            let cycles =
                times.map(|time| format!("{:>10.1}", time.as_nanos() as f64 * gigahertz / BURST as f64));
            println!("{:<32}{}", format!("{} {direction}", case.name), cycles.concat());
        }
    }
}
