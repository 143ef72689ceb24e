//! HDLC framing of a byte stream (RFC 1662): flags, stuffing and the FCS.

mod bits;
mod fcs;
mod frame;
mod octets;
#[cfg(test)]
mod tests;

use crate::DropReason;
use crate::model::{BitOrder, Fcs, Framing};
use frame::Incoming;

const FLAG: u8 = 0x7e;

/// Turns frames into a stream. The frames of one burst share their flags.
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
    /// `bit_order` matters to [`Framing::Sync`] only.
    pub fn new(framing: Framing, fcs: Fcs, bit_order: BitOrder) -> Self {
        let stuffer = match framing {
            Framing::Async => Stuffer::Octets,
            Framing::Sync => Stuffer::Bits(bits::Stuffer::new(bit_order)),
        };
        Self { stuffer, fcs, in_burst: false }
    }

    /// Appends `frame` to `stream`. Its last bits may be held until the next frame or [`Self::end_burst`].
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

    /// Appends what a receiver needs to see the last frame whole. The next frame gets its own opening flag.
    pub fn end_burst(&mut self, stream: &mut Vec<u8>) {
        if std::mem::take(&mut self.in_burst) && matches!(self.stuffer, Stuffer::Bits(_)) {
            // One idle flag pushes the closing flag out. The second is for receivers that work an octet
            // behind their input, as libosmocore does.
            self.flag(stream);
            self.flag(stream);
        }
    }

    /// Starts a new stream.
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

/// Finds the frames in a stream that arrives in pieces of any size. What precedes the first flag is ignored.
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
    /// `longest_frame` does not count the FCS. `bit_order` matters to [`Framing::Sync`] only.
    pub fn new(framing: Framing, fcs: Fcs, bit_order: BitOrder, longest_frame: usize) -> Self {
        let unstuffer = match framing {
            Framing::Async => Unstuffer::Octets(octets::Unstuffer::default()),
            Framing::Sync => Unstuffer::Bits(bits::Unstuffer::new(bit_order)),
        };
        Self { unstuffer, incoming: Incoming::new(fcs, longest_frame) }
    }

    /// Consumes `stream` up to the end of the next frame, and returns that frame without its FCS.
    /// `None` means that all of `stream` is consumed.
    ///
    /// A frame that is aborted, shorter than two octets or not a whole number of octets is `Malformed`.
    /// One that is too long is `Mtu`, and one that fails its check is `BadFcs`.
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
