//! The engine's connections in a replay: ordinary memory, and a capture file for each port that has one.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use fwd_core::config::Link;
use fwd_core::pw_state::Nanos;
use pcap_file::Endianness;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapWriter};
use pipelines::{HEADROOM, HeapBuffer, Io, Punt, Routed};

use crate::link_type;

pub(super) struct Writer {
    path: PathBuf,
    pcap: PcapWriter<BufWriter<File>>,
}

impl Writer {
    pub(super) fn create(path: &Path, link: Link) -> Result<Self> {
        let header = PcapHeader {
            datalink: link_type::of(link)[0],
            endianness: Endianness::Little,
            ..PcapHeader::default()
        };
        let pcap = File::create(path)
            .map_err(anyhow::Error::from)
            .and_then(|file| Ok(PcapWriter::with_header(BufWriter::new(file), header)?));
        Ok(Self { path: path.to_owned(), pcap: pcap.with_context(|| cannot_write(path))? })
    }

    fn write(&mut self, time: Nanos, frame: &[u8]) -> Result<()> {
        let packet = PcapPacket::new(Duration::from_nanos(time), frame.len() as u32, frame);
        self.pcap.write_packet(&packet).map(drop).with_context(|| cannot_write(&self.path))
    }
}

pub(super) fn cannot_write(path: &Path) -> String {
    format!("cannot write {}", path.display())
}

pub(super) struct Files {
    /// The time given to what is sent.
    pub(super) now: Nanos,
    /// LMI frames that await an answer, with their ports.
    pub(super) enquiries: Vec<(usize, Vec<u8>)>,
    writers: Vec<Option<Writer>>,
    longest_frame: usize,
    spare: Vec<HeapBuffer>,
    in_use: usize,
    failure: Result<()>,
}

impl Files {
    /// `writers` has an entry for each port.
    pub(super) fn new(writers: Vec<Option<Writer>>, longest_frame: usize) -> Self {
        Self {
            now: 0,
            enquiries: Vec::new(),
            writers,
            longest_frame,
            spare: Vec::new(),
            in_use: 0,
            failure: Ok(()),
        }
    }

    pub(super) fn buffer_of(&mut self, frame: &[u8]) -> HeapBuffer {
        self.in_use += 1;
        // An oversized frame gets a buffer to match, so that it is counted against its pseudowire.
        let fitting = if frame.len() <= self.longest_frame { self.spare.pop() } else { None };
        let len = frame.len().clamp(self.longest_frame, usize::from(u16::MAX) - HEADROOM);
        let mut buffer = fitting.unwrap_or_else(|| HeapBuffer::new(len));
        buffer.fill(frame);
        buffer
    }

    /// Whether a stage still keeps a frame.
    pub(super) fn has_frames_waiting(&self) -> bool {
        self.in_use > 0
    }

    /// The first error in writing since the last call.
    pub(super) fn check(&mut self) -> Result<()> {
        std::mem::replace(&mut self.failure, Ok(()))
    }

    pub(super) fn finish(&mut self) -> Result<()> {
        self.check()?;
        let flush =
            |writer: Writer| writer.pcap.into_writer().flush().with_context(|| cannot_write(&writer.path));
        self.writers.iter_mut().filter_map(Option::take).try_for_each(flush)
    }

    fn recycle(&mut self, buffer: HeapBuffer) {
        const MOST_SPARE: usize = 1024;
        self.in_use -= 1;
        if self.spare.len() < MOST_SPARE {
            self.spare.push(buffer);
        }
    }
}

impl Io for Files {
    type Buffer = HeapBuffer;

    fn allocate(&mut self) -> Option<HeapBuffer> {
        Some(self.buffer_of(&[]))
    }

    fn release(&mut self, buffers: &mut Vec<HeapBuffer>) {
        buffers.drain(..).for_each(|buffer| self.recycle(buffer));
    }

    fn transmit(&mut self, port: usize, packets: &mut Vec<HeapBuffer>) {
        if let (Some(writer), Ok(())) = (&mut self.writers[port], &self.failure) {
            self.failure = packets.iter().try_for_each(|packet| writer.write(self.now, packet.bytes()));
        }
        self.release(packets);
    }

    fn hand_off(&mut self, _: usize, packet: Routed<HeapBuffer>) -> Result<(), Routed<HeapBuffer>> {
        // A replay has one worker, which owns everything.
        Err(packet)
    }

    fn punt(&mut self, to: Punt, buffer: HeapBuffer) -> Result<(), HeapBuffer> {
        if let Punt::Lmi { port } = to {
            self.enquiries.push((port, buffer.bytes().to_vec()));
        }
        self.recycle(buffer);
        Ok(())
    }
}
