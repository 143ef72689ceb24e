//! Reads and writes capture files, finds other people's captures, and decodes frames with tshark.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use pcap_file::pcap::{PcapHeader, PcapPacket, PcapReader, PcapWriter};
use tempfile::NamedTempFile;

use super::{run, say_skipped};

/// The pcap link types of the customer links.
pub(crate) mod link {
    pub(crate) const ETHERNET: u32 = 1;
    pub(crate) const PPP: u32 = 9;
    pub(crate) const HDLC: u32 = 104;
    pub(crate) const FRAME_RELAY: u32 = 107;
    pub(crate) const ATM: u32 = 147;
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Frame {
    pub(crate) time: Duration,
    pub(crate) data: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Capture {
    pub(crate) link: u32,
    pub(crate) frames: Vec<Frame>,
}

impl Capture {
    pub(crate) const START: Duration = Duration::from_secs(1_700_000_000);

    /// Makes a capture whose frames are a millisecond apart.
    pub(crate) fn of(link: u32, frames: &[Vec<u8>]) -> Self {
        Self::timed(link, (0..).map(Duration::from_millis).zip(frames.iter().cloned()))
    }

    /// Makes a capture whose frames come at these times after [`Self::START`].
    pub(crate) fn timed(link: u32, frames: impl IntoIterator<Item = (Duration, Vec<u8>)>) -> Self {
        let frames = frames.into_iter().map(|(after, data)| Frame { time: Self::START + after, data });
        Self { link, frames: frames.collect() }
    }

    pub(crate) fn read(path: &Path) -> Self {
        let file = File::open(path).unwrap_or_else(|error| panic!("cannot read {path:?}: {error}"));
        let mut reader = PcapReader::new(file).unwrap();
        let (link, mut frames) = (reader.header().datalink.into(), Vec::new());
        while let Some(packet) = reader.next_packet() {
            let packet = packet.unwrap();
            frames.push(Frame { time: packet.timestamp, data: packet.data.into_owned() });
        }
        Self { link, frames }
    }

    pub(crate) fn write(&self, path: &Path) {
        self.write_as(path, PcapHeader::default());
    }

    /// Writes the capture with the byte order and timestamp resolution of `header`.
    pub(crate) fn write_as(&self, path: &Path, header: PcapHeader) {
        let header = PcapHeader { datalink: self.link.into(), ..header };
        let mut writer = PcapWriter::with_header(File::create(path).unwrap(), header).unwrap();
        for Frame { time, data } in &self.frames {
            writer.write_packet(&PcapPacket::new(*time, data.len() as u32, data)).unwrap();
        }
    }

    pub(crate) fn data(&self) -> Vec<Vec<u8>> {
        self.frames.iter().map(|frame| frame.data.clone()).collect()
    }
}

/// Returns the path of a file in the folder that `PWFWD_CAPTURES` names. If that variable is not set, it
/// returns `None`, and the test is skipped. If it is set, a file that is missing, damaged or empty fails the
/// test, even one that would then be skipped for another reason.
pub(crate) fn capture(name: &str) -> Option<PathBuf> {
    let folder = std::env::var_os("PWFWD_CAPTURES").filter(|folder| !folder.is_empty());
    if folder.is_none() {
        say_skipped("PWFWD_CAPTURES is not set");
    }
    let path = Path::new(&folder?).join(name);
    assert!(!Capture::read(&path).frames.is_empty(), "{path:?} has no frames");
    Some(path)
}

/// Decodes `capture` with tshark, and returns a line for each frame. A line has `fields` joined by `|`, and a
/// field's occurrences joined by commas. `options` are tshark's own, such as `["-d", "mpls.label==22,pwfr"]`.
#[track_caller]
pub(crate) fn tshark(capture: &Capture, options: &[&str], fields: &[&str]) -> Vec<String> {
    let file = NamedTempFile::new().unwrap();
    capture.write(file.path());
    let mut command = Command::new("tshark");
    command.args(["-n", "-T", "fields", "-E", "separator=|", "-r"]).arg(file.path()).args(options);
    command.args(fields.iter().flat_map(|field| ["-e", field]));
    run(&mut command).success().lines().map(str::to_owned).collect()
}
