//! PPP payloads (RFC 4618 §5.3). A frame is carried from its protocol field on, whether or not the customer
//! has compressed the address and control fields away. The egress always sends those two fields.

use super::circuit::Circuit;
use super::framing::{Framing, PPP_HEADER};
use super::rules::{Native, Payload};
use super::spec::Spec;
use crate::model::Link;
use crate::{DropReason, Frame, Marks};

const ADDRESS_AND_CONTROL: [u8; 2] = (PPP_HEADER as u16).to_be_bytes();

pub(super) struct Ppp;

impl Payload for Ppp {
    const SPEC: Spec =
        Spec { allows_l2tp: false, framing: Some(Framing::Ppp), ..Spec::new("ppp", Link::Ppp, |_| 0x0007) };

    #[inline(always)]
    fn strip(frame: &mut Frame, _: Circuit) -> Result<Native, DropReason> {
        if frame.head().is_ok_and(|head| *head == ADDRESS_AND_CONTROL) {
            frame.skip(ADDRESS_AND_CONTROL.len());
        }
        if frame.is_empty() { Err(DropReason::Malformed) } else { Ok(Native::default()) }
    }

    #[inline(always)]
    fn restore(payload: &mut Frame, _: Circuit, _: Marks) -> Result<Marks, DropReason> {
        payload.push(&ADDRESS_AND_CONTROL)?;
        Ok(Marks::NONE)
    }
}
