//! HDLC, carried whole with its address and control fields (RFC 4618 §5.1, RFC 4349).

use super::{Payload, Spec};
use crate::config::Link;

pub(super) struct Hdlc;

impl Payload for Hdlc {
    const SPEC: Spec = Spec::new("hdlc", Link::Hdlc);
}
