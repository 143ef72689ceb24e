//! The Ethernet II header (IEEE 802.3), and the VLAN tags in it (IEEE 802.1Q).
//!
//! The functions here read and add tags on a frame that starts at its destination address and has no FCS.
//!
//! ```text
//!  0               8               16              24           31
//! +---------------------------------------------------------------+
//! |                      destination address                      |
//! +-------------------------------+-------------------------------+
//! |      destination address      |         source address        |
//! +-------------------------------+-------------------------------+
//! |                         source address                        |
//! +-------------------------------+-----+-+-----------------------+
//! |            tag type           | PCP |D|        VLAN id        |  once for each tag, if any
//! +-------------------------------+-----+-+-----------------------+
//! |           EtherType           |
//! +-------------------------------+
//! ```
//!
//! The tag type is 0x8100 for a customer tag, and 0x88a8 for a service tag. PCP is the priority, and D is the
//! drop eligible indicator (DEI).

use crate::lanes::{Lanes, Mask, Word};
pub use crate::model::MacAddr;
use crate::{DropReason, Frame};

/// The length of a header without tags, in octets.
pub const HEADER_LEN: usize = 14;
pub const TAG_LEN: usize = 4;
/// The length of the shortest valid frame, without its FCS.
pub const MIN_FRAME_LEN: usize = 60;
/// The length of the two MAC addresses, which is also the offset of the first tag or of the EtherType.
pub const ADDRESSES_LEN: usize = 12;

pub const TYPE_IPV4: u16 = 0x0800;
pub const TYPE_IPV6: u16 = 0x86dd;
pub const TYPE_MPLS: u16 = 0x8847;
pub const TYPE_CUSTOMER_TAG: u16 = 0x8100;
pub const TYPE_SERVICE_TAG: u16 = 0x88a8;
const TYPE_MAC_CONTROL: u16 = 0x8808;

/// The last 16 bits of a VLAN tag: its priority, DEI and VLAN id.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tag(pub(crate) u16);

impl Tag {
    pub(crate) const PRIORITY_SHIFT: u32 = 13;
    pub(crate) const DEI: u16 = 0x1000;
    pub(crate) const ID: u16 = 0x0fff;

    #[inline]
    pub fn id(self) -> u16 {
        self.0 & Self::ID
    }

    #[inline]
    pub(crate) fn priority(self) -> u8 {
        (self.0 >> Self::PRIORITY_SHIFT) as u8
    }

    #[inline]
    pub(crate) fn drop_eligible(self) -> bool {
        self.0 & Self::DEI != 0
    }
}

/// Returns the tag at `depth`, where 0 is the outermost, or `None` if there is no tag at that position. The
/// caller must already have found the tags outside it.
#[inline]
pub fn tag(frame: &[u8], depth: usize) -> Option<Tag> {
    let at = ADDRESSES_LEN + depth * TAG_LEN;
    // The two octets after the tag must be present too, so that a tagged frame always has an EtherType.
    let &[word @ .., _, _] = frame.get(at..)?.first_chunk::<{ TAG_LEN + 2 }>()?;
    let word = u32::from_be_bytes(word);
    is_tag(Word(word)).0.then_some(Tag(word as u16))
}

/// Returns whether `word`, the four octets after a frame's addresses as a big-endian number, is a VLAN tag.
#[doc(hidden)]
#[inline(always)]
pub fn is_tag<L: Lanes>(word: Word<L>) -> Mask<L> {
    (word >> 16).eq(u32::from(TYPE_CUSTOMER_TAG)) | (word >> 16).eq(u32::from(TYPE_SERVICE_TAG))
}

/// Returns whether the `word` after a frame's addresses is that of a [MAC Control](is_mac_control) frame.
#[doc(hidden)]
#[inline(always)]
pub fn is_control_type<L: Lanes>(word: Word<L>) -> Mask<L> {
    (word >> 16).eq(u32::from(TYPE_MAC_CONTROL))
}

/// This and the next two read a field of a `tag`, which is a word for which [`is_tag`] holds.
#[doc(hidden)]
#[inline(always)]
pub fn vlan_id<L: Lanes>(tag: Word<L>) -> Word<L> {
    tag & u32::from(Tag::ID)
}

#[doc(hidden)]
#[inline(always)]
pub fn priority_of<L: Lanes>(tag: Word<L>) -> Word<L> {
    (tag & 0xffff) >> Tag::PRIORITY_SHIFT
}

#[doc(hidden)]
#[inline(always)]
pub fn has_dei<L: Lanes>(tag: Word<L>) -> Mask<L> {
    tag.has(Tag::DEI.into())
}

/// Returns a tag's priority and DEI in their places.
#[doc(hidden)]
#[inline(always)]
pub fn tag_bits<L: Lanes>(priority: Word<L>, has_dei: Mask<L>) -> Word<L> {
    priority << Tag::PRIORITY_SHIFT | has_dei.then(u32::from(Tag::DEI))
}

/// Inserts an outermost tag with priority 0 and DEI clear.
#[inline(always)]
pub fn insert_tag(frame: &mut Frame, tag_type: u16, id: u16) -> Result<(), DropReason> {
    frame.head::<ADDRESSES_LEN>()?;
    frame.push(&[0; TAG_LEN])?;
    let header: &mut [u8; ADDRESSES_LEN + TAG_LEN] = frame.head()?;
    header.copy_within(TAG_LEN.., 0);
    header[ADDRESSES_LEN..].copy_from_slice(&(u32::from(tag_type) << 16 | u32::from(id)).to_be_bytes());
    Ok(())
}

/// Returns the length of the header including up to two tags, which is the part that an MTU does not count.
#[inline(always)]
pub fn tagged_header_len(frame: &[u8]) -> usize {
    HEADER_LEN + tag(frame, 0).map_or(0, |_| if tag(frame, 1).is_some() { 2 * TAG_LEN } else { TAG_LEN })
}

/// Returns whether this is a MAC Control frame, such as PAUSE. It concerns only its own link, and is not
/// forwarded.
#[inline]
pub fn is_mac_control(header: &[u8; HEADER_LEN]) -> bool {
    let &[.., high, low] = header;
    u16::from_be_bytes([high, low]) == TYPE_MAC_CONTROL
}

#[cfg(test)]
mod tests {
    use super::*;

    const Q_IN_Q: [u8; 22] =
        [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 0x88, 0xa8, 0xb0, 0x64, 0x81, 0x00, 0x00, 0xc8, 0x08, 0x00];

    #[test]
    fn reads_both_tags_of_a_pair() {
        let outer = tag(&Q_IN_Q, 0).unwrap();
        assert_eq!((outer.id(), outer.priority(), outer.drop_eligible()), (100, 5, true));
        assert_eq!(tag(&Q_IN_Q, 1).map(Tag::id), Some(200));
        assert_eq!(tagged_header_len(&Q_IN_Q), 22);
    }

    #[test]
    fn a_tag_cut_short_is_no_tag() {
        assert_eq!(tag(&Q_IN_Q[..21], 1), None);
        assert_eq!(tagged_header_len(&Q_IN_Q[..21]), 18);
    }
}
