//! Cuts a payload into fragments that fit the tunnel, and puts fragments together again (RFC 4623).

use fwd_core::DropReason;
use fwd_core::pw_state::reassembly::{Reassembly, Step, TIMEOUT};
use fwd_core::pw_state::sequence::Space;
use fwd_core::wire::control_word::Part;

use crate::buffer::Buffer;
use crate::context::{Context, SlotKey};
use crate::driver::Driver;
use crate::packet::Packet;
use crate::sizing::MAX_PIECES;
use crate::timers::Timer;

/// Returns the fewest fragments of at most `max_len` octets that hold `payload`, each with its place in the
/// frame.
pub(super) fn cut(payload: &[u8], max_len: usize) -> Result<impl Iterator<Item = (Part, &[u8])>, DropReason> {
    if payload.len() > max_len * MAX_PIECES {
        return Err(DropReason::Mtu);
    }
    let fragments = payload.chunks(max_len.max(1));
    let count = fragments.len();
    Ok(fragments.enumerate().map(move |(index, fragment)| (Part::at(index, count), fragment)))
}

pub(crate) struct Reassembler<B> {
    state: Reassembly,
    /// The first fragment, with the later ones appended to it. It counts against the worker's quota.
    partial: Option<Packet<B>>,
    /// The longest payload that is worth completing.
    max_len: usize,
}

impl<B: Buffer> Reassembler<B> {
    pub(super) fn new(max_len: usize) -> Self {
        Self { state: Reassembly::default(), partial: None, max_len }
    }

    /// Takes the payload of any packet of the pseudowire, whole or a fragment. Returns a payload once it is
    /// whole.
    pub(super) fn accept<D: Driver<Buffer = B>>(
        &mut self,
        mut packet: Packet<B>,
        space: Space,
        (part, sequence): (Part, Option<u32>),
        key: SlotKey,
        cx: &mut Context<D>,
    ) -> Option<Packet<B>> {
        let (step, lost) = self.state.accept(space, part, sequence);
        if lost > 0 {
            cx.out.count_lost_assembly(key.stats, DropReason::Reassembly, lost.into());
            self.free_partial(key, cx);
        }
        match step {
            Step::Deliver => return Some(packet),
            Step::Discard => cx.out.free(packet.buffer),
            Step::Start if cx.quota.reserve() => self.partial = Some(packet),
            Step::Start => {
                self.state.abandon();
                cx.out.drop_frames(key.stats, DropReason::Reassembly, 1, packet.buffer);
            }
            Step::Append | Step::Finish => {
                let appended = self.append(&mut packet);
                cx.out.free(packet.buffer);
                match appended {
                    Err(reason) => self.abandon(reason, key, cx),
                    Ok(()) if step == Step::Finish => return self.take_partial(key, cx),
                    Ok(()) => {}
                }
            }
        }
        if self.partial.is_some() {
            cx.timers.set(Timer::Assembly(key.slot), cx.now + TIMEOUT);
        }
        None
    }

    /// The frame gets every mark that any of its fragments has, and the EXP of the last.
    fn append(&mut self, fragment: &mut Packet<B>) -> Result<(), DropReason> {
        let partial = self.partial.as_mut().ok_or(DropReason::Reassembly)?;
        if partial.len() + fragment.len() > self.max_len {
            return Err(DropReason::Mtu);
        }
        (partial.meta.marks, partial.meta.priority) =
            (partial.meta.marks | fragment.meta.marks, fragment.meta.priority);
        partial.edit(|frame| frame.append(fragment.bytes()))
    }

    /// Drops the partial frame, if there is one.
    pub(crate) fn abandon<D: Driver<Buffer = B>>(
        &mut self,
        reason: DropReason,
        key: SlotKey,
        cx: &mut Context<D>,
    ) {
        cx.out.count_lost_assembly(key.stats, reason, self.partial.is_some().into());
        self.state.abandon();
        self.free_partial(key, cx);
    }

    /// Moves the partial frame to `successor`. Without one, drops it.
    pub(super) fn pass_state_to<D: Driver<Buffer = B>>(
        &mut self,
        successor: Option<&mut Self>,
        key: SlotKey,
        cx: &mut Context<D>,
    ) {
        match successor {
            Some(successor) => (successor.state, successor.partial) = (self.state, self.partial.take()),
            None => self.abandon(DropReason::Reassembly, key, cx),
        }
    }

    fn take_partial<D: Driver<Buffer = B>>(
        &mut self,
        key: SlotKey,
        cx: &mut Context<D>,
    ) -> Option<Packet<B>> {
        cx.timers.cancel(Timer::Assembly(key.slot));
        cx.quota.release(&mut self.partial)
    }

    fn free_partial<D: Driver<Buffer = B>>(&mut self, key: SlotKey, cx: &mut Context<D>) {
        if let Some(partial) = self.take_partial(key, cx) {
            cx.out.free(partial.buffer);
        }
    }
}
