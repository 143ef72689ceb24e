//! The files that `pwfwd replay` reads, sound and damaged.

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
    let wrong_type = "its link type is Ethernet (1), but the port takes Frame Relay (107)";
    for (name, why) in [
        ("ether.pcap", wrong_type),
        ("ether.pcapng", wrong_type),
        ("text", "not a pcap or pcapng file"),
        ("empty", "not a pcap or pcapng file"),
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
