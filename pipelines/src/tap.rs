//! A capture's ends: each worker copies frames into rings of its own, and one reader empties them.
//!
//! The rings hold copies, never buffers, and a worker that finds them full only counts the record as lost.

use std::io::{Read, Write};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use fwd_core::DropReason;
use fwd_core::config::{Binding, Config, Role};
use fwd_core::pw_state::Nanos;
use rtrb::{Consumer, Producer, RingBuffer};

use crate::counters::Counter;
use crate::output::Receipt;
use crate::replacement::Part;
use crate::sizing::MAX_PIECES;
use crate::tables::via_overhead;
use crate::{Buffer, Direction, Replacement};

const RING_RECORDS: usize = 16_384;
const RING_OCTETS: usize = 4 << 20;
/// For the frames of one transmission, until the device has taken or refused them.
const LEAVING_OCTETS: usize = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tapped {
    Port(usize),
    Pseudowire(usize),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Loss {
    Frame(DropReason),
    /// This cell or fragment showed that a frame in pieces is lost.
    Assembly(DropReason),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Record {
    /// Of its burst.
    pub time: Nanos,
    /// Of a pseudowire: on its core side, not its circuit's.
    pub is_core_side: bool,
    pub is_outbound: bool,
    /// Before the snap length cut it.
    pub len: usize,
    pub loss: Option<Loss>,
    /// A core packet's pseudowire, and where its label is.
    label: Option<(u32, u16)>,
}

#[derive(Default)]
struct Status {
    is_live: AtomicBool,
    lost: Counter,
}

/// One worker's end.
pub(crate) struct Tap {
    pub(crate) tapped: Tapped,
    /// The port, or the pseudowire's circuit port, and the device that carries it.
    port: usize,
    device: usize,
    /// The headers that a `via` port's device adds.
    overhead: usize,
    cores: Box<[usize]>,
    sink: Sink,
    pub(crate) now: Nanos,
    /// The frame in hand as it came, and what the stages have since said of it.
    received: Vec<u8>,
    pub(crate) loss: Option<Loss>,
    pub(crate) diverted: Option<Range<usize>>,
    /// The control message now being sent is the pseudowire's.
    pub(crate) claims_control: bool,
    /// Each with its place in the outbox.
    leaving: Vec<(usize, Record)>,
    leaving_octets: Vec<u8>,
}

struct Sink {
    records: Producer<Record>,
    octets: Producer<u8>,
    snap_len: usize,
    only_drops: bool,
    status: Arc<Status>,
}

impl Sink {
    fn put(&mut self, record: Record, frame: &[u8]) {
        if self.only_drops && record.loss.is_none() {
            return;
        }
        let kept = &frame[..frame.len().min(self.snap_len)];
        let has_room = !self.records.is_full() && self.octets.slots() >= kept.len();
        if !(has_room && self.octets.write_all(kept).is_ok() && self.records.push(record).is_ok()) {
            self.status.lost.add(1);
        }
    }
}

impl Tap {
    pub(crate) fn go_live(&mut self, now: Nanos) {
        self.now = now;
        self.sink.status.is_live.store(true, Relaxed);
    }

    /// Whether frames of interest may come from this port's device.
    pub(crate) fn watches(&self, device: usize) -> bool {
        device == self.device || self.cores.contains(&device)
    }

    /// Whether the port's own frames lie inside those of its device.
    fn is_via(&self) -> bool {
        self.port != self.device
    }

    /// Keeps a copy of a frame that the stages are about to change.
    pub(crate) fn hold(&mut self, buffer: &mut impl Buffer) {
        let span = buffer.span();
        self.received.clear();
        self.received.extend_from_slice(buffer.room().get(span).unwrap_or_default());
        (self.loss, self.diverted) = (None, None);
    }

    /// Records the frame that is held. `inner` is the part of it that classification has left.
    pub(crate) fn record_held(&mut self, inner: Range<usize>, from_core_for: Option<usize>) {
        let is_inner = self.is_via() && from_core_for.is_none();
        let frame =
            if is_inner { self.received.get(inner.clone()).unwrap_or_default() } else { &self.received };
        let record = Record {
            time: self.now,
            is_core_side: from_core_for.is_some() && matches!(self.tapped, Tapped::Pseudowire(_)),
            is_outbound: false,
            len: frame.len(),
            loss: self.loss,
            label: from_core_for.map(|slot| (slot as u32, inner.start as u16)),
        };
        self.sink.put(record, frame);
    }

    /// The record of a finished packet and the part of it to show, if it is of interest.
    fn outbound<'a>(
        &self,
        device: usize,
        buffer: &'a mut impl Buffer,
        receipt: &Receipt,
    ) -> Option<(Record, &'a [u8])> {
        let (is_wanted, is_core_side) = match self.tapped {
            Tapped::Port(port) => (port == device || port == receipt.port.into(), false),
            Tapped::Pseudowire(_) if self.claims_control => (true, true),
            Tapped::Pseudowire(slot) => {
                (receipt.account.slot() == slot, receipt.account.direction() == Direction::Encap)
            }
        };
        // One without a length never got its headers.
        if !is_wanted || receipt.port_len == 0 {
            return None;
        }
        let span = buffer.span();
        let mut frame = buffer.room().get(span)?;
        if self.is_via() && !is_core_side {
            frame = frame.get(self.overhead..)?.get(..receipt.port_len.into())?;
        }
        let (time, len) = (self.now, frame.len());
        Some((Record { time, is_core_side, is_outbound: true, len, loss: None, label: None }, frame))
    }

    /// A finished packet that a queue had no room for, or that has nowhere to go.
    pub(crate) fn record_refused(&mut self, buffer: &mut impl Buffer, receipt: &Receipt, reason: DropReason) {
        if let Some((record, frame)) = self.outbound(receipt.port.into(), buffer, receipt) {
            self.sink.put(Record { loss: Some(Loss::Frame(reason)), ..record }, frame);
        }
    }

    /// Copies what is about to be offered to a device, which keeps the buffers that it takes.
    #[cold]
    pub(crate) fn before_transmit(
        &mut self,
        device: usize,
        packets: &mut [impl Buffer],
        receipts: &[Receipt],
    ) {
        for (position, (buffer, receipt)) in packets.iter_mut().zip(receipts).enumerate() {
            let Some((record, frame)) = self.outbound(device, buffer, receipt) else { continue };
            let kept = &frame[..frame.len().min(self.sink.snap_len)];
            if self.leaving_octets.len() + kept.len() > LEAVING_OCTETS {
                self.sink.status.lost.add(1);
            } else {
                self.leaving_octets.extend_from_slice(kept);
                self.leaving.push((position, record));
            }
        }
    }

    #[cold]
    pub(crate) fn after_transmit(&mut self, taken: usize) {
        let mut rest = &self.leaving_octets[..];
        for (position, record) in self.leaving.drain(..) {
            let frame;
            (frame, rest) = rest.split_at(record.len.min(self.sink.snap_len));
            let loss = (position >= taken).then_some(Loss::Frame(DropReason::QueueFull));
            self.sink.put(Record { loss, ..record }, frame);
        }
        self.leaving_octets.clear();
    }
}

/// The reader's end of one worker's tap.
pub struct TapReader {
    records: Consumer<Record>,
    octets: Consumer<u8>,
    snap_len: usize,
    status: Arc<Status>,
}

impl TapReader {
    /// With the tap itself, for one worker. It takes the place of any other.
    pub fn new<B>(
        config: &Config,
        tapped: Tapped,
        snap_len: usize,
        only_drops: bool,
    ) -> (Self, Replacement<B>) {
        let (port, has_core_side) = match tapped {
            Tapped::Port(port) => (port, false),
            Tapped::Pseudowire(slot) => (config.pseudowires[slot].port, true),
        };
        let (record_sink, records) = RingBuffer::new(RING_RECORDS);
        let (octet_sink, octets) = RingBuffer::new(RING_OCTETS);
        let status = Arc::<Status>::default();
        let is_core = |&port: &usize| has_core_side && config.ports[port].role == Role::Core;
        let tap = Tap {
            tapped,
            port,
            device: config.device_of(port),
            overhead: config.ports[port].via().map_or(0, |via| via_overhead(config, via)),
            cores: (0..config.ports.len()).filter(is_core).collect(),
            sink: Sink {
                records: record_sink,
                octets: octet_sink,
                snap_len,
                only_drops,
                status: status.clone(),
            },
            now: 0,
            received: Vec::with_capacity(u16::MAX.into()),
            loss: None,
            diverted: None,
            claims_control: false,
            leaving: Vec::with_capacity(MAX_PIECES),
            leaving_octets: Vec::with_capacity(LEAVING_OCTETS),
        };
        (Self { records, octets, snap_len, status }, Replacement(Box::new(Part::Tap(Some(Box::new(tap))))))
    }

    /// Takes a worker's tap away.
    pub fn removal<B>() -> Replacement<B> {
        Replacement(Box::new(Part::Tap(None)))
    }

    /// Whether the worker has taken its tap.
    pub fn is_live(&self) -> bool {
        self.status.is_live.load(Relaxed)
    }

    /// The records that there was no room for.
    pub fn lost(&self) -> u64 {
        self.status.lost.get()
    }

    /// The records that wait now, with their frames.
    pub fn take(&mut self, config: &Config) -> impl Iterator<Item = (Record, Vec<u8>)> {
        (0..self.records.slots()).map_while(move |_| {
            let record = self.records.pop().ok()?;
            let mut frame = vec![0; record.len.min(self.snap_len)];
            self.octets.read_exact(&mut frame).ok()?;
            restore_session(config, &record, &mut frame);
            Some((record, frame))
        })
    }
}

/// Classification has written a label over the end of an L2TPv3 session header, having checked that it is ours.
fn restore_session(config: &Config, record: &Record, frame: &mut [u8]) {
    let Some((slot, at)) = record.label else { return };
    if let Some(Binding::L2tp(session)) = config.pseudowires.get(slot as usize).map(|pw| &pw.binding) {
        let original =
            session.local_cookie.last_chunk().copied().unwrap_or(session.local_session.to_be_bytes());
        frame.iter_mut().skip(at.into()).zip(original).for_each(|(octet, was)| *octet = was);
    }
}
