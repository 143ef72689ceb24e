//! Fragment: cuts a payload to the tunnel's size, and puts fragments together again (RFC 4623).

use fwd_core::pw_state::reassembly::{Reassembly, Step, TIMEOUT};
use fwd_core::pw_state::sequence::Space;
use fwd_core::wire::control_word::{Fields, Part};
use fwd_core::{DropReason, Marks};

use super::Context;
use crate::Io;
use crate::counters::Account;
use crate::packet::Packet;
use crate::sizing::MAX_PIECES;
use crate::timers::{Alarm, Timer};

/// As few fragments of at most `room` octets as hold `payload`.
pub(crate) fn cut(payload: &[u8], room: usize) -> Result<impl Iterator<Item = (Part, &[u8])>, DropReason> {
    if payload.len() > room * MAX_PIECES {
        return Err(DropReason::Mtu);
    }
    let fragments = payload.chunks(room.max(1));
    let count = fragments.len();
    Ok(fragments.enumerate().map(move |(index, fragment)| (Part::at(index, count), fragment)))
}

/// Holds at most one buffer: the first fragment, with the others appended.
pub(crate) struct Reassembler<B> {
    state: Reassembly,
    partial: Option<(Packet<B>, Marks)>,
    longest: usize,
    pub(crate) alarm: Alarm,
}

impl<B: crate::Buffer> Reassembler<B> {
    pub(crate) fn new(longest: usize) -> Self {
        Self { state: Reassembly::default(), partial: None, longest, alarm: Alarm::default() }
    }

    /// Takes any packet of the pseudowire, and returns the payload that it completes.
    pub(crate) fn accept<I: Io<Buffer = B>>(
        &mut self,
        (mut packet, marks): (Packet<B>, Marks),
        (space, fields): (Space, Fields),
        account: Account,
        cx: &mut Context<I>,
    ) -> Option<(Packet<B>, Marks)> {
        let (step, lost) = self.state.accept(space, fields.part, fields.sequence);
        if lost > 0 {
            cx.out.lose_in_pieces(account, DropReason::Reassembly, lost.into());
            self.release(cx);
        }
        match step {
            Step::Deliver => return Some((packet, marks)),
            Step::Discard => cx.out.discard(packet.buffer),
            Step::Start if cx.begin_hold() => self.partial = Some((packet, marks)),
            Step::Start => {
                self.state.abandon();
                cx.out.drop_frames(account, DropReason::Reassembly, 1, packet.buffer);
            }
            Step::Append | Step::Finish => {
                let appended = self.append(packet.bytes(), marks);
                cx.out.discard(packet.buffer);
                match appended {
                    Err(reason) => self.abandon(reason, account, cx),
                    Ok(()) if step == Step::Finish => return cx.end_hold(&mut self.partial),
                    Ok(()) => {}
                }
            }
        }
        if self.partial.is_some() {
            cx.timers.set(&mut self.alarm, Timer::Reassembly { slot: account.slot() }, cx.now + TIMEOUT);
        }
        None
    }

    fn append(&mut self, fragment: &[u8], marks: Marks) -> Result<(), DropReason> {
        let (partial, all_marks) = self.partial.as_mut().ok_or(DropReason::Reassembly)?;
        if partial.len() + fragment.len() > self.longest {
            return Err(DropReason::Mtu);
        }
        *all_marks |= marks;
        partial.edit(|frame| frame.append(fragment))
    }

    /// Drops the partial frame, if there is one.
    pub(crate) fn abandon<I: Io<Buffer = B>>(
        &mut self,
        reason: DropReason,
        account: Account,
        cx: &mut Context<I>,
    ) {
        cx.out.lose_in_pieces(account, reason, self.partial.is_some().into());
        self.state.abandon();
        self.release(cx);
    }

    /// Gives its partial frame and its timer to `successor`, or without one ends both.
    pub(crate) fn hand_over<I: Io<Buffer = B>>(
        &mut self,
        successor: Option<&mut Self>,
        account: Account,
        cx: &mut Context<I>,
    ) {
        if let Some(successor) = successor {
            std::mem::swap(self, successor);
            successor.longest = self.longest;
        } else {
            self.abandon(DropReason::Reassembly, account, cx);
            cx.timers.cancel(&mut self.alarm, Timer::Reassembly { slot: account.slot() });
        }
    }

    fn release<I: Io<Buffer = B>>(&mut self, cx: &mut Context<I>) {
        if let Some((packet, _)) = cx.end_hold(&mut self.partial) {
            cx.out.discard(packet.buffer);
        }
    }
}
