//! Tests the capture formats that `pwfwd replay` reads, with valid and with damaged files.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use pcap_file::pcap::PcapHeader;
use pcap_file::{Endianness, TsResolution};
use tempfile::TempDir;

use crate::replay::frame_relay;
use crate::support::{Capture, PWFWD, Replay, Replayed, fr_frame, link, pattern, run};

/// A folder that holds `in.pcap`, with frames of 22, 202 and 22 octets.
struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        let folder = Self(TempDir::new().unwrap());
        Self::frames().write(&folder.path("in.pcap"));
        folder
    }

    fn frames() -> Capture {
        let frame = |(us, len)| (Duration::from_micros(us), fr_frame(102, &pattern(us as u32, len)));
        Capture::timed(link::FRAME_RELAY, [(1, 20), (999_999, 200), (2_000_003, 20)].map(frame))
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// Runs a line of words in the folder.
    fn make(&self, line: &str) {
        let mut words = line.split(' ');
        run(Command::new(words.next().unwrap()).args(words).current_dir(&self.0)).success();
    }

    fn replay(&self, name: &str) -> Replayed {
        Replay::new(&frame_relay()).input_file("ce", &self.path(name)).output("core").attempt()
    }
}

fn cut_off(path: &Path, octets: usize) {
    let bytes = fs::read(path).unwrap();
    fs::write(path, &bytes[..bytes.len() - octets]).unwrap();
}

#[test]
fn every_file_format_gives_the_same_packets_at_the_same_times() {
    let folder = Folder::new();
    folder.make("editcap -F pcapng in.pcap in.pcapng");
    folder.make("editcap -F nsecpcap in.pcap nano.pcap");
    folder.make("editcap -F pcapng nano.pcap nano.pcapng");
    folder.make("gzip --keep in.pcap in.pcapng");
    fs::copy(folder.path("in.pcapng.gz"), folder.path("misnamed.pcap")).unwrap();
    for (name, endianness, ts_resolution) in [
        ("big.pcap", Endianness::Big, TsResolution::MicroSecond),
        ("big-nano.pcap", Endianness::Big, TsResolution::NanoSecond),
        ("little.pcap", Endianness::Little, TsResolution::MicroSecond),
    ] {
        Folder::frames()
            .write_as(&folder.path(name), PcapHeader { endianness, ts_resolution, ..PcapHeader::default() });
    }
    let names: Vec<_> = fs::read_dir(&folder.0).unwrap().map(|entry| entry.unwrap().file_name()).collect();
    assert_eq!(names.len(), 10);
    for name in names {
        let replayed = folder.replay(name.to_str().unwrap());
        assert_eq!((replayed.outcome.status, replayed.outcome.stderr.as_str()), (Some(0), ""), "{name:?}");
        assert_eq!(
            Replay::through(&frame_relay(), "core", &replayed.output("core"), "ce"),
            Folder::frames(),
            "{name:?}"
        );
    }
}

/// Returns a big-endian pcapng block.
pub(crate) fn block(kind: u32, parts: &[&[u8]]) -> Vec<u8> {
    let mut body = parts.concat();
    body.resize(body.len().next_multiple_of(4), 0);
    let len = (12 + body.len() as u32).to_be_bytes();
    [&kind.to_be_bytes()[..], &len, &body, &len].concat()
}

pub(crate) fn section_block() -> Vec<u8> {
    block(0x0a0d_0d0a, &[b"\x1a\x2b\x3c\x4d\0\x01\0\0", &[0xff; 8]])
}

/// Returns the interface description block of a Frame Relay interface.
pub(crate) fn interface_block(snap_len: u8, options: &[u8]) -> Vec<u8> {
    block(1, &[&[0, 107, 0, 0, 0, 0, 0, snap_len], options])
}

#[test]
fn pcapng_is_read_in_both_byte_orders_with_every_packet_block_and_any_options() {
    let folder = Folder::new();
    folder.make("editcap -F pcapng in.pcap little.pcapng");
    let frame = fr_frame(102, b"hello");
    let len = (frame.len() as u32).to_be_bytes();
    let packet = |kind, id: &[u8], ticks: u64| block(kind, &[id, &ticks.to_be_bytes(), &len, &len, &frame]);
    // The options are a name in Windows-1252, a time zone, and a clock that counts quarters of a second from
    // 1,700,000,010. The option that should end the list is missing.
    let options = [
        &b"\0\x02\0\x04caf\xe9\0\x0a\0\x04\0\0\0\0\0\x09\0\x01\x82\0\0\0\0\x0e\0\x08"[..],
        &1_700_000_010_u64.to_be_bytes(),
    ];
    let file = [
        fs::read(folder.path("little.pcapng")).unwrap(),
        section_block(),
        interface_block(7, &[]),
        interface_block(0, &options.concat()),
        packet(6, &[0, 0, 0, 1], 1),
        block(0x4000_0bad, &[&vec![0; 2 << 20]]),
        packet(2, &[0, 1, 0, 9], 6),
        block(3, &[&len, &frame]),
        // The snap length has taken one octet, and padding stands in its place.
        block(3, &[&8_u32.to_be_bytes(), &frame]),
    ];
    fs::write(folder.path("mixed"), file.concat()).unwrap();
    let replayed = folder.replay("mixed");
    replayed.outcome.expect(0, &["1 frame cut"]);
    let later = [10_250, 11_500, 11_500].map(|ms| (Duration::from_millis(ms), frame.clone()));
    assert_eq!(
        Replay::through(&frame_relay(), "core", &replayed.output("core"), "ce").frames,
        [Folder::frames().frames, Capture::timed(link::FRAME_RELAY, later).frames].concat()
    );
}

#[test]
fn a_damaged_pcapng_file_is_refused_with_the_cause() {
    let folder = Folder::new();
    for (bad, why) in [
        (block(6, &[&[0, 0, 0, 1], &[0; 16]]), "an interface that the file lacks"),
        (block(6, &[&[0; 12], &[0, 0, 0, 9], &[0; 8]]), "shorter than its contents"),
        (vec![0, 0, 0, 6, 0, 0, 0, 8], "too short"),
        (vec![0, 0, 0, 9, 0, 0, 0, 12, 0, 0, 0, 16], "two lengths differ"),
        (block(0x0a0d_0d0a, &[&[0; 16]]), "no byte order"),
    ] {
        fs::write(folder.path("bad"), [section_block(), interface_block(0, &[]), bad].concat()).unwrap();
        folder.replay("bad").outcome.expect(2, &["damaged", why]);
    }
}

#[test]
fn a_file_cut_short_is_replayed_up_to_the_cut_with_a_warning() {
    let folder = Folder::new();
    folder.make("editcap -F pcapng in.pcap in.pcapng");
    folder.make("gzip --keep in.pcap");
    fs::copy(folder.path("in.pcap"), folder.path("in-header.pcap")).unwrap();
    for (name, octets) in [("in.pcap", 1), ("in-header.pcap", 30), ("in.pcapng", 10), ("in.pcap.gz", 15)] {
        cut_off(&folder.path(name), octets);
        let replayed = folder.replay(name);
        replayed.outcome.expect(0, &[name, "warning", "cut short after 2 whole frames"]);
        assert_eq!(replayed.output("core").frames.len(), 2);
    }
}

#[test]
fn frames_cut_by_a_snap_length_count_as_malformed() {
    let folder = Folder::new();
    for format in ["pcap", "pcapng"] {
        folder.make(&format!("editcap -F {format} -s 100 in.pcap snapped"));
        let replayed = folder.replay("snapped");
        replayed.outcome.expect(0, &["warning", "1 frame cut", "snap length"]);
        assert_eq!((replayed.metrics().drops("malformed"), replayed.output("core").frames.len()), (1, 2));
    }
}

#[test]
fn a_capture_without_frames_gives_an_empty_one() {
    assert_eq!(
        Replay::through(&frame_relay(), "ce", &Capture::of(link::FRAME_RELAY, &[]), "core").frames,
        []
    );
}

#[test]
fn a_wrong_link_type_or_no_capture_at_all_gives_status_2_and_no_output() {
    let folder = Folder::new();
    folder.make("editcap -F pcap -T ether in.pcap ether.pcap");
    folder.make("editcap -F pcapng -T ether in.pcap ether.pcapng");
    fs::write(folder.path("text"), "This is no capture, though it is long enough to be one.").unwrap();
    fs::write(folder.path("empty"), "").unwrap();
    fs::write(folder.path("packed"), b"\x28\xb5\x2f\xfd\0").unwrap();
    let wrong_type = "its link type is Ethernet (1), but the port takes Frame Relay (107)";
    for (name, why) in [
        ("ether.pcap", wrong_type),
        ("ether.pcapng", wrong_type),
        ("text", "not a pcap or pcapng file"),
        ("empty", "not a pcap or pcapng file"),
        ("packed", "packed with zstd"),
        ("missing", "No such file"),
    ] {
        let replayed = folder.replay(name);
        replayed.outcome.expect(2, &[name, why]);
        assert!(!replayed.output_path("core").exists());
    }
}

#[test]
fn mistaken_arguments_are_refused_and_overwrite_nothing() {
    let folder = Folder::new();
    fs::write(folder.path("pe.yaml"), frame_relay()).unwrap();
    for (arguments, status, why) in [
        ("--in in.pcap", 2, "PORT=FILE"),
        ("--in cee=in.pcap", 2, "has \"core\", \"ce\""),
        ("--in ce=in.pcap --out core=./in.pcap", 2, "already in use"),
        ("--in ce=in.pcap --metrics pe.yaml", 2, "already in use"),
        ("--in ce=in.pcap --out core=a --out core=b", 2, "more than one --out"),
        ("--in ce=in.pcap --out core=missing/out.pcap", 2, "cannot write missing/out.pcap"),
        ("--in ce=in.pcap --out core=/dev/full", 1, "No space left"),
    ] {
        let mut command = Command::new(PWFWD);
        command.current_dir(&folder.0).args(["replay", "-c", "pe.yaml"]).args(arguments.split(' '));
        run(&mut command).expect(status, &[why]);
    }
    assert_eq!(Capture::read(&folder.path("in.pcap")), Folder::frames());
    assert_eq!(fs::read_to_string(folder.path("pe.yaml")).unwrap(), frame_relay());
}
