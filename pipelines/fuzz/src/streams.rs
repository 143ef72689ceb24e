//! Fuzzes serial framing, capture files, and the text that the binary reads. The first octet of an input
//! chooses which of the three.

use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;
use fwd_core::config::{BitOrder, Fcs, Framing};
use fwd_core::wire::hdlc::{Decoder, Encoder};

use crate::script::{Step, hexes, script, steps};
use crate::wire::*;
use crate::{Target, app};

pub(crate) const TARGET: Target = Target { run, seeds, words };

fn run(input: &[u8]) {
    let mut input = Step(input);
    match input.below(3) {
        0 => serial(input),
        1 => app::read_capture(input.0.to_vec()),
        _ => app::read_text(input.0),
    }
}

fn gzipped(file: &[u8]) -> Bytes {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::none());
    encoder.write_all(file).unwrap();
    encoder.finish().unwrap()
}

/// Each step is a frame, or noise on the line.
fn serial(mut input: Step) {
    let (framing, fcs) =
        (input.pick(&[Framing::Async, Framing::Sync]), input.pick(&[Fcs::Crc16, Fcs::Crc32]));
    let (order, longest) = (input.pick(&[BitOrder::Lsb, BitOrder::Msb]), input.pick(&[1600, 2, 40]));
    let cuts: [u8; 4] = input.octets();

    let (mut encoder, mut stream) = (Encoder::new(framing, fcs, order), Vec::new());
    let (mut sent, mut is_noisy) = (Vec::new(), false);
    for mut step in steps(input.0) {
        let what = step.below(3);
        if what < 2 {
            encoder.encode(step.0, &mut stream);
            sent.extend((2..=longest).contains(&step.0.len()).then(|| step.0.to_vec()));
        }
        if what > 0 {
            encoder.end_burst(&mut stream);
        }
        if what == 2 {
            stream.extend(step.0);
            encoder.reset();
            is_noisy = true;
        }
    }
    encoder.end_burst(&mut stream);

    let decoded = |lens: &[usize]| {
        let (mut decoder, mut found) = (Decoder::new(framing, fcs, order, longest), Vec::new());
        let (mut rest, mut lens) = (&stream[..], lens.iter().cycle());
        while let Some(mut piece) =
            rest.split_off(..rest.len().min(*lens.next().unwrap())).filter(|piece| !piece.is_empty())
        {
            while let Some(frame) = decoder.decode(&mut piece) {
                found.push(frame.map(<[u8]>::to_vec));
            }
            assert!(piece.is_empty());
        }
        (found, decoder.reset())
    };
    let whole = decoded(&[usize::MAX]);
    assert_eq!(whole, decoded(&cuts.map(|len| usize::from(len) + 1)), "where reads end makes a difference");
    let frames: Vec<_> = whole.0.into_iter().flatten().collect();
    assert!(frames.iter().all(|frame| (2..=longest).contains(&frame.len())));
    assert!(is_noisy || frames == sent, "{sent:02x?} arrive as {frames:02x?}");
}

const PCAP: [&str; 2] = [
    "d4c3b2a1 0200 0400 00000000 00000000 ffff0000 01000000  01000000 02000000 04000000 04000000 01020304",
    "a1b23c4d 0002 0004 00000000 00000000 0000ffff 00000001  00000001 00000002 00000002 00000004 0102",
];
/// This file has a section, an interface with a time resolution, and an enhanced, a simple and an obsolete
/// packet.
const PCAPNG: &str = "0a0d0d0a 1c000000 4d3c2b1a 0100 0000 ffffffffffffffff 1c000000
    01000000 20000000 0100 0000 ffff0000 0900 0100 09000000 00000000 20000000
    06000000 24000000 00000000 01000000 02000000 04000000 04000000 01020304 24000000
    03000000 14000000 03000000 01020300 14000000
    02000000 24000000 0000 0000 01000000 02000000 04000000 04000000 01020304 24000000";
const TEXTS: [&str; 12] = [
    r#"{"show":{"subject":"pseudowires","filter":{"name":"a","down":true,"port":"b"}}}"#,
    r#"{"capture":{"name":"a","port":true,"count":1,"seconds":2,"snaplen":3,"drops":true}}"#,
    r#"{"ping":{"name":"\u00e9","timeout_ms":9}}"#,
    r#"{"reload":{"dry_run":true}}"#,
    "pci:0000:3b:00.1,mprq_en=0",
    "net_memif0,role=server,socket=/a,socket-abstract=no",
    "vdev:net_bonding0,mode=3",
    "0-3,8",
    "1.5s",
    "500ms",
    "2.5 1e6",
    "br, gzip;q=0.5",
];

fn seeds() -> Vec<Bytes> {
    let line = script(&hexes("00 ff037e7d1f | 01 ffffffff3e7c | 02 7e 0102 7d7e ffff 7e | 00 0102"));
    let serial = (0..8).map(|bits| cat![[0, bits & 1, bits >> 1 & 1, bits >> 2, 0], [0, 2, 8, 30], line]);
    let files = PCAP.into_iter().chain([PCAPNG]).map(hex);
    let captures = files.flat_map(|file| [cat![[1], file], cat![[1], gzipped(&file)]]);
    serial.chain(captures).chain(TEXTS.map(|text| cat![[2], text.as_bytes()])).collect()
}

fn words() -> Vec<Bytes> {
    let blocks =
        hexes("7e7e | 7d5e | fffe | 04000000 | 05000000 | 0a000000 | 0e00 0800 | 0900 0100 | 1a2b3c4d");
    cat![blocks, ["restart", "watch", "null", "inf", "NaN"].map(Bytes::from)]
}
