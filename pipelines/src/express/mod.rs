//! The express lane: takes the usual packet from arrival to its device in two tight loops, in place.
//!
//! [`survey`] finds each packet's pseudowire, and [`convert`] rewrites it. Both work on a window of fixed
//! size, so that no access needs a bounds check, and ask one question of a pseudowire instead of one for
//! each feature. They stop at the first packet that is in any way unusual, and leave that untouched for
//! the long way. Tests hold the two ways to the same octets and counters.

mod convert;
mod ledger;
mod survey;

use std::ops::Range;

use fwd_core::config::Link;
use fwd_core::payload::{Assembly, Payload, Task};

pub(crate) use self::convert::{Slot, pad};
pub(crate) use self::ledger::{Ledger, Row};
pub(crate) use self::survey::{Classified, Source};
use crate::stages::Context;
use crate::tables::Route;
use crate::{BURST, Io, prefetch};

/// The loops take turns after this many packets, whose slots have arrived by then and are still in the nearest cache.
const STRIDE: usize = 32;
/// Beyond this many pseudowires their counters no longer stay in the cache, and are worth prefetching.
pub(crate) const CACHED_SLOTS: usize = 2048;

pub(crate) struct Express<'a, R: Source<I::Buffer>, S, I: Io> {
    pub(crate) source: R,
    pub(crate) packets: &'a mut Vec<R::Packet>,
    pub(crate) slots: &'a mut [S],
    pub(crate) ledger: &'a mut Ledger,
    pub(crate) cx: &'a mut Context<I>,
}

impl<R: Source<I::Buffer>, S: Slot<I::Buffer>, I: Io> Express<'_, R, S, I> {
    /// Converts the usual packets at the front, and returns how many. The first decides which loops run.
    #[inline(always)]
    pub(crate) fn convert(mut self) -> usize {
        let first = self.packets.first_mut().and_then(|packet| self.source.route(packet));
        match first.filter(|route| route.owner() == self.cx.out.worker) {
            Some(lane) => lane.pw_type().run(InLane { express: self, lane }),
            None => 0,
        }
    }

    #[inline(always)]
    fn convert_as<P: Payload, const WIDTH: u8>(mut self, lane: Route) -> usize {
        if const { !has_loop::<P>(WIDTH, R::FOR_ETHERNET) } {
            return 0;
        }
        let (packets, mut done) = (&mut self.packets[..], 0);
        let all = packets.len().min(BURST);
        loop {
            let until = all.min(done + STRIDE);
            let found =
                self.source.survey::<P, WIDTH, S>(lane, self.slots, packets, done..until, self.ledger);
            if self.slots.len() > CACHED_SLOTS {
                prefetch_counters::<S, I>(self.ledger, done..found, self.cx);
            }
            done = convert::run::<P, WIDTH, _, S, I>(self.slots, packets, done..found, self.ledger, self.cx);
            if done < until || done == all {
                return done;
            }
        }
    }
}

/// Whether loops are compiled for this combination. The others cannot occur, or are rare.
const fn has_loop<P: Payload>(width: u8, for_ethernet: bool) -> bool {
    let suits_source = for_ethernet || !matches!(P::SPEC.link, Link::Ethernet);
    suits_source && matches!(P::SPEC.assembly, Assembly::Framed) && P::SPEC.has_width(width)
}

#[inline(always)]
fn prefetch_counters<S: Slot<I::Buffer>, I: Io>(ledger: &Ledger, positions: Range<usize>, cx: &Context<I>) {
    let counters = cx.out.shared.forwarded(S::DIRECTION).as_ptr();
    ledger.slots(positions).for_each(|slot| prefetch(counters.wrapping_add(slot)));
}

struct InLane<'a, R: Source<I::Buffer>, S, I: Io> {
    express: Express<'a, R, S, I>,
    lane: Route,
}

impl<R: Source<I::Buffer>, S: Slot<I::Buffer>, I: Io> Task for InLane<'_, R, S, I> {
    type Output = usize;

    #[inline(always)]
    fn run<P: Payload>(self) -> usize {
        match self.express.slots[self.lane.slot()].width() {
            0 => self.express.convert_as::<P, 0>(self.lane),
            1 => self.express.convert_as::<P, 1>(self.lane),
            2 => self.express.convert_as::<P, 2>(self.lane),
            4 => self.express.convert_as::<P, 4>(self.lane),
            _ => 0,
        }
    }
}
