//! A frame of the benchmark, with the fields whose values cannot be known when it is built.
//!
//! `traffic` makes the frames. `verify` compares every other bit, and holds these fields to their rules.

#[derive(Clone)]
pub(super) struct Frame {
    /// The frame's octets, in which the fields of `layout` are zero.
    pub(super) octets: Vec<u8>,
    /// The index of the frame's pseudowire. Frames keep their order only within a pseudowire.
    pub(super) pseudowire: usize,
    pub(super) layout: Layout,
    /// Frames of the same flow must have the same value in [`Layout::chosen`].
    pub(super) flow: usize,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(super) struct Layout {
    /// The sequence number. It counts up from the field's least value, and wraps round to that.
    pub(super) sequence: Option<Field>,
    /// A field whose value the forwarder chooses, such as a flow label.
    pub(super) chosen: Option<Field>,
}

/// A big-endian number that begins at the most significant bit of an octet.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Field {
    pub(super) at: usize,
    pub(super) bits: usize,
    /// The least value that is allowed.
    pub(super) least: u64,
}

impl Field {
    /// Puts `value` in this field of `octets`, and returns the value that it had. Returns `None` if the frame
    /// is too short to have the field.
    pub(super) fn replace(self, octets: &mut [u8], value: u64) -> Option<u64> {
        let len = self.bits.div_ceil(8);
        let (octets, spare_bits) = (octets.get_mut(self.at..self.at + len)?, 8 * len - self.bits);
        let old = octets.iter().fold(0, |number, &octet| number << 8 | u64::from(octet));
        let new = value << spare_bits | old & ((1 << spare_bits) - 1);
        octets.copy_from_slice(&new.to_be_bytes()[8 - len..]);
        Some(old >> spare_bits)
    }

    /// Returns the sequence number that follows `number`.
    pub(super) fn after(self, number: u64) -> u64 {
        if number + 1 == 1 << self.bits { self.least } else { number + 1 }
    }
}
