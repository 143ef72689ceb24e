//! HDLC framing (RFC 1662), which turns frames into the byte stream of a serial line and back.
//!
//! A serial port has one [`Encoder`] for the stream that it sends, and one [`Decoder`] for the stream that it
//! receives. On the line, a frame looks like this (RFC 1662 §3.1):
//!
//! ```text
//! +----------+-----------------------------------+---------------+----------+
//! |   flag   | frame: address, control and data  |      FCS      |   flag   |
//! | 01111110 |         2 or more octets          | 2 or 4 octets | 01111110 |
//! +----------+-----------------------------------+---------------+----------+
//!            |<-------------------- stuffed -------------------->|
//! ```
//!
//! One flag may close a frame and open the next. *Stuffing* keeps the flag's pattern out of what lies between
//! the flags. An asynchronous line escapes whole octets (§4), and a synchronous line inserts zero bits (§5).
//! The FCS is computed before stuffing, and is sent with its least significant octet first.

mod bits;
mod fcs;
mod incoming;
mod octets;
#[cfg(test)]
mod tests;

use crate::DropReason;
use crate::model::{BitOrder, Fcs, Framing};
use incoming::{FLAG, Incoming};

/// Turns frames into a stream. Call [`Self::encode`] for each frame of a burst, and then [`Self::end_burst`].
/// Within a burst, one flag separates each frame from the next.
#[derive(Debug)]
pub struct Encoder {
    stuffer: Stuffer,
    fcs: Fcs,
    in_burst: bool,
}

#[derive(Debug)]
enum Stuffer {
    Octets,
    Bits(bits::Stuffer),
}

impl Encoder {
    /// Creates an encoder. `bit_order` applies only to [`Framing::Sync`].
    pub fn new(framing: Framing, fcs: Fcs, bit_order: BitOrder) -> Self {
        let stuffer = match framing {
            Framing::Async => Stuffer::Octets,
            Framing::Sync => Stuffer::Bits(bits::Stuffer::new(bit_order)),
        };
        Self { stuffer, fcs, in_burst: false }
    }

    /// Appends `frame`, its FCS and a closing flag to `stream`. With bit stuffing, the last bits may not fill
    /// an octet, and are then held back until the next frame or [`Self::end_burst`].
    pub fn encode(&mut self, frame: &[u8], stream: &mut Vec<u8>) {
        if !std::mem::replace(&mut self.in_burst, true) {
            self.flag(stream);
        }
        let check = fcs::compute(self.fcs, frame);
        for part in [frame, &check[..fcs::len(self.fcs)]] {
            match &mut self.stuffer {
                Stuffer::Octets => octets::stuff(part, stream),
                Stuffer::Bits(stuffer) => stuffer.stuff(part, stream),
            }
        }
        self.flag(stream);
    }

    /// Appends the idle flags that a receiver needs in order to see the end of the last frame. The next frame
    /// gets an opening flag of its own.
    pub fn end_burst(&mut self, stream: &mut Vec<u8>) {
        if std::mem::take(&mut self.in_burst) && matches!(self.stuffer, Stuffer::Bits(_)) {
            // The first idle flag pushes the held bits of the closing flag out. The second is for receivers
            // that work one octet behind their input, as libosmocore does.
            self.flag(stream);
            self.flag(stream);
        }
    }

    /// Starts a new stream, and discards any bits that are held back.
    pub fn reset(&mut self) {
        self.in_burst = false;
        if let Stuffer::Bits(stuffer) = &mut self.stuffer {
            stuffer.reset();
        }
    }

    fn flag(&mut self, stream: &mut Vec<u8>) {
        match &mut self.stuffer {
            Stuffer::Octets => stream.push(FLAG),
            Stuffer::Bits(stuffer) => stuffer.flag(stream),
        }
    }
}

/// Finds the frames in a stream that arrives in pieces of any size. It ignores everything before the first
/// flag.
#[derive(Debug)]
pub struct Decoder {
    unstuffer: Unstuffer,
    incoming: Incoming,
}

#[derive(Debug)]
enum Unstuffer {
    Octets(octets::Unstuffer),
    Bits(bits::Unstuffer),
}

impl Decoder {
    /// Creates a decoder for frames of up to `longest_frame` octets, without the FCS. `bit_order` applies
    /// only to [`Framing::Sync`].
    pub fn new(framing: Framing, fcs: Fcs, bit_order: BitOrder, longest_frame: usize) -> Self {
        let unstuffer = match framing {
            Framing::Async => Unstuffer::Octets(octets::Unstuffer::default()),
            Framing::Sync => Unstuffer::Bits(bits::Unstuffer::new(bit_order)),
        };
        Self { unstuffer, incoming: Incoming::new(fcs, longest_frame) }
    }

    /// Consumes `stream` up to the end of the next frame, and returns that frame without its FCS. Returns
    /// `None` once all of `stream` is consumed, and keeps an unfinished frame for the next call.
    ///
    /// The error is `Malformed` for a frame that is aborted, shorter than two octets, or not a whole number
    /// of octets. It is `Mtu` for a frame that is too long, and `BadFcs` for one whose FCS is wrong.
    pub fn decode(&mut self, stream: &mut &[u8]) -> Option<Result<&[u8], DropReason>> {
        let ended = match &mut self.unstuffer {
            Unstuffer::Octets(unstuffer) => unstuffer.unstuff(stream, &mut self.incoming),
            Unstuffer::Bits(unstuffer) => unstuffer.unstuff(stream, &mut self.incoming),
        }?;
        Some(ended.and_then(|len| self.incoming.checked(len)))
    }

    /// Starts a new stream. Fails if the old one broke off inside a frame, which is then lost.
    pub fn reset(&mut self) -> Result<(), DropReason> {
        let ended = match &mut self.unstuffer {
            Unstuffer::Octets(unstuffer) => unstuffer.reset(&mut self.incoming),
            Unstuffer::Bits(unstuffer) => unstuffer.reset(&mut self.incoming),
        };
        ended.map_or(Ok(()), |ended| ended.map(drop))
    }
}
