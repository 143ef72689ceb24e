//! The counters of each direction of each cross-connect, and of each port.
//!
//! Every counter has one writer, so adding to it is a plain load and store, with no locked instruction. A
//! direction's counters are written by the worker that owns it. A port has a set of counters for each thread,
//! and a reader adds those up.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use fwd_core::DropReason;
use fwd_core::model::{DirectionId, Id, Side, XcId};

const REASONS: usize = DropReason::ALL.len();

/// The index of one direction's counters.
///
/// The counters lie in blocks: those from end `a` of 64 cross-connects, then those from end `b` of the same
/// ones. Traffic in one direction then fills whole pages, and two workers seldom write to adjacent cache
/// lines.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct StatsIndex(u32);

impl StatsIndex {
    /// Control messages have this index, which no direction has.
    pub(crate) const NONE: Self = Self(u32::MAX);
    const BLOCK: usize = 64;

    pub(crate) fn of(direction: DirectionId) -> Self {
        let (block, offset) = (direction.xc.index() / Self::BLOCK, direction.xc.index() % Self::BLOCK);
        Self::new((2 * block + direction.from as usize) * Self::BLOCK + offset)
    }

    /// Returns how many indices `cross_connects` cross-connects need.
    pub(crate) fn count_for(cross_connects: usize) -> usize {
        2 * cross_connects.next_multiple_of(Self::BLOCK)
    }

    #[inline(always)]
    pub(crate) fn direction(self) -> DirectionId {
        let (block, offset) = (self.index() / Self::BLOCK, self.index() % Self::BLOCK);
        XcId::new(block / 2 * Self::BLOCK + offset).from(Side::BOTH[block % 2])
    }
}

impl Id for StatsIndex {
    #[inline(always)]
    fn new(index: usize) -> Self {
        Self(index as u32)
    }

    #[inline(always)]
    fn index(self) -> usize {
        self.0 as usize
    }
}

#[derive(Debug, Default)]
pub(crate) struct Counter(AtomicU64);

impl Counter {
    #[inline(always)]
    pub(crate) fn add(&self, amount: u64) {
        self.set(self.get().wrapping_add(amount));
    }

    #[inline(always)]
    pub(crate) fn set(&self, value: u64) {
        self.0.store(value, Relaxed);
    }

    #[inline(always)]
    pub(crate) fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

fn clear<'a>(counters: impl IntoIterator<Item = &'a Counter>) {
    counters.into_iter().for_each(|counter| counter.set(0));
}

#[derive(Debug, Default)]
pub(crate) struct Drops([Counter; REASONS]);

impl Drops {
    pub(crate) fn add(&self, reason: DropReason, frames: u64) {
        self.0[reason as usize].add(frames);
    }

    fn add_to(&self, totals: &mut [u64; REASONS]) {
        totals.iter_mut().zip(&self.0).for_each(|(total, counter)| *total += counter.get());
    }
}

/// The counters of one direction that every forwarded frame adds to. They fill one cache line.
#[derive(Debug, Default)]
#[repr(align(64))]
pub(crate) struct ForwardCounters {
    /// The frames with neither congestion bit, with BECN, with FECN and with both. One addition thus counts a
    /// frame and both of its bits.
    frames: [Counter; 4],
    de: Counter,
    bytes: Counter,
    /// The frames that the policer found green, and those that it found yellow.
    pub(crate) metered: [Counter; 2],
}

impl ForwardCounters {
    pub(crate) fn clear(&self) {
        let Self { frames, de, bytes, metered: [green, yellow] } = self;
        clear(frames.iter().chain([de, bytes, green, yellow]));
    }

    /// `congestion` has BECN in its lowest bit and FECN in the next, and `de` is 0 or 1.
    #[inline(always)]
    pub(crate) fn add(&self, frames: u16, bytes: u16, congestion: u8, de: u8) {
        self.frames[usize::from(congestion % 4)].add(frames.into());
        self.de.add(de.into());
        self.bytes.add(bytes.into());
    }
}

/// The counters of one direction that are seldom written: its drops and its other errors.
#[derive(Debug, Default)]
pub(crate) struct ErrorCounters {
    pub(crate) drops: Drops,
    /// Relayed cells with CLP and with EFCI. The cells of one packet may differ in these bits, so they are
    /// counted when a cell is packed, and not when the packet is sent.
    pub(crate) packed_de: Counter,
    pub(crate) packed_fecn: Counter,
    pub(crate) sequence_lost: Counter,
    pub(crate) unexpected_sequence: Counter,
    pub(crate) halts: Counter,
}

impl ErrorCounters {
    pub(crate) fn clear(&self) {
        let Self { drops, packed_de, packed_fecn, sequence_lost, unexpected_sequence, halts } = self;
        clear(drops.0.iter().chain([packed_de, packed_fecn, sequence_lost, unexpected_sequence, halts]));
    }
}

/// A snapshot of the counters of one direction of a cross-connect.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct DirectionTotals {
    /// The customer's frames that the outgoing device has taken, and the octets of their payloads.
    pub packets: u64,
    pub bytes: u64,
    pub de: u64,
    pub fecn: u64,
    pub becn: u64,
    /// The frames that the policer found within the committed burst, and within the excess burst.
    pub green: u64,
    pub yellow: u64,
    pub sequence_lost: u64,
    pub unexpected_sequence: u64,
    pub halts: u64,
    drops: [u64; REASONS],
}

impl DirectionTotals {
    pub(crate) fn read(forwarded: &ForwardCounters, errors: &ErrorCounters) -> Self {
        let [neither, becn, fecn, both] = forwarded.frames.each_ref().map(Counter::get);
        let mut drops = [0; REASONS];
        errors.drops.add_to(&mut drops);
        Self {
            packets: neither + becn + fecn + both,
            bytes: forwarded.bytes.get(),
            de: forwarded.de.get() + errors.packed_de.get(),
            fecn: fecn + both + errors.packed_fecn.get(),
            becn: becn + both,
            green: forwarded.metered[0].get(),
            yellow: forwarded.metered[1].get(),
            sequence_lost: errors.sequence_lost.get(),
            unexpected_sequence: errors.unexpected_sequence.get(),
            halts: errors.halts.get(),
            drops,
        }
    }

    /// Returns each reason for which a frame has been dropped, with its count.
    pub fn drops(&self) -> impl Iterator<Item = (DropReason, u64)> + use<> {
        occurred(self.drops)
    }
}

fn occurred(drops: [u64; REASONS]) -> impl Iterator<Item = (DropReason, u64)> {
    DropReason::ALL.iter().copied().zip(drops).filter(|&(_, count)| count > 0)
}

#[derive(Debug, Default)]
pub(crate) struct Traffic {
    packets: Counter,
    bytes: Counter,
}

impl Traffic {
    pub(crate) fn packets(&self) -> u64 {
        self.packets.get()
    }

    #[inline(always)]
    pub(crate) fn add(&self, packets: usize, bytes: usize) {
        self.packets.add(packets as u64);
        self.bytes.add(bytes as u64);
    }
}

/// The counters that one thread keeps for one port.
#[derive(Debug, Default)]
#[repr(align(64))]
pub struct PortCounters {
    pub(crate) rx: Traffic,
    pub(crate) tx: Traffic,
    /// The received packets that were for the control plane or for Linux.
    pub(crate) control: Counter,
    /// What the port's shaper holds now. These two are gauges.
    pub(crate) queued_packets: Counter,
    pub(crate) queued_bytes: Counter,
    unsent: Counter,
    pub(crate) drops: Drops,
}

impl PortCounters {
    pub(crate) fn clear(&self) {
        let Self { rx, tx, control, queued_packets, queued_bytes, unsent, drops } = self;
        clear([&rx.packets, &rx.bytes, &tx.packets, &tx.bytes]);
        clear(drops.0.iter().chain([control, queued_packets, queued_bytes, unsent]));
    }

    /// Counts a frame that a device received, but dropped before any worker saw it.
    pub fn count_refused(&self, reason: DropReason) {
        self.rx.add(1, 0);
        self.drops.add(reason, 1);
    }

    /// Counts a frame that could not be sent, and that no cross-connect counts as a drop.
    pub fn count_unsent(&self) {
        self.unsent.add(1);
    }
}

/// A snapshot of a port's counters, added up over all threads.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct PortTotals {
    pub rx_packets: u64,
    pub rx_bytes: u64,
    pub tx_packets: u64,
    pub tx_bytes: u64,
    /// The received packets that were for the control plane or for Linux.
    pub control: u64,
    /// The frames that could not be sent, and that no cross-connect counts as drops.
    pub unsent: u64,
    /// What waits in the port's shaper now.
    pub queued_packets: u64,
    pub queued_bytes: u64,
    drops: [u64; REASONS],
}

impl PortTotals {
    pub(crate) fn plus(mut self, counters: &PortCounters) -> Self {
        self.rx_packets += counters.rx.packets.get();
        self.rx_bytes += counters.rx.bytes.get();
        self.tx_packets += counters.tx.packets.get();
        self.tx_bytes += counters.tx.bytes.get();
        self.control += counters.control.get();
        self.unsent += counters.unsent.get();
        self.queued_packets += counters.queued_packets.get();
        self.queued_bytes += counters.queued_bytes.get();
        counters.drops.add_to(&mut self.drops);
        self
    }

    /// Returns each reason for which a frame has been dropped, with its count.
    pub fn drops(&self) -> impl Iterator<Item = (DropReason, u64)> + use<> {
        occurred(self.drops)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_direction_has_an_index_of_its_own_within_the_count() {
        for direction in (0..2 * 130).map(DirectionId::new) {
            let index = StatsIndex::of(direction);
            assert_eq!(index.direction(), direction);
            assert!(index.index() < StatsIndex::count_for(direction.xc.index() + 1));
        }
    }
}
