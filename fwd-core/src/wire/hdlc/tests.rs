//! Tests the encoder and the decoder against RFC 1662 and published check values, and against each other.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;

use super::*;
use DropReason::{BadFcs, Malformed, Mtu};

type Format = (Framing, Fcs, BitOrder);
type Outcome = Result<Vec<u8>, DropReason>;

const ASYNC: Format = (Framing::Async, Fcs::Crc16, BitOrder::Lsb);
const SYNC: Format = (Framing::Sync, Fcs::Crc16, BitOrder::Lsb);
const LONGEST: usize = 64;
const FLAG_BITS: &str = "01111110";
/// The input for which the CRC catalogue publishes each CRC's check value.
const CHECK: &[u8] = b"123456789";
/// The same input, followed by its published CRC-16/IBM-SDLC of 0x906e.
const CHECK_WITH_FCS: &[u8] = b"123456789\x6e\x90";

fn decoder((framing, fcs, order): Format) -> Decoder {
    Decoder::new(framing, fcs, order, LONGEST)
}

fn feed(decoder: &mut Decoder, mut stream: &[u8]) -> Vec<Outcome> {
    std::iter::from_fn(|| Some(decoder.decode(&mut stream)?.map(<[u8]>::to_vec))).collect()
}

fn burst(encoder: &mut Encoder, frames: &[impl AsRef<[u8]>]) -> Vec<u8> {
    let mut stream = Vec::new();
    frames.iter().for_each(|frame| encoder.encode(frame.as_ref(), &mut stream));
    encoder.end_burst(&mut stream);
    stream
}

fn encode((framing, fcs, order): Format, frames: &[impl AsRef<[u8]>]) -> Vec<u8> {
    burst(&mut Encoder::new(framing, fcs, order), frames)
}

/// Returns the bits of `octets` as text, with the least significant bit of each octet first.
fn bits(octets: &[u8]) -> String {
    octets.iter().map(|octet| format!("{:08b}", octet.reverse_bits())).collect()
}

/// Stuffs bits by replacing text, which follows RFC 1662 §5.2 without using the tables under test.
fn stuffed(octets: &[u8]) -> String {
    bits(octets).replace("11111", "111110")
}

/// Decodes bits that are given as text, after adding idle ones to fill the last octet.
fn decode_bits(parts: &[&str]) -> Vec<Outcome> {
    let text = parts.concat() + &"1".repeat(16);
    let pack = |bits: &[u8]| bits.iter().rev().fold(0, |octet, bit| octet << 1 | (bit - b'0'));
    feed(&mut decoder(SYNC), &text.as_bytes().chunks_exact(8).map(pack).collect::<Vec<_>>())
}

fn good() -> Outcome {
    Ok(CHECK.to_vec())
}

#[test]
fn both_checks_have_their_published_values() {
    assert_eq!(encode(ASYNC, &[CHECK]), b"\x7e123456789\x6e\x90\x7e");
    let format = (Framing::Async, Fcs::Crc32, BitOrder::Lsb);
    assert_eq!(encode(format, &[CHECK]), b"\x7e123456789\x26\x39\xf4\xcb\x7e");
}

#[test]
fn octets_are_escaped_as_in_the_examples_of_the_rfc() {
    let stream = encode(ASYNC, &[[0x7e, 0x7d, 0x03, 0x11, 0x13, 0x20]]);
    assert_eq!(stream[..12], [0x7e, 0x7d, 0x5e, 0x7d, 0x5d, 0x7d, 0x23, 0x7d, 0x31, 0x7d, 0x33, 0x20]);
}

#[test]
fn any_octet_may_arrive_escaped_and_control_characters_bare() {
    assert_eq!(feed(&mut decoder(ASYNC), b"\x7e\x7d\x1123456789\x6e\x90\x7e"), [good()]);
    let frame = [0x03, 0x5d, 0x11];
    let check = fcs::compute(Fcs::Crc16, &frame);
    let stream = [0x7e, 0x03, 0x7d, 0x7d, 0x11, check[0], check[1], 0x7e];
    assert_eq!(feed(&mut decoder(ASYNC), &stream), [Ok(frame.to_vec())]);
}

#[test]
fn a_bad_octet_stuffed_frame_costs_only_itself() {
    let cases: [(&[u8], _); 4] = [
        (b"123456789\x6e\x90\x7d", Malformed),
        (b"123", Malformed),
        (b"123456789\x6e\x91", BadFcs),
        (&[b'x'; LONGEST + 3], Mtu),
    ];
    for (bad, reason) in cases {
        let stream = [b"noise\x7e\x7e", bad, b"\x7e", CHECK_WITH_FCS, b"\x7e"].concat();
        assert_eq!(feed(&mut decoder(ASYNC), &stream), [Err(reason), good()]);
    }
}

#[test]
fn a_bad_bit_stuffed_frame_costs_only_itself() {
    let frame = stuffed(CHECK_WITH_FCS);
    let cases = [
        (frame.clone() + "1111111", Malformed),
        (frame.clone() + "1111111" + &frame, Malformed),
        (frame.clone() + "0", Malformed),
        (stuffed(b"123"), Malformed),
        (stuffed(b"123456789\x6e\x91"), BadFcs),
        (stuffed(&[0xff; LONGEST + 3]), Mtu),
    ];
    for (bad, reason) in cases {
        for noise in (0..8).map(|count| "0".repeat(count)) {
            let outcomes = decode_bits(&[&noise, FLAG_BITS, &bad, FLAG_BITS, &frame, FLAG_BITS]);
            assert_eq!(outcomes, [Err(reason), good()], "{noise} {bad}");
        }
    }
}

#[test]
fn every_kind_of_fill_separates_frames() {
    let frame = stuffed(CHECK_WITH_FCS);
    let idle_ones = (0..24).map(|count| "1".repeat(count) + FLAG_BITS);
    let shared_zeros = (0..10).map(|count| "1111110".repeat(count));
    for fill in idle_ones.chain(shared_zeros) {
        for lead in (0..8).map(|count| "1".repeat(count)) {
            let outcomes = decode_bits(&[&lead, FLAG_BITS, &frame, FLAG_BITS, &fill, &frame, FLAG_BITS]);
            assert_eq!(outcomes, [good(), good()], "{lead} {fill}");
        }
    }
}

#[test]
fn a_reset_reports_and_forgets_half_a_frame() {
    for format in [ASYNC, SYNC] {
        let (stream, mut decoder) = (encode(format, &[CHECK]), decoder(format));
        assert_eq!(feed(&mut decoder, &stream[..6]), []);
        assert_eq!(decoder.reset(), Err(Malformed));
        assert_eq!(feed(&mut decoder, &stream[6..]), []);
        assert_eq!(feed(&mut decoder, &stream), [good()]);
        assert_eq!(decoder.reset(), Ok(()));
    }
}

fn formats() -> impl Strategy<Value = Format> {
    (
        select(&[Framing::Async, Framing::Sync][..]),
        select(&[Fcs::Crc16, Fcs::Crc32][..]),
        select(&[BitOrder::Lsb, BitOrder::Msb][..]),
    )
}

fn octets(len: std::ops::Range<usize>) -> impl Strategy<Value = Vec<u8>> {
    vec(prop_oneof![any::<u8>(), select(&[0xff, 0x7e, 0x7d, 0x1f, 0xf8, 0x00][..])], len)
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn each_burst_arrives_whole_however_it_is_split(
        format in formats(),
        bursts in vec(vec(octets(2..LONGEST + 4), 1..4), 1..4),
        piece in 1..40_usize,
    ) {
        let (mut encoder, mut decoder) = (Encoder::new(format.0, format.1, format.2), decoder(format));
        for frames in bursts {
            let stream = burst(&mut encoder, &frames);
            let outcomes: Vec<_> = stream.chunks(piece).flat_map(|piece| feed(&mut decoder, piece)).collect();
            let expected =
                frames.into_iter().map(|frame| if frame.len() > LONGEST { Err(Mtu) } else { Ok(frame) });
            prop_assert_eq!(outcomes, expected.collect::<Vec<_>>());
        }
    }

    #[test]
    fn the_table_stuffs_as_the_rfc_says(frame in octets(2..LONGEST)) {
        let checked = [&frame, &fcs::compute(Fcs::Crc16, &frame)[..2]].concat();
        let expected = [FLAG_BITS, &stuffed(&checked), FLAG_BITS].concat();
        prop_assert_eq!(&bits(&encode(SYNC, &[frame]))[..expected.len()], expected);
    }

    #[test]
    fn the_frame_after_any_noise_arrives(format in formats(), noise in octets(0..400)) {
        let stream = [noise, encode(format, &[CHECK])].concat();
        prop_assert_eq!(feed(&mut decoder(format), &stream).pop(), Some(good()));
    }
}
