//! Bit stuffing (RFC 1662 §5), an octet at a time.
//!
//! The only state is the number of ones in a row, so a table by that number and the next octet says what
//! to put out. Within this file the first bit on the line is the least significant.

use super::FLAG;
use super::frame::{Ended, Incoming};
use crate::model::BitOrder;

/// After this many ones a zero is stuffed. One more makes a flag, and two more an abort.
const DATA_ONES: u8 = 5;
const FLAG_ONES: u8 = 6;
const ABORT_ONES: u8 = 7;
/// A flag's zero and first five ones pass for data before it is recognised.
const FLAG_BITS_TAKEN: u8 = 6;

/// What one octet turns into.
#[derive(Clone, Copy)]
struct Step {
    bits: u16,
    count: u8,
    /// Ones in a row afterwards, or [`DELIMITER`].
    ones: u8,
}

/// Marks an octet that completes a flag or an abort, and has to be taken bit by bit.
const DELIMITER: u8 = u8::MAX;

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
        step.ones = (step.ones + 1) * bit;
        if step.ones == DATA_ONES {
            step.count += 1;
            step.ones = 0;
        }
        position += 1;
    }
    step
}

enum Meaning {
    Data,
    Nothing,
    Flag,
    Abort,
}

/// What `bit` means after `ones` ones, and the ones in a row with it.
const fn read_bit(ones: u8, bit: u8) -> (Meaning, u8) {
    match (ones, bit) {
        (DATA_ONES, 0) => (Meaning::Nothing, 0),
        (FLAG_ONES, 0) => (Meaning::Flag, 0),
        (_, 0) => (Meaning::Data, 0),
        (DATA_ONES, _) => (Meaning::Nothing, FLAG_ONES),
        (FLAG_ONES, _) => (Meaning::Abort, ABORT_ONES),
        (ABORT_ONES, _) => (Meaning::Nothing, ABORT_ONES),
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
            Meaning::Nothing => {}
            Meaning::Flag | Meaning::Abort => return Step { bits: 0, count: 0, ones: DELIMITER },
        }
        position += 1;
    }
    step
}

/// Bits that do not fill an octet yet.
#[derive(Clone, Copy, Debug, Default)]
struct Pending {
    bits: u32,
    count: u8,
}

impl Pending {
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

#[inline]
fn reorder(order: BitOrder, octet: u8) -> u8 {
    match order {
        BitOrder::Lsb => octet,
        BitOrder::Msb => octet.reverse_bits(),
    }
}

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

    pub(super) fn flag(&mut self, stream: &mut Vec<u8>) {
        self.pending.add(FLAG.into(), 8, |full| stream.push(reorder(self.order, full)));
        self.ones = 0;
    }
}

#[derive(Debug)]
pub(super) struct Unstuffer {
    order: BitOrder,
    pending: Pending,
    ones: u8,
}

impl Unstuffer {
    pub(super) fn new(order: BitOrder) -> Self {
        // As on an idle line, so that the first flag needs its leading zero.
        Self { order, pending: Pending::default(), ones: ABORT_ONES }
    }

    pub(super) fn unstuff(&mut self, stream: &mut &[u8], incoming: &mut Incoming) -> Option<Ended> {
        loop {
            let octet = self.unstuff_data(stream, incoming)?;
            if let Some(ended) = self.unstuff_delimiter(octet, incoming) {
                return Some(ended);
            }
        }
    }

    pub(super) fn reset(&mut self, incoming: &mut Incoming) -> Option<Ended> {
        self.end_bits(incoming);
        self.ones = ABORT_ONES;
        incoming.abort()
    }

    /// Takes octets until one completes a flag or an abort, and returns that one.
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

    /// The bits after a delimiter are fewer than eight, so they neither overwrite the frame that has
    /// ended nor end another.
    fn unstuff_delimiter(&mut self, octet: u8, incoming: &mut Incoming) -> Option<Ended> {
        let mut ended = None;
        for bit in (0..8).map(|position| octet >> position & 1) {
            let meaning;
            (meaning, self.ones) = read_bit(self.ones, bit);
            match meaning {
                Meaning::Data => self.pending.add(bit.into(), 1, |full| incoming.push(full)),
                Meaning::Nothing => {}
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

    /// Drops the delimiter's own bits, and says whether whole octets came before them.
    fn end_bits(&mut self, incoming: &mut Incoming) -> bool {
        let count = std::mem::take(&mut self.pending).count;
        if incoming.len() == 1 && count < FLAG_BITS_TAKEN {
            // Less than an octet between flags is padding, not a lost frame.
            incoming.discard();
        }
        count == FLAG_BITS_TAKEN
    }
}
