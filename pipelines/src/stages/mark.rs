//! Mark: polices a frame against its contract, and chooses its EXP.

use fwd_core::config::Qos;
use fwd_core::flow::Nanos;
use fwd_core::flow::meter::{Colour, Meter};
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
pub(crate) struct Classes {
    /// For each of DE clear and set, four bits for each priority.
    tagged: [u32; 2],
    untagged: [u8; 2],
}

impl Classes {
    pub(crate) fn new(qos: &Qos) -> Self {
        let pack = |exps: [u8; 8]| exps.iter().rev().fold(0, |packed, &exp| packed << 4 | u32::from(exp));
        Self {
            tagged: [pack(qos.exp), pack(qos.exp.map(|exp| qos.exp_de.unwrap_or(exp)))],
            untagged: [qos.exp_untagged, qos.exp_de.unwrap_or(qos.exp_untagged)],
        }
    }

    #[inline(always)]
    pub(crate) fn exp(&self, marks: Marks, priority: Option<u8>) -> u8 {
        let de = usize::from(marks.has(Marks::DE));
        priority.map_or(self.untagged[de], |priority| (self.tagged[de] >> (4 * (priority & 7))) as u8) & 7
    }
}
