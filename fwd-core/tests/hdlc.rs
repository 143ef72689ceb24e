//! Checks that libosmocore and spandsp decode our bit-stuffed streams, and that we decode theirs.
//!
//! The tests are skipped if those libraries are not installed, unless the variable `CI` is set.

mod hdlc_peer;

use fwd_core::config::{BitOrder, Fcs, Framing};
use fwd_core::wire::hdlc::{Decoder, Encoder};
use hdlc_peer::{Peer, random_frames, with_lengths};

/// Exchanges frames of up to `longest` octets with `library`, in both directions.
fn exchange_with(library: &str, fcs: Fcs, order: BitOrder, longest: usize) {
    let peer = match Peer::build() {
        Ok(peer) => peer,
        Err(why) if std::env::var_os("CI").is_none() => return eprintln!("skipped: {why}"),
        Err(why) => panic!("{why}"),
    };
    let width = if fcs == Fcs::Crc16 { "16" } else { "32" };
    let first_bit = if order == BitOrder::Lsb { "lsb" } else { "msb" };
    let run = |job, input: &[u8]| peer.run([library, job, width, first_bit], input).0;
    let mut frames = random_frames((2..200).chain([longest]));
    frames.extend((0..=u8::MAX).map(|octet| vec![octet; 21]));

    for burst_len in [1, 7, frames.len()] {
        let (mut encoder, mut ours) = (Encoder::new(Framing::Sync, fcs, order), Vec::new());
        for burst in frames.chunks(burst_len) {
            burst.iter().for_each(|frame| encoder.encode(frame, &mut ours));
            encoder.end_burst(&mut ours);
        }
        assert!(run("decode", &ours) == with_lengths(&frames), "{library} misread bursts of {burst_len}");
    }

    let theirs = run("encode", &with_lengths(&frames));
    let (mut decoder, mut rest) = (Decoder::new(Framing::Sync, fcs, order, longest), &theirs[..]);
    for frame in &frames {
        assert_eq!(decoder.decode(&mut rest), Some(Ok(&frame[..])));
    }
    assert_eq!(decoder.decode(&mut rest), None);
}

#[test]
fn libosmocore_agrees_in_both_bit_orders() {
    exchange_with("osmocom", Fcs::Crc16, BitOrder::Lsb, 9000);
    exchange_with("osmocom", Fcs::Crc16, BitOrder::Msb, 9000);
}

#[test]
fn spandsp_agrees_on_both_checks() {
    exchange_with("spandsp", Fcs::Crc16, BitOrder::Msb, 400);
    exchange_with("spandsp", Fcs::Crc32, BitOrder::Msb, 400);
}
