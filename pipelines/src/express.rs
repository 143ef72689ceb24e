//! The express lane: takes the usual packet from arrival to its last header in one loop, in place.
//!
//! A loop is compiled for each kind of port, payload type and header width. It works on a window of
//! fixed size in which every header lies at a constant offset, so that no access needs a bounds check,
//! and it asks one question of a pseudowire instead of one for each feature. It stops at the first
//! packet that is in any way unusual, and leaves that untouched for the long way. Tests hold the two
//! ways to the same octets and counters.

use fwd_core::DropReason;
use fwd_core::config::Link;
use fwd_core::payload::{Assembly, Payload, Task};

use crate::counters::Account;
use crate::output::{Parcel, Receipt};
use crate::stages::Context;
use crate::stages::classify::{Arrived, Found, Kind, LOOK_AHEAD, Shortcut};
use crate::tables::Route;
use crate::{BURST, Buffer, Direction, Io, prefetch};

/// The start of a packet, and [`MARGIN`] octets before it.
pub(crate) type Window = [u8; 256];
const MARGIN: usize = 64;
/// Beyond this many pseudowires their slots no longer stay in the cache, and are worth prefetching.
pub(crate) const CACHED_SLOTS: usize = 2048;

/// One direction of a pseudowire.
pub(crate) trait Slot<B>: Sized {
    const DIRECTION: Direction;

    /// Its [`Circuit::width`](fwd_core::payload::Circuit::width).
    fn width(&self) -> u8;

    /// Makes the classified frame of `len` octets at `at` ready for its device, if the circuit has
    /// this `WIDTH`. `None` leaves everything as it was.
    fn convert<P: Payload, const WIDTH: u8, I: Io<Buffer = B>>(
        &mut self,
        window: &mut Window,
        frame: (usize, usize),
        account: Account,
        cx: &Context<I>,
    ) -> Option<Result<Converted, DropReason>>;
}

pub(crate) struct Converted {
    /// Where the packet now starts in the window. Its length is in the receipt.
    pub(crate) start: usize,
    pub(crate) receipt: Receipt,
    pub(crate) device: u16,
}

/// Fills a packet up to the shortest Ethernet frame, and returns its length.
#[inline(always)]
pub(crate) fn pad(window: &mut Window, start: usize, end: usize) -> usize {
    use fwd_core::wire::ethernet::{HEADER_LEN, MIN_FRAME_LEN};
    const ZEROES: [u8; 48] = [0; (MIN_FRAME_LEN - HEADER_LEN).next_multiple_of(16)];
    if end - start < MIN_FRAME_LEN
        && let Some(tail) = window.get_mut(end..end + ZEROES.len())
    {
        tail.copy_from_slice(&ZEROES);
        return MIN_FRAME_LEN;
    }
    end - start
}

/// Starts loading all that a packet of this route will touch.
#[inline(always)]
pub(crate) fn prefetch_slot<S: Slot<I::Buffer>, I: Io>(slots: &[S], route: Route, cx: &Context<I>) {
    prefetch(slots.as_ptr().wrapping_add(route.slot()));
    prefetch(cx.out.shared.forwarded.as_ptr().wrapping_add(Account::new(route.slot(), S::DIRECTION).index()));
}

/// What became of each packet of a run.
pub(crate) struct Ledger {
    receipts: [Receipt; BURST],
    /// The positions of those that were dropped.
    dropped: Vec<(usize, DropReason)>,
}

impl Ledger {
    pub(crate) fn new() -> Box<Self> {
        Box::new(Self { receipts: [Receipt::CONTROL; BURST], dropped: Vec::with_capacity(BURST) })
    }
}

/// The packets that went through the lane.
#[derive(Default)]
pub(crate) struct Run {
    pub(crate) packets: usize,
    /// As received.
    pub(crate) bytes: usize,
    /// The bits that all of their devices have, and that any has: equal if there is only one device.
    devices: (u16, u16),
}

pub(crate) struct Express<'a, C, S, I: Io> {
    pub(crate) shortcut: C,
    pub(crate) slots: &'a mut [S],
    pub(crate) burst: &'a mut Vec<I::Buffer>,
    pub(crate) ledger: &'a mut Ledger,
    pub(crate) cx: &'a mut Context<I>,
}

impl<C: Shortcut, S: Slot<I::Buffer>, I: Io> Express<'_, C, S, I> {
    /// Forwards the usual packets at the front of the burst. The first decides which loop runs.
    #[inline(always)]
    pub(crate) fn forward(mut self) -> Run {
        let first = self.burst.first_mut().and_then(|buffer| find(&mut self.shortcut, buffer, None));
        match first.map(|found| found.route).filter(|route| route.owner() == self.cx.out.worker) {
            Some(lane) => lane.pw_type().run(InLane { express: self, lane }),
            None => Run::default(),
        }
    }

    #[inline(always)]
    fn forward_as<P: Payload, const WIDTH: u8>(mut self, lane: Route) -> Run {
        if const { !has_loop::<P, C>(WIDTH) } {
            return Run::default();
        }
        if self.slots.len() > CACHED_SLOTS {
            let kind = Some(Kind { link: P::SPEC.link, width: WIDTH });
            let found = self.burst.iter_mut().map_while(|buffer| find(&mut self.shortcut, buffer, kind));
            found.for_each(|found| prefetch_slot(self.slots, found.route, self.cx));
        }
        let run =
            convert::<P, WIDTH, C, S, I>(self.shortcut, lane, self.slots, self.burst, self.ledger, self.cx);
        if run.packets > 0 {
            dispatch(&run, self.burst, self.ledger, self.cx);
        }
        run
    }
}

/// Whether a loop is compiled for this combination. The others cannot occur, or are rare.
const fn has_loop<P: Payload, C: Shortcut>(width: u8) -> bool {
    let suits_port = C::FOR_ETHERNET || !matches!(P::SPEC.link, Link::Ethernet);
    suits_port && matches!(P::SPEC.assembly, Assembly::Framed) && P::SPEC.has_width(width)
}

struct InLane<'a, C, S, I: Io> {
    express: Express<'a, C, S, I>,
    lane: Route,
}

impl<C: Shortcut, S: Slot<I::Buffer>, I: Io> Task for InLane<'_, C, S, I> {
    type Output = Run;

    #[inline(always)]
    fn run<P: Payload>(self) -> Run {
        match self.express.slots[self.lane.slot()].width() {
            0 => self.express.forward_as::<P, 0>(self.lane),
            1 => self.express.forward_as::<P, 1>(self.lane),
            2 => self.express.forward_as::<P, 2>(self.lane),
            4 => self.express.forward_as::<P, 4>(self.lane),
            _ => Run::default(),
        }
    }
}

#[inline(always)]
fn find(shortcut: &mut impl Shortcut, buffer: &mut impl Buffer, kind: Option<Kind>) -> Option<Found> {
    let (_, room, len) = open(buffer)?;
    shortcut.find(arrived(room, len)?, kind)
}

/// Where the window starts in the buffer, the buffer from there on, and the length of the packet.
#[inline(always)]
fn open(buffer: &mut impl Buffer) -> Option<(usize, &mut [u8], usize)> {
    let span = buffer.span();
    if span.start < MARGIN || buffer.defect().is_some() {
        return None;
    }
    let base = span.start - MARGIN;
    Some((base, buffer.room().get_mut(base..)?, usize::from((span.end - span.start) as u16)))
}

#[inline(always)]
fn arrived(room: &[u8], len: usize) -> Option<Arrived<'_>> {
    let window: &Window = room.first_chunk()?;
    Arrived::new(window[MARGIN..].first_chunk()?, &room[MARGIN..], len)
}

#[inline(never)]
fn convert<P: Payload, const WIDTH: u8, C: Shortcut, S: Slot<I::Buffer>, I: Io>(
    mut shortcut: C,
    lane: Route,
    slots: &mut [S],
    burst: &mut [I::Buffer],
    ledger: &mut Ledger,
    cx: &Context<I>,
) -> Run {
    let kind = Some(Kind { link: P::SPEC.link, width: WIDTH });
    let (mut packets, mut bytes, mut devices) = (0, 0, (u16::MAX, 0));
    while packets < burst.len().min(BURST) {
        if let Some(ahead) = burst.get(packets + LOOK_AHEAD) {
            ahead.prefetch();
        }
        let buffer = &mut burst[packets];
        let Some((base, room, len)) = open(buffer) else { break };
        let Some(found) = arrived(room, len).and_then(
            #[inline(always)]
            |frame| shortcut.find(frame, kind),
        ) else {
            break;
        };
        let index = found.route.slot_in_lane(lane);
        let (Some(slot), Some(window)) = (slots.get_mut(index), room.first_chunk_mut()) else { break };

        let account = Account::new(index, S::DIRECTION);
        match slot.convert::<P, WIDTH, I>(window, (MARGIN + found.offset, found.len), account, cx) {
            None => break,
            Some(Ok(Converted { start, receipt, device })) => {
                buffer.set_span(base + start..base + start + usize::from(receipt.device_len));
                ledger.receipts[packets % BURST] = receipt;
                devices = (devices.0 & device, devices.1 | device);
            }
            Some(Err(reason)) => note_drop(ledger, packets, account, reason),
        }
        shortcut.count(found);
        bytes += len;
        packets += 1;
    }
    Run { packets, bytes, devices }
}

#[cold]
fn note_drop(ledger: &mut Ledger, position: usize, account: Account, reason: DropReason) {
    ledger.receipts[position] = Receipt::new(account, 1, 0, Default::default());
    ledger.dropped.push((position, reason));
}

/// Moves the converted packets from the burst to their devices.
#[inline(never)]
fn dispatch<I: Io>(run: &Run, burst: &mut Vec<I::Buffer>, ledger: &mut Ledger, cx: &mut Context<I>) {
    let receipts = &ledger.receipts[..run.packets];
    if ledger.dropped.is_empty() && run.devices.0 == run.devices.1 {
        return cx.out.send_run(run.devices.0, burst, receipts);
    }
    let mut dropped = ledger.dropped.drain(..).peekable();
    for (position, (buffer, &receipt)) in burst.drain(..run.packets).zip(receipts).enumerate() {
        match dropped.next_if(|&(at, _)| at == position) {
            Some((_, reason)) => cx.out.refuse(Parcel { buffer, receipt }, reason),
            None => cx.out.send(cx.exits.ports[usize::from(receipt.port)].device, Parcel { buffer, receipt }),
        }
    }
}
