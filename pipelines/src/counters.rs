//! Counters. Each has one writer, so adding is a load and a store; readers sum them.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use fwd_core::{DropReason, Marks};

const REASONS: usize = DropReason::ALL.len();

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// From the circuit to the core.
    Encap,
    Decap,
}

/// Names one direction of one pseudowire.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Account(u32);

impl Account {
    /// For packets that belong to no pseudowire.
    pub(crate) const NONE: Self = Self(u32::MAX);

    #[inline(always)]
    pub(crate) fn new(slot: usize, direction: Direction) -> Self {
        Self(slot as u32 * 2 + direction as u32)
    }

    #[inline(always)]
    pub(crate) fn index(self) -> usize {
        self.0 as usize
    }

    #[inline(always)]
    pub(crate) fn slot(self) -> usize {
        self.index() / 2
    }

    #[inline(always)]
    pub(crate) fn direction(self) -> Direction {
        if self.index() % 2 == Direction::Encap as usize { Direction::Encap } else { Direction::Decap }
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

/// All that a forwarded frame touches: one cache line for each direction.
#[derive(Debug, Default)]
#[repr(align(64))]
pub(crate) struct Forwarded {
    /// Frames by their BECN and FECN bits, so that one addition counts all three.
    frames: [Counter; 4],
    de: Counter,
    bytes: Counter,
    pub(crate) green: Counter,
    pub(crate) yellow: Counter,
}

impl Forwarded {
    pub(crate) fn clear(&self) {
        let Self { frames, de, bytes, green, yellow } = self;
        clear(frames.iter().chain([de, bytes, green, yellow]));
    }

    #[inline(always)]
    pub(crate) fn add(&self, frames: u16, bytes: u16, marks: Marks) {
        const { assert!(Marks::BECN.bits() == 4 && Marks::FECN.bits() == 8) };
        self.frames[usize::from(marks.bits() >> 2 & 3)].add(frames.into());
        self.de.add(marks.has(Marks::DE).into());
        self.bytes.add(bytes.into());
    }
}

/// The rarer counters of one direction.
#[derive(Debug, Default)]
pub(crate) struct Incidents {
    pub(crate) drops: Drops,
    /// The cells of one packet differ in their marks, so these are counted as they are packed.
    pub(crate) packed_de: Counter,
    pub(crate) packed_fecn: Counter,
    pub(crate) sequence_lost: Counter,
    pub(crate) unexpected_sequence: Counter,
    pub(crate) halts: Counter,
}

impl Incidents {
    pub(crate) fn clear(&self) {
        let Self { drops, packed_de, packed_fecn, sequence_lost, unexpected_sequence, halts } = self;
        clear(drops.0.iter().chain([packed_de, packed_fecn, sequence_lost, unexpected_sequence, halts]));
    }
}

/// One direction of a pseudowire, as it is now.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct PwTotals {
    pub packets: u64,
    pub bytes: u64,
    pub de: u64,
    pub fecn: u64,
    pub becn: u64,
    /// Frames that the policer found within Bc, and within Be.
    pub green: u64,
    pub yellow: u64,
    pub sequence_lost: u64,
    pub unexpected_sequence: u64,
    pub halts: u64,
    drops: [u64; REASONS],
}

impl PwTotals {
    pub(crate) fn read(forwarded: &Forwarded, incidents: &Incidents) -> Self {
        let [neither, becn, fecn, both] = forwarded.frames.each_ref().map(Counter::get);
        let mut drops = [0; REASONS];
        incidents.drops.add_to(&mut drops);
        Self {
            packets: neither + becn + fecn + both,
            bytes: forwarded.bytes.get(),
            de: forwarded.de.get() + incidents.packed_de.get(),
            fecn: fecn + both + incidents.packed_fecn.get(),
            becn: becn + both,
            green: forwarded.green.get(),
            yellow: forwarded.yellow.get(),
            sequence_lost: incidents.sequence_lost.get(),
            unexpected_sequence: incidents.unexpected_sequence.get(),
            halts: incidents.halts.get(),
            drops,
        }
    }

    /// The reasons that have occurred, with their counts.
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

/// What one thread has counted on one port.
#[derive(Debug, Default)]
#[repr(align(64))]
pub struct PortCounters {
    pub(crate) rx: Traffic,
    pub(crate) tx: Traffic,
    pub(crate) control: Counter,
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

    /// Counts a frame that a device received and could not pass on.
    pub fn count_refused(&self, reason: DropReason) {
        self.rx.add(1, 0);
        self.drops.add(reason, 1);
    }

    /// Counts a frame that did not leave, and is in no pseudowire's drops.
    pub fn count_unsent(&self) {
        self.unsent.add(1);
    }
}

/// A port, as it is now.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct PortTotals {
    pub rx_packets: u64,
    pub rx_bytes: u64,
    pub tx_packets: u64,
    pub tx_bytes: u64,
    pub control: u64,
    pub unsent: u64,
    /// Waiting in the shaper.
    pub queued_packets: u64,
    pub queued_bytes: u64,
    drops: [u64; REASONS],
}

impl PortTotals {
    pub(crate) fn with(mut self, counters: &PortCounters) -> Self {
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

    /// The reasons that have occurred, with their counts.
    pub fn drops(&self) -> impl Iterator<Item = (DropReason, u64)> + use<> {
        occurred(self.drops)
    }
}
