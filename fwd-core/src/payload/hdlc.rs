//! HDLC payloads. A frame is carried whole, with its address and control fields (RFC 4618 §5.1, RFC 4349).

use super::framing::Framing;
use super::rules::Payload;
use super::spec::Spec;
use crate::model::Link;

pub(super) struct Hdlc;

impl Payload for Hdlc {
    const SPEC: Spec = Spec { framing: Some(Framing::Whole), ..Spec::new("hdlc", Link::Hdlc, |_| 0x0006) };
}
