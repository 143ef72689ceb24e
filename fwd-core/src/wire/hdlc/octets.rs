//! Octet stuffing (RFC 1662 §4).
//!
//! The PE does not see which control character map the customers agree on. So it escapes every control
//! character, which any receiver accepts, and removes none on arrival.

use super::FLAG;
use super::frame::{Ended, Incoming};

const ESCAPE: u8 = 0x7d;
const ESCAPED_BIT: u8 = 0x20;

pub(super) fn stuff(octets: &[u8], stream: &mut Vec<u8>) {
    let mut end = stream.len();
    stream.resize(end + 2 * octets.len(), 0);
    for &octet in octets {
        // Without a branch, which one octet in eight would mispredict.
        let escaped = (octet < b' ') | (octet == FLAG) | (octet == ESCAPE);
        stream[end] = ESCAPE;
        end += usize::from(escaped);
        stream[end] = octet ^ (u8::from(escaped) * ESCAPED_BIT);
        end += 1;
    }
    stream.truncate(end);
}

#[derive(Debug, Default)]
pub(super) struct Unstuffer {
    escaped: bool,
}

impl Unstuffer {
    pub(super) fn unstuff(&mut self, stream: &mut &[u8], incoming: &mut Incoming) -> Option<Ended> {
        while let Some(&octet) = stream.split_off_first() {
            let escaped = std::mem::take(&mut self.escaped);
            match octet {
                FLAG => {
                    if let Some(ended) = incoming.flag(!escaped) {
                        return Some(ended);
                    }
                }
                _ if escaped => incoming.push(octet ^ ESCAPED_BIT),
                ESCAPE => self.escaped = true,
                _ => incoming.push(octet),
            }
        }
        None
    }

    pub(super) fn reset(&mut self, incoming: &mut Incoming) -> Option<Ended> {
        self.escaped = false;
        incoming.abort()
    }
}
