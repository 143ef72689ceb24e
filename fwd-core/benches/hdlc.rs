//! Measures HDLC encoding and decoding on one core, in Mbit/s of frame data.
//!
//! libosmocore is measured too, if it is installed, with bit stuffing and a 16-bit FCS. Run this with `cargo
//! bench -p fwd-core --bench hdlc`.

#[path = "../tests/hdlc_peer/mod.rs"]
mod hdlc_peer;

use std::hint::black_box;
use std::time::Instant;

use fwd_core::config::{BitOrder, Fcs, Framing};
use fwd_core::wire::hdlc::{Decoder, Encoder};
use hdlc_peer::{Peer, random_frames, with_lengths};

/// The octets of frame data that one run processes.
const OCTETS: usize = 3_000_000;
const RUNS: usize = 5;

/// Runs `job`, which returns the seconds that it took, several times. Returns the median rate in Mbit/s.
fn rate(mut job: impl FnMut() -> f64) -> f64 {
    let mut seconds = [(); RUNS].map(|()| job());
    seconds.sort_by(f64::total_cmp);
    OCTETS as f64 * 8e-6 / seconds[RUNS / 2]
}

fn timed(job: impl FnOnce()) -> f64 {
    let start = Instant::now();
    job();
    start.elapsed().as_secs_f64()
}

/// Returns the rate in each direction when one core both encodes and decodes.
fn duplex_rate([encode, decode]: [f64; 2]) -> f64 {
    1.0 / (1.0 / encode + 1.0 / decode)
}

/// Returns our encoding and decoding rates for `frames`, and the encoded stream.
fn measure(framing: Framing, fcs: Fcs, order: BitOrder, frames: &[Vec<u8>]) -> ([f64; 2], Vec<u8>) {
    let mut stream = Vec::new();
    let encode = rate(|| {
        let mut encoder = Encoder::new(framing, fcs, order);
        stream.clear();
        timed(|| {
            frames.iter().for_each(|frame| encoder.encode(black_box(frame), &mut stream));
            encoder.end_burst(&mut stream);
        })
    });
    let decode = rate(|| {
        let (mut decoder, mut rest) = (Decoder::new(framing, fcs, order, 1600), black_box(&stream[..]));
        timed(|| frames.iter().for_each(|frame| assert_eq!(decoder.decode(&mut rest), Some(Ok(&frame[..])))))
    });
    ([encode, decode], stream)
}

fn print(name: &str, len: usize, rates: [f64; 2], suffix: &str) {
    println!("{name:<24}{len:>7}{:>9.0}{:>9.0}{:>9.0}{suffix}", rates[0], rates[1], duplex_rate(rates));
}

fn main() {
    let peer = Peer::build().inspect_err(|why| eprintln!("libosmocore is left out: {why}")).ok();
    println!("{:<24}{:>7}{:>9}{:>9}{:>9}", "Mbit/s", "octets", "encode", "decode", "both");
    for len in [60, 1500] {
        let frames = random_frames(std::iter::repeat_n(len, OCTETS / len));
        print("async, FCS-16", len, measure(Framing::Async, Fcs::Crc16, BitOrder::Lsb, &frames).0, "");
        print("sync, FCS-32, msb", len, measure(Framing::Sync, Fcs::Crc32, BitOrder::Msb, &frames).0, "");
        let (rates, stream) = measure(Framing::Sync, Fcs::Crc16, BitOrder::Lsb, &frames);
        print("sync, FCS-16, lsb", len, rates, "");
        if let Some(peer) = &peer {
            let theirs = [("encode", with_lengths(&frames)), ("decode", stream)]
                .map(|(job, input)| rate(|| peer.run(["osmocom", job, "16", "lsb"], &input).1));
            let ratio = format!("   we are {:.1} times as fast", duplex_rate(rates) / duplex_rate(theirs));
            print("  libosmocore", len, theirs, &ratio);
        }
    }
}
