//! The header that identifies a circuit in each of its frames, worked out once from the configuration.

use crate::model::AddressLength;
use crate::wire::ethernet::TAG_LEN;

/// One circuit's header. [`Payload::circuit`](super::Payload::circuit) makes it, and the same payload type
/// reads it for each frame.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Circuit {
    /// The bits that name the circuit, laid out as `header` says.
    pub(super) bits: u32,
    pub(crate) header: CircuitHeader,
}

/// The kind of header that names a circuit, and how [`Circuit`] holds it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum CircuitHeader {
    /// The circuit is a whole port.
    #[default]
    None,
    /// The bits are a VLAN id.
    OneTag,
    /// In these three, the bits are a Q.922 address of so many octets, without flags and in the low octets.
    Q922Two,
    Q922Three,
    Q922Four,
    /// The high half of the bits is the outer VLAN id, and the low half is the inner one.
    TwoTags,
    /// The bits are an ATM cell header in which only the VPI is set.
    Vp,
    /// The bits are an ATM cell header in which only the VPI and the VCI are set.
    Vc,
}

impl CircuitHeader {
    pub(super) fn q922(length: AddressLength) -> Self {
        match length {
            AddressLength::Two => Self::Q922Two,
            AddressLength::Three => Self::Q922Three,
            AddressLength::Four => Self::Q922Four,
        }
    }
}

impl Circuit {
    /// Returns the bits of a Q.922 address or of one or two VLAN ids, and the octets of that address or of
    /// those tags.
    #[doc(hidden)]
    pub fn bits_and_len(self) -> (u32, usize) {
        match self.header {
            CircuitHeader::Q922Two | CircuitHeader::Q922Three | CircuitHeader::Q922Four => {
                (self.bits, self.address_length().octets())
            }
            _ => (self.bits, self.tags() * TAG_LEN),
        }
    }

    /// Returns the length of a Frame Relay circuit's address.
    #[inline(always)]
    pub(super) fn address_length(self) -> AddressLength {
        match self.header {
            CircuitHeader::Q922Three => AddressLength::Three,
            CircuitHeader::Q922Four => AddressLength::Four,
            _ => AddressLength::Two,
        }
    }

    /// Returns how many VLAN tags name an Ethernet circuit.
    #[inline(always)]
    pub(super) fn tags(self) -> usize {
        match self.header {
            CircuitHeader::OneTag => 1,
            CircuitHeader::TwoTags => 2,
            _ => 0,
        }
    }
}
