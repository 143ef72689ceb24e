//! What a batch of finished packets will add to the counters, as four columns of words.
//!
//! The fast path fills these columns in for a vector. They are then copied to those of the device's transmit
//! buffer, and are counted once the device has taken the packets. Each packet's words hold a [`TxStats`]:
//!
//! ```text
//!           31                 16 15                  0
//!          +-------------------------------------------+
//! stats    |                   stats                   |
//!          +---------------------+---------------------+
//! lens     |      device_len     |     payload_len     |
//!          +---------------------+---------------------+
//! ports    |       port_len      |         port        |
//!          +----------+----------+---------------------+
//! marks    |    DE    |congestion|        frames       |
//!          +----------+----------+---------------------+
//! ```
//!
//! DE is 0 or 1, and congestion is the number that BECN and FECN form.

use fwd_core::Marks;
use fwd_core::lanes::{Lanes, Word};
use fwd_core::model::{Id, PortId};

use crate::counters::{ForwardCounters, PortCounters, StatsIndex};
use crate::tx_packet::TxStats;

#[repr(C, align(64))]
pub(crate) struct TxColumns<const N: usize> {
    pub(crate) stats: [u32; N],
    pub(crate) lens: [u32; N],
    pub(crate) ports: [u32; N],
    pub(crate) marks: [u32; N],
}

/// Returns the word of the `marks` column for `frames` frames with the bits of a [`Marks`].
#[inline(always)]
pub(crate) fn pack_marks<L: Lanes>(frames: u32, marks: Word<L>) -> Word<L> {
    const { assert!(Marks::DE.bits() == 2 && Marks::BECN.bits() == 4 && Marks::FECN.bits() == 8) };
    (marks & 2) << 23 | (marks & 0xc) << 14 | frames
}

impl<const N: usize> TxColumns<N> {
    pub(crate) fn new() -> Self {
        Self { stats: [0; N], lens: [0; N], ports: [0; N], marks: [0; N] }
    }

    #[inline(always)]
    pub(crate) fn get(&self, index: usize) -> TxStats {
        let (lens, ports, marks) = (self.lens[index], self.ports[index], self.marks[index]);
        TxStats {
            stats: StatsIndex::new(self.stats[index] as usize),
            frames: marks as u16,
            payload_len: lens as u16,
            marks: Marks::from_bits((marks >> 23 | marks >> 14 & 0xc) as u8),
            port: PortId::new(usize::from(ports as u16)),
            port_len: (ports >> 16) as u16,
            device_len: (lens >> 16) as u16,
        }
    }

    #[inline(always)]
    pub(crate) fn set(&mut self, index: usize, stats: TxStats) {
        self.stats[index] = stats.stats.index() as u32;
        self.lens[index] = u32::from(stats.device_len) << 16 | u32::from(stats.payload_len);
        self.ports[index] = u32::from(stats.port_len) << 16 | stats.port.index() as u32;
        self.marks[index] = pack_marks(stats.frames.into(), Word(u32::from(stats.marks.bits()))).0;
    }

    /// Overwrites the entry at `index` with the one at `position` of `other`.
    #[inline(always)]
    pub(crate) fn copy_one<const M: usize>(&mut self, index: usize, other: &TxColumns<M>, position: usize) {
        (self.stats[index], self.lens[index]) = (other.stats[position], other.lens[position]);
        (self.ports[index], self.marks[index]) = (other.ports[position], other.marks[position]);
    }

    /// Overwrites the entries from `index` on with all of `other`.
    #[inline(always)]
    pub(crate) fn copy_all<const M: usize>(&mut self, index: usize, other: &TxColumns<M>) {
        self.stats[index..][..M].copy_from_slice(&other.stats);
        self.lens[index..][..M].copy_from_slice(&other.lens);
        self.ports[index..][..M].copy_from_slice(&other.ports);
        self.marks[index..][..M].copy_from_slice(&other.marks);
    }

    /// Counts the first `count` packets, which the device of the port `device` has taken.
    #[inline(never)]
    pub(crate) fn count(
        &self,
        count: usize,
        device: PortId,
        forwarded: &[ForwardCounters],
        ports: &[PortCounters],
    ) {
        let count = count.min(N);
        let count_frames = |index: usize| {
            if let Some(counters) = forwarded.get(self.stats[index] as usize) {
                let [low, high, congestion, de] = self.marks[index].to_le_bytes();
                counters.add(u16::from_le_bytes([low, high]), self.lens[index] as u16, congestion, de);
            }
        };
        for first in (0..count / 4).map(|group| 4 * group) {
            (first..first + 4).for_each(count_frames);
        }
        (count / 4 * 4..count).for_each(count_frames);
        let (first, mut octets, mut port_octets, mut differences) = (self.ports[0] as u16, 0, 0, 0);
        for index in 0..count {
            (octets, port_octets) =
                (octets + (self.lens[index] >> 16), port_octets + (self.ports[index] >> 16));
            differences |= self.ports[index] ^ u32::from(first);
        }
        ports[device.index()].tx.add(count, octets as usize);
        if differences as u16 != 0 {
            self.count_on_subports(count, device, ports);
        } else if usize::from(first) != device.index() {
            ports[usize::from(first)].tx.add(count, port_octets as usize);
        }
    }

    /// Whether a packet is of a subport may be unpredictable. So each is counted on its port without a
    /// branch, and those of the device's own port on counters that nobody reads.
    #[inline(always)]
    fn count_on_subports(&self, count: usize, device: PortId, ports: &[PortCounters]) {
        let unread = PortCounters::default();
        for &word in &self.ports[..count] {
            let port = usize::from(word as u16);
            let counters = std::hint::select_unpredictable(port == device.index(), &unread, &ports[port]);
            counters.tx.add(1, (word >> 16) as usize);
        }
    }
}
