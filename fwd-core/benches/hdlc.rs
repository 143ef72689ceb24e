//! HDLC framing on one core, in Mbit/s of frames, beside libosmocore where it has the same format.

#[path = "../tests/hdlc_peer/mod.rs"]
mod hdlc_peer;

use std::hint::black_box;
use std::time::Instant;

use fwd_core::config::{BitOrder, Fcs, Framing};
use fwd_core::wire::hdlc::{Decoder, Encoder};
use hdlc_peer::{Peer, random_frames, with_lengths};

const OCTETS: usize = 3_000_000;
const TURNS: usize = 5;

/// The median rate of a job that returns its seconds.
fn rate(mut job: impl FnMut() -> f64) -> f64 {
    let mut seconds = [(); TURNS].map(|()| job());
    seconds.sort_by(f64::total_cmp);
    OCTETS as f64 * 8e-6 / seconds[TURNS / 2]
}

fn timed(job: impl FnOnce()) -> f64 {
    let start = Instant::now();
    job();
    start.elapsed().as_secs_f64()
}

/// The rate each way when one core does both.
fn both([encode, decode]: [f64; 2]) -> f64 {
    1.0 / (1.0 / encode + 1.0 / decode)
}

/// Our rates of encoding and decoding, and the stream.
fn ours(framing: Framing, fcs: Fcs, order: BitOrder, frames: &[Vec<u8>]) -> ([f64; 2], Vec<u8>) {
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

fn print(name: &str, len: usize, rates: [f64; 2], remark: &str) {
    println!("{name:<24}{len:>7}{:>9.0}{:>9.0}{:>9.0}{remark}", rates[0], rates[1], both(rates));
}

fn main() {
    let peer = Peer::build().inspect_err(|why| eprintln!("libosmocore is left out: {why}")).ok();
    println!("{:<24}{:>7}{:>9}{:>9}{:>9}", "Mbit/s", "octets", "encode", "decode", "both");
    for len in [60, 1500] {
        let frames = random_frames(std::iter::repeat_n(len, OCTETS / len));
        print("async, FCS-16", len, ours(Framing::Async, Fcs::Crc16, BitOrder::Lsb, &frames).0, "");
        print("sync, FCS-32, msb", len, ours(Framing::Sync, Fcs::Crc32, BitOrder::Msb, &frames).0, "");
        let (rates, stream) = ours(Framing::Sync, Fcs::Crc16, BitOrder::Lsb, &frames);
        print("sync, FCS-16, lsb", len, rates, "");
        if let Some(peer) = &peer {
            let theirs = [("encode", with_lengths(&frames)), ("decode", stream)]
                .map(|(job, input)| rate(|| peer.run(["osmocom", job, "16", "lsb"], &input).1));
            let ratio = format!("   we are {:.1} times as fast", both(rates) / both(theirs));
            print("  libosmocore", len, theirs, &ratio);
        }
    }
}
