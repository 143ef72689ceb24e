//! Octet stuffing (RFC 1662 §4.2), which keeps flags out of the frames on an asynchronous line.
//!
//! An octet that may not appear in a frame is sent as the escape 0x7d, followed by the octet with bit 0x20
//! inverted. An escape directly before a flag aborts the frame.
//!
//! ```text
//! in the frame    7e       7d       00 to 1f          any other
//! on the line     7d 5e    7d 5d    7d 20 to 7d 3f    unchanged
//! ```
//!
//! PPP lets the two customers negotiate which control characters to escape, and the PE does not see the
//! result. So it escapes all of them, which every receiver accepts, and it discards none that arrive
//! unescaped.

use super::incoming::{FLAG, FrameEnd, Incoming};

const ESCAPE: u8 = 0x7d;
const ESCAPED_BIT: u8 = 0x20;

/// Appends `octets` to `stream`, escaping those that need it.
pub(super) fn stuff(octets: &[u8], stream: &mut Vec<u8>) {
    let mut end = stream.len();
    stream.resize(end + 2 * octets.len(), 0);
    for &octet in octets {
        // About one octet in eight is escaped, so a branch would often be mispredicted. The escape is always
        // written, and is overwritten if it is not needed.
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
    /// Whether the previous octet was an escape.
    escaped: bool,
}

impl Unstuffer {
    /// Consumes `stream` into `incoming` until a frame ends. Returns `None` if `stream` runs out first.
    pub(super) fn unstuff(&mut self, stream: &mut &[u8], incoming: &mut Incoming) -> Option<FrameEnd> {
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

    pub(super) fn reset(&mut self, incoming: &mut Incoming) -> Option<FrameEnd> {
        self.escaped = false;
        incoming.abort()
    }
}
