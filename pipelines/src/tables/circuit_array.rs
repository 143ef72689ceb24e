//! The circuits of one port as an array, which the fast classifier indexes without a branch on the link type.
//!
//! A frame is first reduced to a *key*, by [`serial_key`] or [`ethernet_key`]:
//!
//! ```text
//!  31 30         24 23                                       0
//! +--+-------------+------------------------------------------+
//! |I |    form     |              DLCI or VLAN id             |
//! +--+-------------+------------------------------------------+
//! ```
//!
//! I is set if the frame must go to the generic classifier. The form is the length of a valid Q.922 address
//! or of a VLAN tag, and otherwise 0. So one range check covers both the form and the number.

use std::sync::Arc;

use fwd_core::lanes::{Lanes, Word};
use fwd_core::wire::ethernet::{self, HEADER_LEN, TAG_LEN};
use fwd_core::wire::q922;

use crate::handle::FwdHandle;
use crate::packet_set::PacketSet;
use crate::simd::{Block, Column, Simd};

const INVALID: u32 = 1 << 31;
const FORM_SHIFT: u32 = 24;

/// Returns the key of a serial frame of `len` octets, whose first four are the big-endian `word`.
#[inline(always)]
pub(crate) fn serial_key<L: Lanes>(word: Word<L>, len: Word<L>) -> Word<L> {
    let (octets, dlci) = q922::parse(word);
    len.gt(octets).then(octets << FORM_SHIFT) | dlci | len.eq(0).then(INVALID)
}

/// Returns the key of an Ethernet frame of `len` octets. `word` follows its addresses, and is big-endian.
#[inline(always)]
pub(crate) fn ethernet_key<L: Lanes>(word: Word<L>, len: Word<L>) -> Word<L> {
    let is_invalid = len.le((HEADER_LEN + TAG_LEN - 1) as u32) | ethernet::is_control_type(word);
    ethernet::is_tag(word).then((TAG_LEN as u32) << FORM_SHIFT)
        | ethernet::vlan_id(word)
        | is_invalid.then(INVALID)
}

/// The default has no circuit. A clone shares the handles.
#[derive(Clone, Debug, Default)]
pub(crate) struct CircuitArray {
    /// The bits of a key that count, and the key that the first handle is for.
    mask: u32,
    first: u32,
    /// Unless it is empty, this ends in [`FwdHandle::NONE`].
    handles: Arc<[FwdHandle]>,
}

impl CircuitArray {
    /// Makes the array of a port whose every frame belongs to one circuit.
    pub(super) fn whole_port(handle: FwdHandle) -> Self {
        Self { mask: INVALID, first: 0, handles: [handle, FwdHandle::NONE].into() }
    }

    /// Makes the array of circuits whose address or tag has `header_len` octets. `handles` are for the
    /// numbers from `first` on.
    pub(super) fn numbered(header_len: usize, first: u32, handles: Arc<[FwdHandle]>) -> Self {
        Self { mask: u32::MAX, first: (header_len as u32) << FORM_SHIFT | first, handles }
    }

    /// Stores in `found` the handle for the `key` of each packet of `set`, and returns those that have one.
    #[inline(always)]
    pub(crate) fn look_up<S: Simd>(
        &self,
        set: PacketSet,
        found: &mut Column,
        key: impl Fn(Block<S>) -> Word<S>,
    ) -> PacketSet {
        let (mask, first, handles) = (self.mask, self.first, &*self.handles);
        let Some(last) = handles.len().checked_sub(1) else { return PacketSet::EMPTY };
        // A key that is out of range gets the last index, so the second loop has no branch to mispredict.
        S::for_blocks(
            set,
            #[inline(always)]
            |block| {
                block.store_where(block.in_set(set), found, ((key(block) & mask) - first).min(last as u32));
            },
        );
        set.visit(
            #[inline(always)]
            |position| found[position] = handles[found[position] as usize].0,
        );
        set - S::equal(set, found, FwdHandle::NONE.0)
    }

    #[inline(always)]
    pub(crate) fn get(&self, key: u32) -> Option<FwdHandle> {
        self.handles.get((key & self.mask).wrapping_sub(self.first) as usize)?.found()
    }
}
