//! Packet capture, for `pwfwd capture`.
//!
//! Each worker has a [`Capture`], which copies frames into a pair of rings, and a [`CaptureReader`] on
//! another thread empties them. The rings hold copies and never buffers. A worker that finds them full counts
//! the record as lost and carries on, so a slow reader cannot affect forwarding.

use std::io::{Read, Write};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use fwd_core::DropReason;
use fwd_core::model::{EndpointRef, Model, PortId, Role, Side, XcId};
use fwd_core::pw_state::Nanos;
use rtrb::{Consumer, Producer, RingBuffer};

use crate::adjacency::subport_overhead;
use crate::buffer::Buffer;
use crate::counters::{Counter, StatsIndex};
use crate::sizing::MAX_PIECES;
use crate::tx_packet::TxStats;

const RING_RECORDS: usize = 16_384;
const RING_OCTETS: usize = 4 << 20;
/// The space for copies of the frames that are being offered to a device.
const OFFERED_OCTETS: usize = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CaptureTarget {
    Port(PortId),
    /// The capture shows what both ends of the cross-connect receive and transmit.
    CrossConnect(XcId),
}

/// How a recorded frame was lost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Loss {
    /// The frame itself was dropped.
    Frame(DropReason),
    /// This cell or fragment showed that a frame which was being reassembled is lost.
    Assembly(DropReason),
}

/// What is known about one recorded frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Record {
    /// When the worker began the burst that the frame was in.
    pub time: Nanos,
    /// The end of the cross-connect at which the frame was seen. For a port, this is always `a`.
    pub side: Side,
    /// Whether that end is a pseudowire, so that the frame is an Ethernet frame of the core.
    pub is_core_side: bool,
    pub is_outbound: bool,
    /// The frame's length before the snap length cut it.
    pub len: usize,
    pub loss: Option<Loss>,
}

/// How the frames at one end of the target are found in the buffers.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Framing {
    /// The frames are whole buffers of a port's own device.
    Device,
    /// The frames are a subport's, and come after this many octets of outer headers when they are sent.
    Subport(usize),
    /// The frames are whole buffers of a core port, and the end is a pseudowire.
    Core,
}

#[derive(Default)]
struct Status {
    is_live: AtomicBool,
    lost: Counter,
}

/// One worker's end of a capture.
pub(crate) struct Capture {
    pub(crate) target: CaptureTarget,
    /// The framing of end `a` and of end `b`.
    framings: [Framing; 2],
    /// The ports on whose devices the target's frames may arrive.
    devices: Box<[PortId]>,
    rings: Rings,
    pub(crate) now: Nanos,
    /// A copy of the frame that the stages are working on, as it was received.
    received: Vec<u8>,
    /// How the stages have lost that frame, if they have.
    pub(crate) loss: Option<Loss>,
    /// If classification found no slot for that frame, this is the part of the buffer that it had got to.
    pub(crate) unclassified: Option<Range<usize>>,
    /// While a control message of the target is being sent, this is the end that sends it.
    pub(crate) control_side: Option<Side>,
    /// The records of the frames that are being offered to a device, each with its position in the offer.
    offered: Vec<(usize, Record)>,
    offered_octets: Vec<u8>,
}

/// The writing ends of the two rings. For each record in one, the other has the frame's first octets.
struct Rings {
    records: Producer<Record>,
    octets: Producer<u8>,
    snap_len: usize,
    only_drops: bool,
    status: Arc<Status>,
}

impl Rings {
    fn push(&mut self, record: Record, frame: &[u8]) {
        if self.only_drops && record.loss.is_none() {
            return;
        }
        let kept = &frame[..frame.len().min(self.snap_len)];
        let has_space = !self.records.is_full() && self.octets.slots() >= kept.len();
        if !(has_space && self.octets.write_all(kept).is_ok() && self.records.push(record).is_ok()) {
            self.status.lost.add(1);
        }
    }
}

impl Capture {
    pub(crate) fn new(
        model: &Model,
        target: CaptureTarget,
        snap_len: usize,
        only_drops: bool,
    ) -> (Self, CaptureReader) {
        // An end is the port of a circuit, or `None` for a pseudowire.
        let ends = match target {
            CaptureTarget::Port(port) => [Some(port); 2],
            CaptureTarget::CrossConnect(xc) => model.ends_of(xc.from(Side::A)).map(|end| match end {
                EndpointRef::Ac(ac) => Some(ac.port),
                EndpointRef::Pw(_) => None,
            }),
        };
        let framing = |end: Option<PortId>| {
            let of_port =
                |port| model.ports[port].via().map(|via| Framing::Subport(subport_overhead(model, via)));
            end.map_or(Framing::Core, |port| of_port(port).unwrap_or(Framing::Device))
        };
        let receives = |device: &PortId| {
            ends.iter().any(|end| {
                end.map_or(model.ports[*device].role == Role::Core, |port| model.device_of(port) == *device)
            })
        };
        let ((record_writer, records), (octet_writer, octets)) =
            (RingBuffer::new(RING_RECORDS), RingBuffer::new(RING_OCTETS));
        let status = Arc::<Status>::default();
        let capture = Self {
            target,
            framings: ends.map(framing),
            devices: model.ports.ids().filter(receives).collect(),
            rings: Rings {
                records: record_writer,
                octets: octet_writer,
                snap_len,
                only_drops,
                status: status.clone(),
            },
            now: 0,
            received: Vec::with_capacity(u16::MAX.into()),
            loss: None,
            unclassified: None,
            control_side: None,
            offered: Vec::with_capacity(MAX_PIECES),
            offered_octets: Vec::with_capacity(OFFERED_OCTETS),
        };
        (capture, CaptureReader { records, octets, snap_len, status })
    }

    /// Tells the reader that the worker has this capture, and records from now on.
    pub(crate) fn start(&mut self, now: Nanos) {
        self.now = now;
        self.rings.status.is_live.store(true, Relaxed);
    }

    /// Returns whether the target's frames may arrive on the device of the port `device`.
    pub(crate) fn watches(&self, device: PortId) -> bool {
        self.devices.contains(&device)
    }

    /// Copies a received frame, before the stages change it.
    pub(crate) fn copy_received(&mut self, buffer: &mut impl Buffer) {
        let span = buffer.span();
        self.received.clear();
        self.received.extend_from_slice(buffer.room().get(span).unwrap_or_default());
        (self.loss, self.unclassified) = (None, None);
    }

    /// Records the frame that was last [copied](Self::copy_received), as received by the end `side`. `inner`
    /// is the part of it that classification had left, which for a subport is the subport's own frame.
    pub(crate) fn record_received(&mut self, side: Side, inner: Range<usize>) {
        let frame = match self.framings[side as usize] {
            Framing::Subport(_) => self.received.get(inner).unwrap_or_default(),
            Framing::Device | Framing::Core => &self.received,
        };
        let record = Record { loss: self.loss, ..self.record(side, false, frame) };
        self.rings.push(record, frame);
    }

    fn record(&self, side: Side, is_outbound: bool, frame: &[u8]) -> Record {
        let is_core_side = self.framings[side as usize] == Framing::Core;
        Record { time: self.now, side, is_core_side, is_outbound, len: frame.len(), loss: None }
    }

    /// Returns the record of a finished packet and the part of it to show, if the packet is the target's.
    fn outbound<'a>(
        &self,
        device: PortId,
        buffer: &'a mut impl Buffer,
        stats: &TxStats,
    ) -> Option<(Record, &'a [u8])> {
        let side = match self.target {
            CaptureTarget::Port(port) => (port == device || port == stats.port).then_some(Side::A)?,
            CaptureTarget::CrossConnect(_) if stats.stats == StatsIndex::NONE => self.control_side?,
            CaptureTarget::CrossConnect(xc) => {
                Some(stats.stats.direction()).filter(|direction| direction.xc == xc)?.from.opposite()
            }
        };
        // A packet without a length was dropped before it got its headers.
        if stats.port_len == 0 {
            return None;
        }
        let span = buffer.span();
        let mut frame = buffer.room().get(span)?;
        if let Framing::Subport(overhead) = self.framings[side as usize] {
            frame = frame.get(overhead..)?.get(..stats.port_len.into())?;
        }
        Some((self.record(side, true, frame), frame))
    }

    /// Records a finished packet that is dropped before it is offered to a device.
    pub(crate) fn record_unsent(&mut self, buffer: &mut impl Buffer, stats: &TxStats, reason: DropReason) {
        if let Some((record, frame)) = self.outbound(stats.port, buffer, stats) {
            self.rings.push(Record { loss: Some(Loss::Frame(reason)), ..record }, frame);
        }
    }

    /// Copies the target's packets among those about to be offered to a device. The copies are needed because
    /// the device keeps the buffers that it takes, and only afterwards is it known which those are.
    #[cold]
    pub(crate) fn before_transmit(
        &mut self,
        device: PortId,
        packets: &mut [impl Buffer],
        stats: impl Iterator<Item = TxStats>,
    ) {
        for (position, (buffer, stats)) in packets.iter_mut().zip(stats).enumerate() {
            let Some((record, frame)) = self.outbound(device, buffer, &stats) else { continue };
            let kept = &frame[..frame.len().min(self.rings.snap_len)];
            if self.offered_octets.len() + kept.len() > OFFERED_OCTETS {
                self.rings.status.lost.add(1);
            } else {
                self.offered_octets.extend_from_slice(kept);
                self.offered.push((position, record));
            }
        }
    }

    /// Records the packets that were offered to a device, now that it has taken the first `taken` of them.
    #[cold]
    pub(crate) fn after_transmit(&mut self, taken: usize) {
        let mut rest = &self.offered_octets[..];
        for (position, record) in self.offered.drain(..) {
            let frame;
            (frame, rest) = rest.split_at(record.len.min(self.rings.snap_len));
            let loss = (position >= taken).then_some(Loss::Frame(DropReason::QueueFull));
            self.rings.push(Record { loss, ..record }, frame);
        }
        self.offered_octets.clear();
    }
}

/// The reading end of one worker's capture. [`Op::start_capture`](crate::Op::start_capture) makes it.
pub struct CaptureReader {
    records: Consumer<Record>,
    octets: Consumer<u8>,
    snap_len: usize,
    status: Arc<Status>,
}

impl CaptureReader {
    /// Returns whether the worker has begun to record.
    pub fn is_live(&self) -> bool {
        self.status.is_live.load(Relaxed)
    }

    /// Returns how many records were lost because the rings were full.
    pub fn lost(&self) -> u64 {
        self.status.lost.get()
    }

    /// Takes the records that are waiting now, each with its frame.
    pub fn drain(&mut self) -> impl Iterator<Item = (Record, Vec<u8>)> {
        (0..self.records.slots()).map_while(move |_| {
            let record = self.records.pop().ok()?;
            let mut frame = vec![0; record.len.min(self.snap_len)];
            self.octets.read_exact(&mut frame).ok()?;
            Some((record, frame))
        })
    }
}
