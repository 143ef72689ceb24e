//! Ethernet payloads, in raw and in tagged mode (RFC 4448 §4.1, RFC 4719).
//!
//! The tags that name a circuit on its port are *service tags* here. Raw mode pops them at the ingress and
//! pushes the other circuit's at the egress. Tagged mode carries them, and the egress rewrites their VLAN
//! ids.

use super::circuit::{Circuit, CircuitHeader};
use super::framing::Framing;
use super::rules::{Native, Payload};
use super::spec::{CircuitKeys, Spec};
use crate::hint::cold_path;
use crate::model::{CircuitId, Link, Port};
use crate::wire::ethernet::{self, ADDRESSES_LEN, HEADER_LEN, MIN_FRAME_LEN, TAG_LEN, Tag};
use crate::{DropReason, Frame, Marks};

const fn spec(
    name: &'static str,
    type_code: fn(CircuitId) -> u16,
    circuit_keys: CircuitKeys,
    framing: Framing,
) -> Spec {
    Spec {
        framing: Some(framing),
        circuit_keys,
        default_mtu: 1500,
        beyond_mtu: (HEADER_LEN + 2 * TAG_LEN) as u16,
        needs_length: false,
        reserves_fragment_bits: true,
        ..Spec::new(name, Link::Ethernet, type_code)
    }
}

/// Raw mode, for a whole port, a VLAN, or a VLAN inside a VLAN.
pub(super) struct Raw;

impl Payload for Raw {
    const SPEC: Spec = spec("ethernet", |_| 0x0005, CircuitKeys::OptionalVlans, Framing::RawEthernet);

    fn circuit(id: CircuitId, _: &Port) -> Circuit {
        match id {
            CircuitId::Vlan(id) => Circuit { bits: id.into(), header: CircuitHeader::OneTag },
            CircuitId::QinQ { outer, inner } => {
                Circuit { bits: u32::from(outer) << 16 | u32::from(inner), header: CircuitHeader::TwoTags }
            }
            _ => Circuit::default(),
        }
    }

    #[inline(always)]
    fn strip(frame: &mut Frame, circuit: Circuit) -> Result<Native, DropReason> {
        let native = pad_and_read_outer_tag(frame)?;
        if circuit.header == CircuitHeader::OneTag {
            pop_tags::<1>(frame)?;
        } else if circuit.header == CircuitHeader::TwoTags {
            pop_tags::<2>(frame)?;
        }
        Ok(native)
    }

    #[inline(always)]
    fn restore(payload: &mut Frame, circuit: Circuit, _: Marks) -> Result<Marks, DropReason> {
        refuse_mac_control(payload)?;
        if circuit.header == CircuitHeader::None {
            return Ok(read_outer_tag(payload).marks);
        }
        ethernet::insert_tag(payload, ethernet::TYPE_CUSTOMER_TAG, circuit.bits as u16)?;
        if circuit.header == CircuitHeader::TwoTags {
            ethernet::insert_tag(payload, ethernet::TYPE_SERVICE_TAG, (circuit.bits >> 16) as u16)?;
        }
        Ok(Marks::NONE)
    }

    #[inline(always)]
    fn set_priority(frame: &mut Frame, circuit: Circuit, priority: u8, marks: Marks) -> Marks {
        let bits =
            u16::from(priority) << Tag::PRIORITY_SHIFT | if marks.has(Marks::DE) { Tag::DEI } else { 0 };
        (0..circuit.tags()).for_each(|depth| _ = edit_tag(frame, depth, |tag| Tag(tag.0 | bits)));
        (marks & Marks::DE).when(circuit.tags() > 0)
    }

    #[inline(always)]
    fn fits(payload: &Frame, mtu: usize) -> bool {
        if payload.len() <= mtu + HEADER_LEN {
            return true;
        }
        cold_path();
        payload.len() <= mtu + ethernet::tagged_header_len(payload.bytes())
    }
}

/// Tagged mode, for a VLAN. Local switching also uses it between two circuits that each have two tags.
pub(super) struct Tagged;

impl Payload for Tagged {
    const SPEC: Spec = spec("ethernet-vlan", |_| 0x0004, CircuitKeys::Vlan, Framing::TaggedEthernet);

    fn circuit(id: CircuitId, port: &Port) -> Circuit {
        Raw::circuit(id, port)
    }

    #[inline(always)]
    fn strip(frame: &mut Frame, _: Circuit) -> Result<Native, DropReason> {
        pad_and_read_outer_tag(frame)
    }

    #[inline(always)]
    fn restore(payload: &mut Frame, circuit: Circuit, _: Marks) -> Result<Marks, DropReason> {
        let with_id = |id: u32| move |tag: Tag| Tag(tag.0 & !Tag::ID | id as u16);
        let mut outer_id = circuit.bits;
        if circuit.header == CircuitHeader::TwoTags {
            edit_tag(payload, 1, with_id(circuit.bits))?;
            outer_id >>= 16;
        }
        Ok(Marks::DE.when(edit_tag(payload, 0, with_id(outer_id))?.drop_eligible()))
    }

    #[inline(always)]
    fn mark(payload: &mut Frame, marks: Marks) {
        if marks.has(Marks::DE) {
            _ = edit_tag(payload, 0, |tag| Tag(tag.0 | Tag::DEI));
        }
    }

    #[inline(always)]
    fn fits(payload: &Frame, mtu: usize) -> bool {
        Raw::fits(payload, mtu)
    }
}

/// A short frame is padded and not dropped. NICs drop real runts themselves, so it came from a virtual port,
/// which does not pad.
#[inline(always)]
fn pad_and_read_outer_tag(frame: &mut Frame) -> Result<Native, DropReason> {
    frame.pad_to::<MIN_FRAME_LEN>()?;
    Ok(read_outer_tag(frame))
}

#[inline(always)]
fn read_outer_tag(frame: &mut Frame) -> Native {
    let tag = frame.head::<{ HEADER_LEN + TAG_LEN }>().ok().and_then(|header| ethernet::tag(header, 0));
    tag.map_or(Native::default(), |tag| Native {
        marks: Marks::DE.when(tag.drop_eligible()),
        priority: Some(tag.priority()),
    })
}

#[inline(always)]
fn pop_tags<const TAGS: usize>(frame: &mut Frame) -> Result<(), DropReason> {
    // The frame has been padded, so it is longer than its addresses and two tags.
    let header: &mut [u8; ADDRESSES_LEN + 2 * TAG_LEN] = frame.head()?;
    header.copy_within(..ADDRESSES_LEN, TAGS * TAG_LEN);
    frame.narrow(TAGS * TAG_LEN, frame.len() - TAGS * TAG_LEN);
    refuse_mac_control(frame)
}

/// Replaces the tag at `depth` (0 is the outermost) by what `edit` makes of it, and returns the new tag.
#[inline(always)]
fn edit_tag(frame: &mut Frame, depth: usize, edit: impl FnOnce(Tag) -> Tag) -> Result<Tag, DropReason> {
    let header: &mut [u8] = match depth {
        0 => frame.head::<{ HEADER_LEN + TAG_LEN }>()?,
        _ => frame.head::<{ HEADER_LEN + 2 * TAG_LEN }>()?,
    };
    let tag = edit(ethernet::tag(header, depth).ok_or(DropReason::Malformed)?);
    // A tag's control information lies between its own type field and the one that ends `header`.
    let end = header.len() - 2;
    header[end - 2..end].copy_from_slice(&tag.0.to_be_bytes());
    Ok(tag)
}

/// A PAUSE frame must not cross a pseudowire (RFC 4448 §4.4.5), even if a tag hides it or the far PE sends
/// it.
#[inline(always)]
fn refuse_mac_control(frame: &mut Frame) -> Result<(), DropReason> {
    if ethernet::is_mac_control(frame.head()?) { Err(DropReason::Malformed) } else { Ok(()) }
}
