//! The passes for label stacks that have at most one tunnel label, as nearly all have.

use fwd_core::lanes::Word;
use fwd_core::wire::mpls::{self, ENTRY_LEN};

use crate::handle::FwdHandle;
use crate::packet_set::PacketSet;
use crate::simd::{Column, Simd};
use crate::tables::Labels;
use crate::vector::Vector;
use crate::window::FRAME_AT;

pub(super) const ENTRY: u32 = ENTRY_LEN as u32;

/// Stores the handle of each packet's `top` label. If that is a tunnel label that ends here, it stores the
/// handle of the `second` instead. Returns the packets for which it has done so.
#[inline(always)]
pub(super) fn look_up_labels<S: Simd>(
    labels: Labels,
    set: PacketSet,
    [top, second]: [&Column; 2],
    handles: &mut Column,
) -> PacketSet {
    let handle_of = |entry: u32| labels.get(mpls::label_of(Word(entry)).0).0;
    set.visit(
        #[inline(always)]
        |position| handles[position] = handle_of(top[position]),
    );
    let popped = S::filter(
        set,
        #[inline(always)]
        |block| block.load(handles).eq(FwdHandle::LOCAL_LABEL.0) & !mpls::is_bottom(block.load(top)),
    );
    popped.visit(
        #[inline(always)]
        |position| handles[position] = handle_of(second[position]),
    );
    popped
}

/// Classifies the packets of `set`, whose first two labels follow an Ethernet header of `header_len` octets.
#[inline(always)]
pub(super) fn find_over_mpls<S: Simd>(
    labels: Labels,
    set: PacketSet,
    (header_len, stack): (u32, [&Column; 2]),
    vector: &mut Vector,
) -> PacketSet {
    let Vector { handles, offsets, lens, .. } = vector;
    let popped = look_up_labels::<S>(labels, set, stack, handles);
    S::filter(
        set,
        #[inline(always)]
        |block| {
            let (len, offset) = (block.load(lens), block.in_set(popped).then(ENTRY) + header_len);
            let is_found =
                block.in_set(set) & FwdHandle::are_over_mpls(block.load(handles)) & len.ge(offset + ENTRY);
            block.store_where(is_found, offsets, offset + FRAME_AT);
            block.store_where(is_found, lens, len - offset);
            is_found
        },
    )
}
