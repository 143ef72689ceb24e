//! Checks that every row of `docs/conformance.md` names tests that exist, and holds the tests that only those
//! rows need.

use std::collections::HashSet;
use std::fs;
use std::path::Path;

use crate::support::{
    Capture, Replay, aal5_cells, atm_cell, ethernet_frame, files_under, fr_frame, link, pattern,
    replay_config,
};

/// The offset of the control word, after the Ethernet header and two labels.
const CONTROL_WORD_AT: usize = 22;
const MARTINI: &str = "dialect: draft-martini-01";
const KAMAPABHAVA: &str = "dialect: draft-kamapabhava-01";

fn tests_in(source: &str) -> impl Iterator<Item = String> {
    let name = |after: &str| Some(after.split_once("fn ")?.1.split_once('(')?.0.to_owned());
    source.split("#[test]").skip(1).filter_map(name)
}

#[test]
fn every_row_names_tests_and_each_of_them_exists() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let files =
        ["fwd-app", "fwd-core", "pipelines"].into_iter().flat_map(|name| files_under(&root.join(name)));
    let sources = files.filter(|path| path.extension().is_some_and(|extension| extension == "rs"));
    let tests: HashSet<_> =
        sources.flat_map(|path| tests_in(&fs::read_to_string(path).unwrap()).collect::<Vec<_>>()).collect();

    let page = fs::read_to_string(root.join("docs/conformance.md")).unwrap();
    let rows: Vec<_> = page.lines().filter(|line| line.starts_with("| §")).collect();
    assert!(rows.len() > 50);
    for row in rows {
        let cell = row.trim_end_matches('|').rsplit('|').next().unwrap();
        let names: Vec<_> = cell.split('`').skip(1).step_by(2).collect();
        assert!(!names.is_empty(), "no test in {row}");
        for name in names {
            assert!(tests.contains(name), "there is no test `{name}`");
        }
    }
}

/// A configuration with one pseudowire, through which frames are replayed in either direction.
struct Pseudowire {
    config: String,
    link: u32,
}

impl Pseudowire {
    fn new((name, link): (&str, u32), pseudowire: &str) -> Self {
        Self { config: replay_config(&format!("link: {name}"), pseudowire), link }
    }

    fn frame_relay(keys: &str) -> Self {
        Self::new(("frame-relay", link::FRAME_RELAY), &format!("type: fr-dlci, dlci: 102, {keys}"))
    }

    fn with_tunnel_mtu(self, mtu: usize) -> Self {
        Self { config: self.config.replace("name: far,", &format!("name: far, mtu: {mtu},")), ..self }
    }

    fn encap(&self, frames: &[Vec<u8>]) -> Vec<Vec<u8>> {
        Replay::through(&self.config, "ce", &Capture::of(self.link, frames), "core").data()
    }

    fn decap(&self, packets: &[Vec<u8>]) -> Vec<Vec<u8>> {
        Replay::through(&self.config, "core", &Capture::of(link::ETHERNET, packets), "ce").data()
    }
}

fn number_of(packet: &[u8]) -> u16 {
    u16::from_be_bytes([packet[CONTROL_WORD_AT + 2], packet[CONTROL_WORD_AT + 3]])
}

#[test]
fn frames_of_1600_octets_cross_by_default() {
    let (pw, frames) = (Pseudowire::frame_relay(""), [1600, 1601].map(|len| fr_frame(102, &pattern(0, len))));
    assert_eq!(pw.decap(&pw.encap(&frames)), frames[..1]);
}

#[test]
fn the_drafts_number_from_one_or_not_at_all_and_drop_what_is_late() {
    let frames = [1, 2, 3, 4].map(|octet| fr_frame(102, &[octet]));
    for dialect in [MARTINI, KAMAPABHAVA] {
        let (numbered, plain) = (
            Pseudowire::frame_relay(&format!("{dialect}, sequencing: true")),
            Pseudowire::frame_relay(dialect),
        );
        let (packets, unnumbered) = (numbered.encap(&frames), plain.encap(&frames));
        assert!(packets.iter().map(|packet| number_of(packet)).eq(1..=4));
        assert!(unnumbered.iter().all(|packet| number_of(packet) == 0));

        let arrivals = [&packets[0], &packets[2], &packets[1], &unnumbered[0], &packets[3]].map(Vec::clone);
        assert_eq!(numbered.decap(&arrivals), [0, 2, 0, 3].map(|index| frames[index].clone()));
        assert_eq!(plain.decap(&arrivals).len(), 5);
    }
}

#[test]
fn the_drafts_send_unused_flags_as_zero_and_ignore_them() {
    let (ethernet, marked) =
        (("ethernet", link::ETHERNET), ethernet_frame(&[(0x8100, 0xf00a)], &pattern(0, 50)));
    let cases = [
        (ethernet, "type: ethernet", MARTINI, marked.clone(), ethernet_frame(&[], &pattern(0, 50))),
        (
            ethernet,
            "type: ethernet-vlan, vlan: 10",
            MARTINI,
            marked,
            ethernet_frame(&[(0x8100, 10)], &pattern(0, 50)),
        ),
        (
            ("atm", link::ATM),
            "type: atm-cell",
            MARTINI,
            atm_cell(1, 32, 0b0111, &[7; 48]),
            atm_cell(1, 32, 0, &[7; 48]),
        ),
        (
            ("frame-relay", link::FRAME_RELAY),
            "type: fr-port",
            KAMAPABHAVA,
            vec![0x1a, 0x6f, 3],
            fr_frame(102, &[3]),
        ),
    ];
    for (link, keys, dialect, marked, plain) in cases {
        let (pw, frames) = (Pseudowire::new(link, &format!("{keys}, {dialect}")), [marked, plain]);
        let mut packets = pw.encap(&frames);
        assert!(packets.iter().all(|packet| packet[CONTROL_WORD_AT] == 0), "{keys}");
        packets.iter_mut().for_each(|packet| packet[CONTROL_WORD_AT] = 0x0f);
        assert_eq!(pw.decap(&packets), frames, "{keys}");
    }
}

#[test]
fn martinis_aal5_flags_are_t_e_l_and_c_in_that_order() {
    let pw = Pseudowire::new(("atm", link::ATM), &format!("type: atm-aal5, vpi: 1, vci: 32, {MARTINI}"));
    let sdu = pattern(0, 100);
    let cells = [
        vec![atm_cell(1, 32, 0b1010, &[0x6a; 48])],
        aal5_cells(1, 32, 0b0100, 0, &sdu),
        aal5_cells(1, 32, 0b0001, 0, &sdu),
        aal5_cells(1, 32, 0, 1, &sdu),
    ]
    .concat();
    let packets = pw.encap(&cells);
    assert!(packets.iter().map(|packet| packet[CONTROL_WORD_AT]).eq([8, 4, 2, 1]));
    assert_eq!(pw.decap(&packets), cells);
}

#[test]
fn kamapabhavas_length_is_the_packets_below_64_octets() {
    let (pw, frames) =
        (Pseudowire::frame_relay(KAMAPABHAVA), [1, 59, 60].map(|len| fr_frame(102, &pattern(0, len))));
    let packets = pw.encap(&frames);
    assert!(packets.iter().map(|packet| packet[CONTROL_WORD_AT + 1]).eq([5, 63, 0]));
    assert_eq!(pw.decap(&packets), frames);
}

#[test]
fn the_drafts_drop_what_the_tunnel_or_the_far_circuit_cannot_take() {
    let frames = [188, 189].map(|len| fr_frame(102, &pattern(0, len)));
    for dialect in [MARTINI, KAMAPABHAVA] {
        let packets = Pseudowire::frame_relay(dialect).encap(&frames);
        assert_eq!(Pseudowire::frame_relay(dialect).with_tunnel_mtu(200).encap(&frames), packets[..1]);
        assert_eq!(Pseudowire::frame_relay(&format!("{dialect}, mtu: 188")).decap(&packets), frames[..1]);
    }
}

/// This shows the weakness of the draft's own fragmentation scheme, of which `docs/payloads.md` warns.
#[test]
fn only_numbering_every_packet_detects_a_splice_of_two_frames() {
    let frames = [1, 2].map(|octet| fr_frame(102, &[octet; 300]));
    let spliced = fr_frame(102, &[&[1; 188][..], &[2; 112]].concat());
    for (sequencing, delivered) in [("true", vec![]), ("fragments", vec![spliced])] {
        let keys = format!("{KAMAPABHAVA}, fragmentation: true, sequencing: {sequencing}");
        let pw = Pseudowire::frame_relay(&keys).with_tunnel_mtu(200);
        let [first, _, _, last] = pw.encap(&frames).try_into().unwrap();
        assert_eq!(pw.decap(&[first, last]), delivered);
    }
}
