//! Mark: polices a frame against its contract, and chooses its EXP.

use fwd_core::config::Qos;
use fwd_core::pw_state::Nanos;
use fwd_core::pw_state::meter::{Colour, Meter};
use fwd_core::{DropReason, Marks};

use crate::counters::Forwarded;

/// The mark that the contract adds to a frame that may pass.
#[inline(always)]
pub(crate) fn police(
    meter: &mut Meter,
    len: usize,
    marks: Marks,
    now: Nanos,
    counters: &Forwarded,
) -> Result<Marks, DropReason> {
    let is_excess = match meter.colour(len as u16, marks.has(Marks::DE), now) {
        Colour::Red => return Err(DropReason::Policed),
        colour => colour == Colour::Yellow,
    };
    if is_excess { &counters.yellow } else { &counters.green }.add(1);
    Ok(Marks::DE.when(is_excess))
}

/// EXP by a frame's DE bit and priority.
#[derive(Clone, Copy, Debug)]
#[repr(C, packed(4))]
pub(crate) struct Classes {
    /// Four bits for each value of a tag's first four: its priority, then DEI.
    tagged: u64,
    /// By DE. It is as wide as DE's place in the marks, which then index it unshifted.
    untagged: [u16; 2],
}

impl Classes {
    pub(crate) fn new(qos: &Qos) -> Self {
        let by_de = |exp: u8| [exp, qos.exp_de.unwrap_or(exp)];
        Self {
            tagged: qos
                .exp
                .into_iter()
                .flat_map(by_de)
                .rev()
                .fold(0, |packed, exp| packed << 4 | u64::from(exp)),
            untagged: by_de(qos.exp_untagged).map(u16::from),
        }
    }

    #[inline(always)]
    pub(crate) fn exp(&self, marks: Marks, priority: Option<u8>) -> u8 {
        let de = usize::from(marks.bits()) / usize::from(Marks::DE.bits()) % 2;
        let tagged = |priority: u8| (self.tagged >> (4 * (usize::from(priority & 7) << 1 | de))) as u8;
        priority.map_or(self.untagged[de] as u8, tagged) & 7
    }
}
