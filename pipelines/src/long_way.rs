//! The loop that takes classified packets through every stage. It is compiled for each payload type.

use fwd_core::payload::{Payload, Task};

use crate::Io;
use crate::packet::{Packet, Run};
use crate::stages::Context;

/// One direction of a pseudowire.
pub(crate) trait Stages<B> {
    /// `slot` is its own index.
    fn forward<P: Payload, I: Io<Buffer = B>>(&mut self, packet: Packet<B>, slot: usize, cx: &mut Context<I>);
}

pub(crate) struct LongWay<'a, 'b, S, I: Io> {
    pub(crate) run: Run<'a, 'b, I::Buffer>,
    pub(crate) slots: &'a mut [S],
    pub(crate) cx: &'a mut Context<I>,
}

impl<S: Stages<I::Buffer>, I: Io> Task for LongWay<'_, '_, S, I> {
    type Output = ();

    #[inline(always)]
    fn run<P: Payload>(self) {
        forward::<P, S, I>(self.run, self.slots, self.cx);
    }
}

#[inline(never)]
fn forward<P: Payload, S: Stages<I::Buffer>, I: Io>(
    run: Run<I::Buffer>,
    slots: &mut [S],
    cx: &mut Context<I>,
) {
    for routed in run {
        let slot = routed.route.slot();
        slots[slot].forward::<P, I>(routed.into_packet(), slot, cx);
    }
}
