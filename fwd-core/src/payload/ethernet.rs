//! Ethernet in raw and in tagged mode (RFC 4448, RFC 4719).

use super::{Circuit, CircuitKeys, Native, Payload, Spec};
use crate::config::{CircuitId, Link, Port};
use crate::wire::ethernet::{self, ADDRESSES_LEN, HEADER_LEN, MIN_FRAME_LEN, TAG_LEN, Tag};
use crate::{DropReason, Frame, Marks};

const fn spec(name: &'static str, circuit_keys: CircuitKeys) -> Spec {
    Spec {
        circuit_keys,
        default_mtu: 1500,
        beyond_mtu: (HEADER_LEN + 2 * TAG_LEN) as u16,
        needs_length: false,
        reserves_fragment_bits: true,
        ..Spec::new(name, Link::Ethernet)
    }
}

/// A whole port, or a VLAN or Q-in-Q pair whose tags stay behind.
pub(super) struct Raw;

impl Payload for Raw {
    const SPEC: Spec = spec("ethernet", CircuitKeys::OptionalVlans);

    fn circuit(id: CircuitId, _: &Port) -> Circuit {
        match id {
            CircuitId::Vlan(id) => Circuit { header: id.into(), width: 1 },
            CircuitId::QinQ { outer, inner } => {
                Circuit { header: u32::from(outer) << 16 | u32::from(inner), width: 2 }
            }
            _ => Circuit::default(),
        }
    }

    #[inline(always)]
    fn strip(frame: &mut Frame, circuit: Circuit) -> Result<Native, DropReason> {
        let native = pad_and_read(frame)?;
        if circuit.width > 0 {
            let addresses: [u8; ADDRESSES_LEN] = frame.pull()?;
            frame.skip(TAG_LEN * usize::from(circuit.width));
            frame.push(&addresses)?;
            refuse_mac_control(frame)?;
        }
        Ok(native)
    }

    #[inline(always)]
    fn restore(payload: &mut Frame, circuit: Circuit, _: Marks) -> Result<Marks, DropReason> {
        refuse_mac_control(payload)?;
        if circuit.width == 0 {
            return Ok(read_outer_tag(payload).marks);
        }
        ethernet::insert_tag(payload, ethernet::TYPE_CUSTOMER_TAG, circuit.header as u16)?;
        if circuit.width == 2 {
            ethernet::insert_tag(payload, ethernet::TYPE_SERVICE_TAG, (circuit.header >> 16) as u16)?;
        }
        Ok(Marks::NONE)
    }

    #[inline(always)]
    fn fits(payload: &Frame, mtu: usize) -> bool {
        payload.len() <= mtu + HEADER_LEN
            || payload.len() <= mtu + ethernet::tagged_header_len(payload.bytes())
    }
}

/// A VLAN whose tag travels, to have its id rewritten at the egress.
pub(super) struct Tagged;

impl Payload for Tagged {
    const SPEC: Spec = spec("ethernet-vlan", CircuitKeys::Vlan);

    fn circuit(id: CircuitId, port: &Port) -> Circuit {
        Raw::circuit(id, port)
    }

    #[inline(always)]
    fn strip(frame: &mut Frame, _: Circuit) -> Result<Native, DropReason> {
        pad_and_read(frame)
    }

    #[inline(always)]
    fn restore(payload: &mut Frame, circuit: Circuit, _: Marks) -> Result<Marks, DropReason> {
        let tag = ethernet::tag(payload.bytes(), 0).ok_or(DropReason::Malformed)?;
        set_outer_tag(payload, Tag(tag.0 & !Tag::ID | circuit.header as u16));
        Ok(Marks::DE.when(tag.drop_eligible()))
    }

    #[inline(always)]
    fn mark(payload: &mut Frame, marks: Marks) {
        if let Some(tag) = ethernet::tag(payload.bytes(), 0).filter(|_| marks.has(Marks::DE)) {
            set_outer_tag(payload, Tag(tag.0 | Tag::DEI));
        }
    }

    #[inline(always)]
    fn fits(payload: &Frame, mtu: usize) -> bool {
        Raw::fits(payload, mtu)
    }
}

/// NICs drop real runts, so a short frame came from a virtual port, which does not pad.
#[inline(always)]
fn pad_and_read(frame: &mut Frame) -> Result<Native, DropReason> {
    frame.pad_to::<MIN_FRAME_LEN>()?;
    Ok(read_outer_tag(frame))
}

#[inline(always)]
fn read_outer_tag(frame: &Frame) -> Native {
    ethernet::tag(frame.bytes(), 0).map_or(Native::default(), |tag| Native {
        marks: Marks::DE.when(tag.drop_eligible()),
        priority: Some(tag.priority()),
    })
}

#[inline(always)]
fn set_outer_tag(frame: &mut Frame, tag: Tag) {
    if let Ok([.., high, low]) = frame.head::<{ ADDRESSES_LEN + TAG_LEN }>() {
        [*high, *low] = tag.0.to_be_bytes();
    }
}

/// A PAUSE frame must not cross (RFC 4448 §4.4.5), even hidden under a tag or sent by the far PE.
#[inline(always)]
fn refuse_mac_control(frame: &mut Frame) -> Result<(), DropReason> {
    if ethernet::is_mac_control(frame.head()?) { Err(DropReason::Malformed) } else { Ok(()) }
}
