//! Bit stuffing (RFC 1662 §5.2), which keeps flags out of the frames on a synchronous line.
//!
//! The sender inserts a zero after every five consecutive ones, and the receiver removes it. So the number of
//! ones in a row tells the receiver what it is seeing:
//!
//! ```text
//! 0 11111 0     five ones of data, and a stuffed zero
//! 0 111111 0    a flag
//! 0 1111111     an abort, or an idle line
//! ```
//!
//! That count is the only state, so [`Stuffer`] and [`Unstuffer`] work an octet at a time, with tables that
//! are indexed by the count and the next octet. Inside this module, the least significant bit of an octet is
//! the first on the line. [`reorder`] converts for lines that have the other order.

use super::incoming::{FLAG, FrameEnd, Incoming};
use crate::model::BitOrder;

/// The most consecutive ones in data, after which a zero is stuffed. One more makes a flag, and two more an
/// abort.
const DATA_ONES: u8 = 5;
const FLAG_ONES: u8 = 6;
const ABORT_ONES: u8 = 7;
/// The number of a flag's bits that are taken for data before the flag is recognised: its zero and five ones.
const FLAG_BITS_TAKEN: u8 = 6;

/// A table entry: the result of stuffing or unstuffing one octet.
#[derive(Clone, Copy)]
struct Step {
    /// The output bits, with the first in the least significant position.
    bits: u16,
    /// The number of output bits.
    count: u8,
    /// The number of consecutive ones after this octet, or [`DELIMITER`].
    ones: u8,
}

/// Marks the entry of an octet that completes a flag or an abort. Such an octet is processed bit by bit.
const DELIMITER: u8 = u8::MAX;

/// Builds, at compile time, the table of `$step(ones, octet)` for every count of ones and every octet.
macro_rules! table {
    ($step:ident) => {{
        let mut table = [[Step { bits: 0, count: 0, ones: 0 }; 256]; 8];
        let mut index = 0;
        while index < 8 * 256 {
            table[index / 256][index % 256] = $step((index / 256) as u8, index as u8);
            index += 1;
        }
        table
    }};
}

static STUFF: [[Step; 256]; 8] = table!(stuff_octet);
static UNSTUFF: [[Step; 256]; 8] = table!(unstuff_octet);

const fn stuff_octet(ones: u8, octet: u8) -> Step {
    let mut step = Step { bits: 0, count: 0, ones };
    let mut position = 0;
    while position < 8 {
        let bit = octet >> position & 1;
        step.bits |= (bit as u16) << step.count;
        step.count += 1;
        // A one lengthens the run, and a zero resets it.
        step.ones = (step.ones + 1) * bit;
        if step.ones == DATA_ONES {
            step.count += 1;
            step.ones = 0;
        }
        position += 1;
    }
    step
}

/// What one received bit is.
enum Meaning {
    Data,
    /// The bit is not data: it is a stuffed zero, the sixth one of a run, or a one on an idle line.
    Skip,
    Flag,
    Abort,
}

/// Returns the meaning of `bit` after `ones` consecutive ones, and the new count of consecutive ones.
const fn read_bit(ones: u8, bit: u8) -> (Meaning, u8) {
    match (ones, bit) {
        (DATA_ONES, 0) => (Meaning::Skip, 0),
        (FLAG_ONES, 0) => (Meaning::Flag, 0),
        (_, 0) => (Meaning::Data, 0),
        (DATA_ONES, _) => (Meaning::Skip, FLAG_ONES),
        (FLAG_ONES, _) => (Meaning::Abort, ABORT_ONES),
        (ABORT_ONES, _) => (Meaning::Skip, ABORT_ONES),
        _ => (Meaning::Data, ones + 1),
    }
}

const fn unstuff_octet(ones: u8, octet: u8) -> Step {
    let mut step = Step { bits: 0, count: 0, ones };
    let mut position = 0;
    while position < 8 {
        let bit = octet >> position & 1;
        let (meaning, ones) = read_bit(step.ones, bit);
        step.ones = ones;
        match meaning {
            Meaning::Data => {
                step.bits |= (bit as u16) << step.count;
                step.count += 1;
            }
            Meaning::Skip => {}
            Meaning::Flag | Meaning::Abort => return Step { bits: 0, count: 0, ones: DELIMITER },
        }
        position += 1;
    }
    step
}

/// Output bits that do not fill an octet yet, with the first in the least significant position.
#[derive(Clone, Copy, Debug, Default)]
struct Pending {
    bits: u32,
    count: u8,
}

impl Pending {
    /// Appends `count` bits, and calls `put` with each octet that they complete.
    #[inline]
    fn add(&mut self, bits: u16, count: u8, mut put: impl FnMut(u8)) {
        self.bits |= u32::from(bits) << self.count;
        self.count += count;
        while self.count >= 8 {
            put(self.bits as u8);
            self.bits >>= 8;
            self.count -= 8;
        }
    }
}

/// Converts an octet between the line's bit order and this module's, in either direction.
#[inline]
fn reorder(order: BitOrder, octet: u8) -> u8 {
    match order {
        BitOrder::Lsb => octet,
        BitOrder::Msb => octet.reverse_bits(),
    }
}

/// The sending side's state.
#[derive(Debug)]
pub(super) struct Stuffer {
    order: BitOrder,
    pending: Pending,
    ones: u8,
}

impl Stuffer {
    pub(super) fn new(order: BitOrder) -> Self {
        Self { order, pending: Pending::default(), ones: 0 }
    }

    pub(super) fn reset(&mut self) {
        *self = Self::new(self.order);
    }

    pub(super) fn stuff(&mut self, octets: &[u8], stream: &mut Vec<u8>) {
        let Self { order, mut pending, mut ones } = *self;
        for &octet in octets {
            let step = STUFF[usize::from(ones & 7)][usize::from(octet)];
            pending.add(step.bits, step.count, |full| stream.push(reorder(order, full)));
            ones = step.ones;
        }
        *self = Self { order, pending, ones };
    }

    /// Appends a flag, which is not stuffed.
    pub(super) fn flag(&mut self, stream: &mut Vec<u8>) {
        self.pending.add(FLAG.into(), 8, |full| stream.push(reorder(self.order, full)));
        self.ones = 0;
    }
}

/// The receiving side's state.
#[derive(Debug)]
pub(super) struct Unstuffer {
    order: BitOrder,
    pending: Pending,
    ones: u8,
}

impl Unstuffer {
    pub(super) fn new(order: BitOrder) -> Self {
        // The state starts as on an idle line, so that a first flag is recognised only with its leading zero.
        Self { order, pending: Pending::default(), ones: ABORT_ONES }
    }

    /// Consumes `stream` into `incoming` until a frame ends. Returns `None` if `stream` runs out first.
    pub(super) fn unstuff(&mut self, stream: &mut &[u8], incoming: &mut Incoming) -> Option<FrameEnd> {
        loop {
            let octet = self.unstuff_data(stream, incoming)?;
            if let Some(ended) = self.unstuff_delimiter(octet, incoming) {
                return Some(ended);
            }
        }
    }

    pub(super) fn reset(&mut self, incoming: &mut Incoming) -> Option<FrameEnd> {
        self.end_bits(incoming);
        self.ones = ABORT_ONES;
        incoming.abort()
    }

    /// Unstuffs octets by table until one completes a flag or an abort, and returns that octet unprocessed.
    fn unstuff_data(&mut self, stream: &mut &[u8], incoming: &mut Incoming) -> Option<u8> {
        let Self { order, mut pending, mut ones } = *self;
        let mut octets = stream.iter();
        let delimiter = octets.by_ref().map(|&octet| reorder(order, octet)).find(|&octet| {
            let step = UNSTUFF[usize::from(ones & 7)][usize::from(octet)];
            if step.ones != DELIMITER {
                pending.add(step.bits, step.count, |full| incoming.push(full));
                ones = step.ones;
            }
            step.ones == DELIMITER
        });
        *stream = octets.as_slice();
        *self = Self { order, pending, ones };
        delimiter
    }

    /// Processes, bit by bit, an octet that completes a flag or an abort. Fewer than eight bits can follow
    /// the delimiter in it, so they can neither overwrite the frame that has just ended nor end another.
    fn unstuff_delimiter(&mut self, octet: u8, incoming: &mut Incoming) -> Option<FrameEnd> {
        let mut ended = None;
        for bit in (0..8).map(|position| octet >> position & 1) {
            let meaning;
            (meaning, self.ones) = read_bit(self.ones, bit);
            match meaning {
                Meaning::Data => self.pending.add(bit.into(), 1, |full| incoming.push(full)),
                Meaning::Skip => {}
                Meaning::Flag => {
                    let whole_octets = self.end_bits(incoming);
                    ended = ended.or(incoming.flag(whole_octets));
                }
                Meaning::Abort => {
                    self.end_bits(incoming);
                    ended = ended.or(incoming.abort());
                }
            }
        }
        ended
    }

    /// Discards the pending bits at a delimiter. Returns whether they were exactly the delimiter's own first
    /// bits, which means that the frame had a whole number of octets.
    fn end_bits(&mut self, incoming: &mut Incoming) -> bool {
        let count = std::mem::take(&mut self.pending).count;
        if incoming.len() == 1 && count < FLAG_BITS_TAKEN {
            // Fewer than eight bits came between the delimiters. They are idle fill, and not a dropped frame.
            incoming.discard();
        }
        count == FLAG_BITS_TAKEN
    }
}
