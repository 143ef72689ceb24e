//! Describes the header of a framed payload type as data, for the data plane's fast path.
//!
//! A type's [`Payload`](super::Payload) implementation has all its rules. The fast path handles only the
//! frames that need no more than what a [`Framing`] says, and leaves all others to that implementation.

use crate::Marks;
use crate::lanes::{Lanes, Mask, Word};

/// What a circuit's frame has that its payload lacks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    /// Nothing: the payload is the whole frame.
    Whole,
    /// A Q.922 address, whose flags travel in the control word.
    Q922 { is_martini: bool },
    /// PPP's address and control fields, which a received frame may lack.
    Ppp,
    /// The VLAN tags that name the circuit.
    RawEthernet,
    /// Nothing, but the VLAN id of the outer tag names the circuit.
    TaggedEthernet,
}

/// PPP's address and control fields, as a big-endian number.
pub const PPP_HEADER: u32 = 0xff03;

/// Converts Frame Relay's four flags between the order of [`Marks`] and that of the control word, in either
/// direction. `is_martini` puts BECN before FECN in the control word (RFC 4619 §7.4).
#[inline(always)]
pub fn reorder_flags<L: Lanes>(bits: Word<L>, is_martini: Mask<L>) -> Word<L> {
    const FECN: u32 = Marks::FECN.bits() as u32;
    const BECN: u32 = Marks::BECN.bits() as u32;
    const OTHERS: u32 = (Marks::DE.bits() | Marks::COMMAND.bits()) as u32;
    let congestion = is_martini.select((bits & FECN) >> 1 | (bits & BECN) << 1, bits & (FECN | BECN));
    congestion | bits & OTHERS
}
