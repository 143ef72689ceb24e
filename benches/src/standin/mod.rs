//! Builds and controls the NIC stand-in, a library that feeds a DPDK program's `net_null` ports from a file.
//!
//! `standin.c` describes the device and the files through which it is controlled. [`Library`] compiles it.
//! [`StandIn::new`] prepares those files, and a forwarder is then started with [`StandIn::environment`].

use std::cell::OnceCell;
use std::ffi::OsString;
use std::fs::{self, File};
use std::io::{BufWriter, Read, Write};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use pcap_file::pcap::{PcapPacket, PcapReader, PcapWriter};

use crate::work_folder::WorkFolder;

/// The DPDK devices of the customer port and the core port.
pub(crate) const DEVICES: [&str; 2] = ["net_null0", "net_null1"];
/// The file name of the library. VPP's DPDK plugin finds it by this name.
pub(crate) const LIBRARY_NAME: &str = "libnic-standin.so";

/// The compiled stand-in. It is compiled on first use, against the DPDK that pkg-config finds.
#[derive(Default)]
pub(crate) struct Library(OnceCell<WorkFolder>);

impl Library {
    pub(crate) fn path(&self) -> Result<PathBuf> {
        if let Some(folder) = self.0.get() {
            return Ok(folder.path(LIBRARY_NAME));
        }
        let folder = WorkFolder::new()?;
        let flags = output_of(Command::new("pkg-config").args(["--cflags", "--libs", "libdpdk", "libpcap"]))?;
        output_of(
            Command::new("cc")
                .args(["-O2", "-g", "-shared", "-fPIC", &format!("-Wl,-soname,{LIBRARY_NAME}"), "-o"])
                .args([folder.path(LIBRARY_NAME), folder.write("standin.c", include_str!("standin.c"))?])
                .args(flags.split_whitespace()),
        )?;
        Ok(self.0.get_or_init(|| folder).path(LIBRARY_NAME))
    }
}

fn output_of(command: &mut Command) -> Result<String> {
    let output = command.output().with_context(|| format!("cannot run {:?}", command.get_program()))?;
    ensure!(
        output.status.success(),
        "cannot build the stand-in: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    Ok(String::from_utf8(output.stdout)?)
}

/// How the stand-in feeds one forwarder.
pub(crate) struct Feed {
    /// The index in [`DEVICES`] of the port that receives.
    pub(crate) port: usize,
    /// The number of frames in a sample of a transmit queue.
    pub(crate) sample_len: usize,
    /// The most packets that may be inside the forwarder.
    pub(crate) window: Option<usize>,
}

/// The measurements of one slice of the feed, which is a whole number of passes over its frames.
#[derive(Clone, Copy)]
pub(crate) struct Slice {
    pub(crate) received: u64,
    pub(crate) sent: u64,
    /// The CPU time of the receiving thread.
    pub(crate) thread: Duration,
    pub(crate) wall: Duration,
    /// The time that the receiving thread spent on packets. It is measured only with a window.
    pub(crate) busy: Duration,
}

pub(crate) struct StandIn {
    folder: PathBuf,
    library: PathBuf,
    feed: Feed,
    slices: File,
    /// What has been read of a line that the stand-in has not finished writing.
    unread: String,
    /// Whether the stand-in has reported that its feed has stopped.
    pub(crate) is_held: bool,
}

impl StandIn {
    /// Writes the `frames` into `folder`. The feed is held until [`Self::release`].
    pub(crate) fn new<'a>(
        library: PathBuf,
        folder: &WorkFolder,
        feed: Feed,
        frames: impl Iterator<Item = &'a [u8]>,
    ) -> Result<Self> {
        write_pcap(&folder.path("in.pcap"), frames)?;
        folder.write("hold", "")?;
        let slices = File::open(folder.write("slices", "")?)?;
        Ok(Self { folder: folder.path(""), library, feed, slices, unread: String::new(), is_held: true })
    }

    /// Returns the variables that configure the stand-in and preload it.
    pub(crate) fn environment(&self) -> Vec<(&'static str, OsString)> {
        let mut variables = vec![
            ("LD_PRELOAD", self.library.clone().into()),
            ("STANDIN_FOLDER", self.folder.clone().into()),
            ("STANDIN_PORT", self.feed.port.to_string().into()),
            ("STANDIN_SAMPLES", self.feed.sample_len.to_string().into()),
        ];
        variables.extend(self.feed.window.map(|window| ("STANDIN_WINDOW", window.to_string().into())));
        variables
    }

    pub(crate) fn release(&mut self) -> Result<()> {
        self.is_held = false;
        Ok(fs::remove_file(self.folder.join("hold"))?)
    }

    /// Asks the feed to stop at the end of its slice, where no frame is left partly delivered.
    pub(crate) fn hold(&self) -> Result<()> {
        Ok(fs::write(self.folder.join("hold"), "")?)
    }

    /// Returns the slices that have ended since the last call.
    pub(crate) fn read_slices(&mut self) -> Result<Vec<Slice>> {
        self.slices.read_to_string(&mut self.unread)?;
        let lines: String = self.unread.drain(..self.unread.rfind('\n').map_or(0, |end| end + 1)).collect();
        self.is_held |= lines.contains("held");
        let parse = |line: &str| {
            let numbers: Vec<u64> = line.split(' ').map(str::parse).collect::<Result<_, _>>()?;
            let [received, sent, thread, wall, busy] = numbers[..] else { bail!("a slice reads {line:?}") };
            let [thread, wall, busy] = [thread, wall, busy].map(Duration::from_nanos);
            Ok(Slice { received, sent, thread, wall, busy })
        };
        lines.lines().filter(|&line| line != "held").map(parse).collect()
    }

    /// Returns the files of the finished samples of the port that is not fed, one for each transmit queue.
    pub(crate) fn samples(&self) -> Result<Vec<PathBuf>> {
        let (prefix, mut paths) = (format!("sent-{}-", 1 - self.feed.port), Vec::new());
        for entry in fs::read_dir(&self.folder)? {
            let entry = entry?;
            paths.extend(entry.file_name().to_string_lossy().starts_with(&prefix).then(|| entry.path()));
        }
        Ok(paths)
    }
}

pub(crate) fn write_pcap<'a>(path: &Path, frames: impl Iterator<Item = &'a [u8]>) -> Result<()> {
    let mut file = PcapWriter::new(BufWriter::new(File::create(path)?))?;
    for frame in frames {
        file.write_packet(&PcapPacket::new(Duration::ZERO, frame.len().try_into()?, frame))?;
    }
    Ok(file.into_writer().flush()?)
}

pub(crate) fn read_pcap(path: &Path) -> Result<Vec<Vec<u8>>> {
    let (mut file, mut frames) = (PcapReader::new(File::open(path)?)?, Vec::new());
    while let Some(packet) = file.next_packet() {
        frames.push(packet?.data.into_owned());
    }
    Ok(frames)
}
