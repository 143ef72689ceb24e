//! Streams the frames of a capture: pcap or pcapng, gzipped or not, whatever its file name.

use std::fs::File;
use std::io::{self, Cursor, ErrorKind, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail};
use flate2::read::MultiGzDecoder;
use fwd_core::config::Link;
use fwd_core::flow::{Nanos, SECOND};
use pcap_file::pcap::PcapReader;
use pcap_file::pcapng::blocks::interface_description::{
    InterfaceDescriptionBlock, InterfaceDescriptionOption,
};
use pcap_file::pcapng::{Block, PcapNgReader};
use pcap_file::{PcapError, TsResolution};

use super::progress::Progress;
use crate::cli::counted;
use crate::link_type;

const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];
const PCAPNG_MAGIC: [u8; 4] = [0x0a, 0x0d, 0x0d, 0x0a];
/// 2106, where a pcap file's timestamps end.
const LATEST: Nanos = u32::MAX as Nanos * SECOND;

#[derive(Default)]
pub(super) struct Record {
    pub(super) time: Nanos,
    pub(super) bytes: Vec<u8>,
    /// A snap length has cut it.
    pub(super) is_cut: bool,
}

impl Record {
    fn fill(&mut self, time: Nanos, bytes: &[u8], original_len: u32) {
        self.time = time.min(LATEST);
        self.bytes.clear();
        self.bytes.extend_from_slice(bytes);
        self.is_cut = bytes.len() < original_len as usize;
    }
}

enum Format {
    Pcap(PcapReader<Box<dyn Read>>),
    PcapNg(PcapNgReader<Box<dyn Read>>),
}

pub(super) struct Reader {
    path: PathBuf,
    link: Link,
    format: Format,
    /// The frame last read.
    pub(super) record: Record,
    frames: u64,
    cut_frames: u64,
    progress: Progress,
}

impl Reader {
    pub(super) fn open(path: &Path, link: Link, progress: &Progress) -> Result<Self> {
        let format =
            open_format(path, link, progress).with_context(|| format!("cannot replay {}", path.display()))?;
        Ok(Self {
            path: path.to_owned(),
            link,
            format,
            record: Record::default(),
            frames: 0,
            cut_frames: 0,
            progress: progress.clone(),
        })
    }

    /// Reads the next frame into `record`. At the end it reports what was wrong with the file.
    pub(super) fn advance(&mut self) -> Result<bool> {
        let read = match &mut self.format {
            Format::Pcap(reader) => next_pcap(reader, &mut self.record),
            Format::PcapNg(reader) => next_pcapng(reader, self.link, &mut self.record),
        };
        let warn =
            |text: String| self.progress.report(format_args!("{}: warning: {text}", self.path.display()));
        match read {
            Ok(true) => {
                self.frames += 1;
                self.cut_frames += u64::from(self.record.is_cut);
                return Ok(true);
            }
            Ok(false) => {}
            Err(error) if is_cut_short(&error) => {
                warn(format!("the file is cut short after {}", counted(self.frames, "whole frame")))
            }
            Err(error) => {
                return Err(error.context(format!(
                    "cannot replay {} beyond frame {}",
                    self.path.display(),
                    self.frames
                )));
            }
        }
        if self.cut_frames > 0 {
            warn(format!(
                "{} cut by the capture's snap length, and counted as malformed",
                counted(self.cut_frames, "frame")
            ));
        }
        Ok(false)
    }
}

fn open_format(path: &Path, link: Link, progress: &Progress) -> Result<Format> {
    let (mut magic, mut input) = peek(Box::new(progress.follow(File::open(path)?)))?;
    if magic.starts_with(&GZIP_MAGIC) {
        (magic, input) = peek(Box::new(MultiGzDecoder::new(input)))?;
    }
    let no_capture = |_| anyhow!("it is not a pcap or pcapng file");
    if magic == PCAPNG_MAGIC {
        return Ok(Format::PcapNg(PcapNgReader::new(input).map_err(no_capture)?));
    }
    let reader = PcapReader::new(input).map_err(no_capture)?;
    link_type::check(reader.header().datalink, link)?;
    Ok(Format::Pcap(reader))
}

/// The first four octets of `input`, and all of it. It may be a pipe, which cannot seek.
fn peek(mut input: Box<dyn Read>) -> io::Result<(Vec<u8>, Box<dyn Read>)> {
    let mut magic = Vec::new();
    input.by_ref().take(4).read_to_end(&mut magic)?;
    Ok((magic.clone(), Box::new(Cursor::new(magic).chain(input))))
}

fn is_cut_short(error: &anyhow::Error) -> bool {
    matches!(error.downcast_ref(), Some(PcapError::IoError(error)) if error.kind() == ErrorKind::UnexpectedEof)
}

fn next_pcap(reader: &mut PcapReader<Box<dyn Read>>, record: &mut Record) -> Result<bool> {
    let tick = if reader.header().ts_resolution == TsResolution::MicroSecond { 1000 } else { 1 };
    let Some(packet) = reader.next_raw_packet().transpose()? else { return Ok(false) };
    record.fill(
        Nanos::from(packet.ts_sec) * SECOND + Nanos::from(packet.ts_frac) * tick,
        &packet.data,
        packet.orig_len,
    );
    Ok(true)
}

fn next_pcapng(reader: &mut PcapNgReader<Box<dyn Read>>, link: Link, record: &mut Record) -> Result<bool> {
    let (interface, ticks) = loop {
        match reader.next_block().transpose()? {
            None => return Ok(false),
            Some(Block::EnhancedPacket(packet)) => {
                record.fill(0, &packet.data, packet.original_len);
                // The library takes every tick for a nanosecond.
                break (packet.interface_id as usize, Some(packet.timestamp.as_nanos()));
            }
            Some(Block::Packet(packet)) => {
                record.fill(0, &packet.data, packet.original_len);
                break (packet.interface_id.into(), Some(packet.timestamp.into()));
            }
            // It has no time of its own, and its data is padded.
            Some(Block::SimplePacket(packet)) => {
                let len = packet.data.len().min(packet.original_len as usize);
                record.fill(record.time, &packet.data[..len], packet.original_len);
                break (0, None);
            }
            Some(_) => {}
        }
    };
    let Some(interface) = reader.interfaces().get(interface) else {
        bail!("a frame names an interface that the file lacks")
    };
    link_type::check(interface.linktype, link)?;
    match ticks {
        Some(ticks) => {
            record.time =
                (ticks * u128::from(SECOND) / ticks_per_second(interface)).min(LATEST.into()) as Nanos
        }
        None => record.is_cut |= interface.snaplen != 0 && record.bytes.len() > interface.snaplen as usize,
    }
    Ok(true)
}

fn ticks_per_second(interface: &InterfaceDescriptionBlock) -> u128 {
    let stated = interface.options.iter().find_map(|option| match option {
        InterfaceDescriptionOption::IfTsResol(resolution) => Some(*resolution),
        _ => None,
    });
    let resolution = stated.unwrap_or(6);
    if resolution & 0x80 == 0 { 10u128 } else { 2 }.saturating_pow((resolution & 0x7f).into())
}
