//! A packet that has all its headers, and what it will add to the counters.
//!
//! A frame counts as forwarded only once a device has taken it. By then the buffer is gone, so everything
//! that the counters need is noted beforehand in a [`TxStats`].

use fwd_core::Marks;
use fwd_core::model::PortId;
use fwd_core::payload::{Assembly, Payload};

use crate::buffer::Buffer;
use crate::counters::StatsIndex;
use crate::packet::Packet;

/// What one packet carries for a cross-connect.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Carried {
    /// The direction that counts the packet.
    pub(crate) stats: StatsIndex,
    /// The number of the customer's frames in the packet. Of a frame that leaves in several pieces, only the
    /// last piece counts.
    pub(crate) frames: u16,
    pub(crate) payload_len: u16,
    pub(crate) marks: Marks,
}

impl Carried {
    /// A control message carries nothing for any cross-connect.
    pub(crate) const CONTROL: Self = Self::new(StatsIndex::NONE, 0, 0, Marks::NONE);

    #[inline(always)]
    pub(crate) const fn new(stats: StatsIndex, frames: u16, payload_len: usize, marks: Marks) -> Self {
        Self { stats, frames, payload_len: payload_len as u16, marks }
    }

    /// Returns what one piece of this frame carries: all of the frame if it is the last piece, and else
    /// nothing.
    pub(crate) fn for_piece(self, is_last: bool) -> Self {
        if is_last { self } else { Self::new(self.stats, 0, 0, Marks::NONE) }
    }
}

/// The first four fields are those of [`Carried`].
#[derive(Clone, Copy, Debug)]
pub(crate) struct TxStats {
    pub(crate) stats: StatsIndex,
    pub(crate) frames: u16,
    pub(crate) payload_len: u16,
    pub(crate) marks: Marks,
    /// The port that the packet leaves by, and its length as a frame of that port.
    pub(crate) port: PortId,
    pub(crate) port_len: u16,
    /// The packet's length on the device. For a subport, that includes the outer headers.
    pub(crate) device_len: u16,
}

impl TxStats {
    #[inline(always)]
    pub(crate) fn new(carried: Carried, port: PortId, port_len: usize, device_len: usize) -> Self {
        let Carried { stats, frames, payload_len, marks } = carried;
        Self {
            stats,
            frames,
            payload_len,
            marks,
            port,
            port_len: port_len as u16,
            device_len: device_len as u16,
        }
    }
}

pub(crate) struct TxPacket<B> {
    pub(crate) buffer: B,
    pub(crate) stats: TxStats,
}

impl<B: Buffer> TxPacket<B> {
    #[inline(always)]
    pub(crate) fn new(packet: Packet<B>, carried: Carried, port: PortId, port_len: usize) -> Self {
        Self { stats: TxStats::new(carried, port, port_len, packet.len()), buffer: packet.into_buffer() }
    }
}

/// Returns how many of the customer's frames a payload of `len` octets counts as. Each relayed cell is one.
#[inline(always)]
pub(crate) fn frames_in<P: Payload>(len: usize) -> u16 {
    match P::SPEC.assembly {
        Assembly::Packed(cell_len) if len.is_multiple_of(cell_len) => (len / cell_len) as u16,
        _ => 1,
    }
}
