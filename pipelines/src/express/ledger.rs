//! What the lane knows of each packet, from its arrival until its device has taken it.

use std::ops::Range;

use fwd_core::{DropReason, Marks};

use crate::counters::Account;
use crate::output::{Parcel, Receipt};
use crate::stages::Context;
use crate::{BURST, Direction, Io, MARGIN, PortCounters};

/// A column for each fact, so that the loops carry no running totals, and sums become vector code.
pub(crate) struct Ledger {
    received: [u16; BURST],
    /// Only of those that come by a `via` port: that port.
    origins: [u16; BURST],
    slots: [u32; BURST],
    /// The part of the frame that is the pseudowire's business.
    offsets: [u8; BURST],
    lengths: [u16; BURST],
    payloads: [u16; BURST],
    marks: [Marks; BURST],
    ports: [u16; BURST],
    /// Only of those that leave by a `via` port: their lengths there.
    carried: [u16; BURST],
    /// As the device gets them.
    sent: [u16; BURST],
    /// With their positions.
    dropped: Vec<(usize, DropReason)>,
}

/// One packet's place in the ledger. It means nothing until the lane moves on.
pub(crate) struct Row<'a> {
    ledger: &'a mut Ledger,
    position: usize,
}

impl Row<'_> {
    #[inline(always)]
    pub(super) fn arrives(&mut self, len: usize) {
        self.ledger.received[self.position] = len as u16;
    }

    #[inline(always)]
    pub(super) fn comes_by(&mut self, via_port: u16) {
        self.ledger.origins[self.position] = via_port;
    }

    #[inline(always)]
    pub(super) fn belongs_to(&mut self, slot: usize, offset: usize, len: usize) {
        debug_assert!(offset < Ledger::OFFSETS);
        self.ledger.slots[self.position] = slot as u32;
        self.ledger.offsets[self.position] = offset as u8;
        self.ledger.lengths[self.position] = len as u16;
    }

    /// Where the pseudowire's part starts in the window, and its length.
    #[inline(always)]
    pub(crate) fn part(&self) -> (usize, usize) {
        let offset = usize::from(self.ledger.offsets[self.position]) % Ledger::OFFSETS;
        (MARGIN + offset, self.ledger.lengths[self.position].into())
    }

    #[inline(always)]
    pub(crate) fn slot(&self) -> usize {
        self.ledger.slots[self.position] as usize
    }

    #[inline(always)]
    pub(crate) fn carries(&mut self, payload_len: usize, marks: Marks) {
        self.ledger.payloads[self.position] = payload_len as u16;
        self.ledger.marks[self.position] = marks;
    }

    #[inline(always)]
    pub(crate) fn leaves_by(&mut self, port: u16) {
        self.ledger.ports[self.position] = port;
    }

    #[inline(always)]
    pub(crate) fn is_carried(&mut self, len: usize) {
        self.ledger.carried[self.position] = len as u16;
    }

    #[inline(always)]
    pub(super) fn is_sent(&mut self, len: usize) {
        self.ledger.sent[self.position] = len as u16;
    }

    #[inline(always)]
    pub(super) fn is_dropped(&mut self, reason: DropReason) {
        self.ledger.note_drop(self.position, reason);
    }
}

impl Ledger {
    /// The pseudowire's part starts within this many octets, which keeps every header inside the window.
    pub(super) const OFFSETS: usize = 64;

    pub(crate) fn new() -> Box<Self> {
        Box::new(Self {
            received: [0; BURST],
            origins: [0; BURST],
            slots: [0; BURST],
            offsets: [0; BURST],
            lengths: [0; BURST],
            payloads: [0; BURST],
            marks: [Marks::NONE; BURST],
            ports: [0; BURST],
            carried: [0; BURST],
            sent: [0; BURST],
            dropped: Vec::with_capacity(BURST),
        })
    }

    #[inline(always)]
    pub(super) fn row(&mut self, position: usize) -> Row<'_> {
        Row { ledger: self, position }
    }

    #[cold]
    #[inline(never)]
    fn note_drop(&mut self, position: usize, reason: DropReason) {
        self.dropped.push((position, reason));
    }

    #[inline(always)]
    pub(super) fn slots(&self, positions: Range<usize>) -> impl Iterator<Item = usize> {
        self.slots[positions].iter().map(|&slot| slot as usize)
    }

    /// Counts the first `packets` as received by a device.
    pub(crate) fn count_received(&self, packets: usize, device: &PortCounters) {
        device.rx.add(packets, sum(&self.received[..packets]));
    }

    /// Counts them as received by their `via` ports too.
    pub(crate) fn count_carried_in(&self, packets: usize, ports: &[PortCounters]) {
        let (origins, lengths) = (&self.origins[..packets], &self.lengths[..packets]);
        match common(origins) {
            Some(port) => ports[usize::from(port)].rx.add(packets, sum(lengths)),
            None => origins
                .iter()
                .zip(lengths)
                .for_each(|(&port, &len)| ports[usize::from(port)].rx.add(1, len.into())),
        }
    }

    /// Moves the first `packets` of the burst to their devices.
    #[inline(never)]
    pub(crate) fn dispatch<I: Io>(
        &mut self,
        (packets, direction): (usize, Direction),
        burst: &mut Vec<I::Buffer>,
        cx: &mut Context<I>,
    ) {
        let is_one_batch = packets == burst.len() && self.dropped.is_empty();
        if let Some(port) = common(&self.ports[..packets]).filter(|_| is_one_batch)
            && cx.out.transmit_now(cx.exits.device(port), burst)
        {
            let (taken, device) = (packets - burst.len(), cx.exits.device(port));
            self.count(taken, direction, [port, device], cx);
            for (position, buffer) in (taken..).zip(burst.drain(..)) {
                let receipt = self.receipt(position, direction, device);
                cx.out.refuse(Parcel { buffer, receipt }, DropReason::QueueFull);
            }
        } else {
            self.post(burst.drain(..packets), direction, cx);
        }
    }

    /// Counts the first `packets`, which have all left by one port.
    fn count<I: Io>(&self, packets: usize, direction: Direction, [port, device]: [u16; 2], cx: &Context<I>) {
        let forwarded = cx.out.shared.forwarded(direction);
        for ((&slot, &len), &marks) in self.slots[..packets].iter().zip(&self.payloads).zip(&self.marks) {
            forwarded[slot as usize].add(1, len, marks);
        }
        cx.out.port(device.into()).tx.add(packets, sum(&self.sent[..packets]));
        if port != device {
            cx.out.port(port.into()).tx.add(packets, sum(&self.carried[..packets]));
        }
    }

    /// Puts each packet in the outbox of its own device, or drops it.
    fn post<I: Io>(
        &mut self,
        buffers: impl Iterator<Item = I::Buffer>,
        direction: Direction,
        cx: &mut Context<I>,
    ) {
        let mut dropped = self.dropped.iter().peekable();
        for (position, buffer) in (0..BURST).zip(buffers) {
            if let Some(&(_, reason)) = dropped.next_if(|(at, _)| *at == position) {
                let account = Account::new(self.slots[position] as usize, direction);
                cx.out.drop_frames(account, reason, 1, buffer);
            } else {
                let device = cx.exits.device(self.ports[position]);
                cx.out.send(device, Parcel { buffer, receipt: self.receipt(position, direction, device) });
            }
        }
        self.dropped.clear();
    }

    #[inline(always)]
    fn receipt(&self, at: usize, direction: Direction, device: u16) -> Receipt {
        let account = Account::new(self.slots[at] as usize, direction);
        let (port, sent) = (self.ports[at], self.sent[at]);
        let port_len = if port == device { sent } else { self.carried[at] };
        let receipt = Receipt::new(account, 1, self.payloads[at].into(), self.marks[at]);
        receipt.leaving(port, port_len.into(), sent.into())
    }
}

/// The port that they all name.
fn common(ports: &[u16]) -> Option<u16> {
    let first = *ports.first()?;
    (ports.iter().fold(0, |differ, port| differ | port ^ first) == 0).then_some(first)
}

fn sum(lengths: &[u16]) -> usize {
    lengths.iter().map(|&len| u32::from(len)).sum::<u32>() as usize
}
