//! Polices a frame against its circuit's contract, and adds marks to frames.

use fwd_core::pw_state::Nanos;
use fwd_core::pw_state::meter::{Colour, Meter};
use fwd_core::{DropReason, Marks};

use crate::buffer::Buffer;
use crate::counters::ForwardCounters;
use crate::packet::Packet;
use crate::payload_rules::PayloadRules;

/// Charges the payload in `packet` to `meter`. A frame within the excess burst gets DE, and one beyond it fails.
#[inline(always)]
pub(crate) fn police<B: Buffer>(
    meter: &mut Meter,
    packet: &mut Packet<B>,
    rules: &PayloadRules,
    counters: &ForwardCounters,
    now: Nanos,
) -> Result<(), DropReason> {
    match meter.colour(packet.len() as u16, packet.marks.has(Marks::DE), now) {
        Colour::Green => counters.green.add(1),
        Colour::Yellow => {
            counters.yellow.add(1);
            add_marks(packet, Marks::DE, rules)?;
        }
        Colour::Red => return Err(DropReason::Policed),
    }
    Ok(())
}

/// Adds `marks` to a packet, and to its payload too if the payload type carries them there.
#[inline(always)]
pub(crate) fn add_marks<B: Buffer>(
    packet: &mut Packet<B>,
    marks: Marks,
    rules: &PayloadRules,
) -> Result<(), DropReason> {
    if packet.marks | marks == packet.marks {
        return Ok(());
    }
    packet.marks |= marks;
    let marks = packet.marks;
    packet.edit(|payload| {
        (rules.mark)(payload, marks);
        Ok(())
    })
}
