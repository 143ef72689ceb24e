//! The frames that wait for one shaped port: which leaves next, and which is dropped when the queue is full.
//!
//! Each circuit has a subqueue, whose frames leave in the order of their arrival. Between subqueues, the
//! highest class (EXP) goes first, and those of one class share the line equally by start-time fair queueing.
//! A frame is one or more *pieces*, because an AAL5 frame leaves as cells, and its pieces always leave or are
//! dropped together.

use std::cmp::Reverse;

use fwd_core::model::{Id, IdVec};
use fwd_core::pw_state::Nanos;

use super::lists::{List, Lists};
use super::tournament::Tournament;
use crate::tables::SubQueueId;
use crate::tx_packet::TxPacket;

const CLASSES: usize = 8;

/// What the queue needs to know about a frame in order to schedule it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct FrameClass {
    pub(crate) subqueue: SubQueueId,
    pub(crate) exp: u8,
    pub(crate) is_de: bool,
}

pub(super) struct QueuedPiece<B> {
    pub(super) packet: TxPacket<B>,
    pub(super) arrived_at: Nanos,
    /// The frames of a queue are numbered in the order of their arrival.
    serial: u64,
    exp: u8,
    ends_frame: bool,
}

/// The frames of one circuit. The arrays of two are for frames without DE, and then for frames with it.
#[derive(Clone, Default)]
struct SubQueue {
    /// Frames with DE are in a list of their own so that they can be dropped first. Their serial numbers put
    /// the two lists back in order.
    lists: [List; 2],
    octets: [u64; 2],
    frames_by_exp: [u32; CLASSES],
    /// The subqueue's virtual start time in each class, in octets. The lowest is served first.
    start_tags: [u64; CLASSES],
}

impl SubQueue {
    /// Returns the highest class among the waiting frames. Frames of one circuit must not overtake each
    /// other, so all of them are scheduled in that class.
    fn class(&self) -> Option<usize> {
        self.frames_by_exp.iter().rposition(|&frames| frames > 0)
    }
}

/// The subqueue with the greatest rank loses a frame first: one that has DE frames, then the lowest class,
/// and then the one with the most octets waiting.
type DropRank = (bool, Reverse<usize>, u64);

pub(super) struct Queue<B> {
    store: Lists<QueuedPiece<B>>,
    subqueues: IdVec<SubQueueId, SubQueue>,
    /// The pieces that are left of the frame which has begun to leave.
    current_frame: List,
    /// The subqueues, ranked by class and then by earliest start tag.
    send_order: Tournament<(usize, Reverse<u64>)>,
    drop_order: Tournament<DropRank>,
    /// The virtual time of each class, which is the start tag of the frame last served. A subqueue that was
    /// empty starts from here, so it cannot save up a share while it is idle.
    virtual_times: [u64; CLASSES],
    last_serial: u64,
    /// The length of all pieces in the queue together.
    pub(super) octets: u64,
}

impl<B> Queue<B> {
    pub(super) fn new(subqueues: usize, capacity: usize) -> Self {
        Self {
            store: Lists::new(capacity),
            subqueues: vec![SubQueue::default(); subqueues].into(),
            current_frame: List::default(),
            send_order: Tournament::new(subqueues),
            drop_order: Tournament::new(subqueues),
            virtual_times: [0; CLASSES],
            last_serial: 0,
            octets: 0,
        }
    }

    /// Returns the number of pieces in the queue.
    pub(super) fn len(&self) -> usize {
        self.store.len()
    }

    /// Returns how many more pieces the queue can hold.
    pub(super) fn free_slots(&self) -> usize {
        self.store.free_slots()
    }

    pub(super) fn is_sized_like(&self, other: &Self) -> bool {
        let size = |queue: &Self| (queue.subqueues.len(), queue.len() + queue.free_slots());
        size(self) == size(other)
    }

    pub(super) fn has_backlog(&self, subqueue: SubQueueId) -> bool {
        self.subqueues[subqueue].octets != [0, 0]
    }

    /// Adds the pieces of one frame. The caller has made sure that there are enough free slots.
    pub(super) fn push(
        &mut self,
        class: FrameClass,
        pieces: impl ExactSizeIterator<Item = TxPacket<B>>,
        arrived_at: Nanos,
    ) {
        let (subqueue, de, count) =
            (&mut self.subqueues[class.subqueue], usize::from(class.is_de), pieces.len());
        self.last_serial += 1;
        for (index, packet) in pieces.enumerate() {
            subqueue.octets[de] += u64::from(packet.stats.port_len);
            self.octets += u64::from(packet.stats.port_len);
            let (serial, ends_frame) = (self.last_serial, index + 1 == count);
            self.store.push(
                &mut subqueue.lists[de],
                QueuedPiece { packet, arrived_at, serial, exp: class.exp, ends_frame },
            );
        }
        subqueue.frames_by_exp[usize::from(class.exp)] += 1;
        self.update_ranks(class.subqueue);
    }

    /// Removes the next piece for the line. A frame that arrived before `oldest` and has not begun to leave
    /// has waited too long, and its pieces are passed to `drop_piece` instead.
    pub(super) fn pop(
        &mut self,
        oldest: Nanos,
        mut drop_piece: impl FnMut(TxPacket<B>),
    ) -> Option<QueuedPiece<B>> {
        let mut frame = std::mem::take(&mut self.current_frame);
        while self.store.front(frame).is_none() {
            let ((class, Reverse(start_tag)), subqueue) = self.send_order.winner()?;
            let subqueue = SubQueueId::new(subqueue);
            let octets;
            (frame, octets) = self.detach_frame(subqueue, self.oldest_is_de(subqueue));
            if self.store.front(frame).is_some_and(|first| first.arrived_at < oldest) {
                self.drain(std::mem::take(&mut frame)).for_each(&mut drop_piece);
            } else {
                self.virtual_times[class] = start_tag;
                self.subqueues[subqueue].start_tags[class] = start_tag + octets;
            }
            self.update_ranks(subqueue);
        }
        let piece = self.pop_from(&mut frame);
        self.current_frame = frame;
        piece
    }

    /// Removes the next piece of the frame that has begun to leave, if there is one.
    pub(super) fn pop_from_current_frame(&mut self) -> Option<TxPacket<B>> {
        let mut frame = std::mem::take(&mut self.current_frame);
        let piece = self.pop_from(&mut frame);
        self.current_frame = frame;
        piece.map(|piece| piece.packet)
    }

    /// Moves the oldest frame of some subqueue to `pieces`, and returns its class and its time of arrival.
    pub(super) fn pop_frame(&mut self, pieces: &mut Vec<TxPacket<B>>) -> Option<(FrameClass, Nanos)> {
        let subqueue = SubQueueId::new(self.send_order.winner()?.1);
        let is_de = self.oldest_is_de(subqueue);
        let (frame, _) = self.detach_frame(subqueue, is_de);
        let (exp, arrived_at) = self.store.front(frame).map(|first| (first.exp, first.arrived_at))?;
        pieces.extend(self.drain(frame));
        self.update_ranks(subqueue);
        Some((FrameClass { subqueue, exp, is_de }, arrived_at))
    }

    /// Passes every piece of `subqueue` to `drop_piece`.
    pub(super) fn purge(&mut self, subqueue: SubQueueId, mut drop_piece: impl FnMut(TxPacket<B>)) {
        while self.subqueues[subqueue].class().is_some() {
            let (frame, _) = self.detach_frame(subqueue, self.oldest_is_de(subqueue));
            self.drain(frame).for_each(&mut drop_piece);
        }
        self.update_ranks(subqueue);
    }

    /// Drops one waiting frame whose drop rank is greater than that of a new frame of `class` and `octets`
    /// would be. Returns false if there is no such frame, in which case the new one is the one to drop.
    pub(super) fn drop_lesser_frame(
        &mut self,
        class: FrameClass,
        octets: u64,
        drop_piece: impl FnMut(TxPacket<B>),
    ) -> bool {
        let own = &self.subqueues[class.subqueue];
        let own_class = own.class().unwrap_or(0).max(class.exp.into());
        let own_rank = (class.is_de, Reverse(own_class), own.octets[usize::from(class.is_de)] + octets);
        let Some(((is_de, ..), victim)) = self.drop_order.winner().filter(|&(rank, _)| rank > own_rank)
        else {
            return false;
        };
        let (frame, _) = self.detach_frame(SubQueueId::new(victim), is_de);
        self.drain(frame).for_each(drop_piece);
        self.update_ranks(SubQueueId::new(victim));
        true
    }

    /// Returns whether the oldest frame of `subqueue` is in its list of DE frames.
    fn oldest_is_de(&self, subqueue: SubQueueId) -> bool {
        let first_serial = |list| self.store.front(list).map_or(u64::MAX, |first| first.serial);
        let [without_de, with_de] = self.subqueues[subqueue].lists.map(first_serial);
        with_de < without_de
    }

    /// Takes the first frame off one of the two lists of `subqueue`. Returns a list of its pieces, which
    /// still count as being in the queue, and their length.
    fn detach_frame(&mut self, subqueue: SubQueueId, is_de: bool) -> (List, u64) {
        let (subqueue, de) = (&mut self.subqueues[subqueue], usize::from(is_de));
        let (mut frame, mut octets) = (List::default(), 0);
        while let Some(piece) = self.store.pop(&mut subqueue.lists[de]) {
            let (exp, ends_frame) = (piece.exp, piece.ends_frame);
            octets += u64::from(piece.packet.stats.port_len);
            self.store.push(&mut frame, piece);
            if ends_frame {
                subqueue.frames_by_exp[usize::from(exp)] -= 1;
                break;
            }
        }
        subqueue.octets[de] -= octets;
        (frame, octets)
    }

    /// Removes the pieces of a [detached](Self::detach_frame) frame from the queue.
    fn drain(&mut self, mut frame: List) -> impl Iterator<Item = TxPacket<B>> {
        std::iter::from_fn(move || self.pop_from(&mut frame)).map(|piece| piece.packet)
    }

    fn pop_from(&mut self, frame: &mut List) -> Option<QueuedPiece<B>> {
        self.store.pop(frame).inspect(|piece| self.octets -= u64::from(piece.packet.stats.port_len))
    }

    /// Brings the place of a subqueue in the send order and in the drop order up to date with its frames.
    fn update_ranks(&mut self, id: SubQueueId) {
        let subqueue = &mut self.subqueues[id];
        let class = subqueue.class();
        if let Some(class) = class {
            subqueue.start_tags[class] = subqueue.start_tags[class].max(self.virtual_times[class]);
        }
        let has_de = subqueue.octets[1] > 0;
        self.send_order.set(id.index(), class.map(|class| (class, Reverse(subqueue.start_tags[class]))));
        self.drop_order.set(
            id.index(),
            class.map(|class| (has_de, Reverse(class), subqueue.octets[usize::from(has_de)])),
        );
    }
}
