//! PPP, carried from its protocol field on, compressed or not (RFC 4618 §5.3).

use super::{Circuit, Native, Payload, Spec};
use crate::config::Link;
use crate::{DropReason, Frame, Marks};

const ADDRESS_AND_CONTROL: [u8; 2] = [0xff, 0x03];

pub(super) struct Ppp;

impl Payload for Ppp {
    const SPEC: Spec = Spec { allows_l2tp: false, ..Spec::new("ppp", Link::Ppp) };

    #[inline(always)]
    fn strip(frame: &mut Frame, _: Circuit) -> Result<Native, DropReason> {
        if frame.bytes().starts_with(&ADDRESS_AND_CONTROL) {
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
