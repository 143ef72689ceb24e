//! The engine's [`Io`] in a replay. Buffers come from the heap, and each port transmits into its capture
//! file, or discards its frames if it has none.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use fwd_core::model::{Id, IdVec, Link, PortId};
use fwd_core::pw_state::Nanos;
use pcap_file::Endianness;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapWriter};
use pipelines::{Classified, HEADROOM, HeapBuffer, Io, Punt};

use crate::link_type;

/// The pcap file that receives the frames that one port sends.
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

pub(super) struct ReplayIo {
    /// The replay's clock, which is the timestamp of every frame that is written.
    pub(super) now: Nanos,
    /// The punted LMI frames that have yet to be answered, each with its port.
    pub(super) enquiries: Vec<(PortId, Vec<u8>)>,
    writers: IdVec<PortId, Option<Writer>>,
    longest_frame: usize,
    /// Released buffers, which are kept to be used again.
    spare: Vec<HeapBuffer>,
    /// How many buffers the engine holds.
    in_use: usize,
    /// The first error in writing. [`Io::transmit`] cannot return one, so it waits here for
    /// [`Self::take_error`].
    failure: Result<()>,
}

impl ReplayIo {
    /// `writers` must have an entry for each port. `longest_frame` is the usual size of a buffer.
    pub(super) fn new(writers: IdVec<PortId, Option<Writer>>, longest_frame: usize) -> Self {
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

    /// Returns a buffer that holds a copy of `frame`.
    pub(super) fn buffer_of(&mut self, frame: &[u8]) -> HeapBuffer {
        self.in_use += 1;
        // An oversized frame gets a larger buffer, so that the engine can classify it and count the drop
        // against its cross-connect.
        let fitting = if frame.len() <= self.longest_frame { self.spare.pop() } else { None };
        let len = frame.len().clamp(self.longest_frame, usize::from(u16::MAX) - HEADROOM);
        let mut buffer = fitting.unwrap_or_else(|| HeapBuffer::new(len));
        buffer.fill(frame);
        buffer
    }

    /// Returns whether the engine still holds a frame, as a shaper or a reassembly may.
    pub(super) fn has_frames_waiting(&self) -> bool {
        self.in_use > 0
    }

    /// Returns the first error in writing since the last call.
    pub(super) fn take_error(&mut self) -> Result<()> {
        std::mem::replace(&mut self.failure, Ok(()))
    }

    pub(super) fn finish(&mut self) -> Result<()> {
        self.take_error()?;
        let flush =
            |writer: Writer| writer.pcap.into_writer().flush().with_context(|| cannot_write(&writer.path));
        self.writers.iter_mut().filter_map(Option::take).try_for_each(flush)
    }

    fn recycle(&mut self, buffer: HeapBuffer) {
        const MAX_SPARE: usize = 1024;
        self.in_use -= 1;
        if self.spare.len() < MAX_SPARE {
            self.spare.push(buffer);
        }
    }
}

impl Io for ReplayIo {
    type Buffer = HeapBuffer;

    fn allocate(&mut self) -> Option<HeapBuffer> {
        Some(self.buffer_of(&[]))
    }

    fn release(&mut self, buffers: &mut Vec<HeapBuffer>) {
        buffers.drain(..).for_each(|buffer| self.recycle(buffer));
    }

    fn transmit(&mut self, port: usize, packets: &mut Vec<HeapBuffer>) {
        if let (Some(writer), Ok(())) = (&mut self.writers[PortId::new(port)], &self.failure) {
            self.failure = packets.iter().try_for_each(|packet| writer.write(self.now, packet.bytes()));
        }
        self.release(packets);
    }

    fn hand_off(&mut self, _: usize, packet: Classified<HeapBuffer>) -> Result<(), Classified<HeapBuffer>> {
        // A replay has only one worker, so no packet is ever handed off.
        Err(packet)
    }

    fn punt(&mut self, to: Punt, buffer: HeapBuffer) -> Result<(), HeapBuffer> {
        if let Punt::Lmi { port } = to {
            self.enquiries.push((PortId::new(port), buffer.bytes().to_vec()));
        }
        self.recycle(buffer);
        Ok(())
    }
}
