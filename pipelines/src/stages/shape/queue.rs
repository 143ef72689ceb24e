//! The frames waiting for one port: which goes next, and which goes when there is no room.

use std::cmp::Reverse;

use fwd_core::pw_state::Nanos;

use super::lists::{List, Lists};
use super::tournament::Tournament;
use crate::output::Parcel;

/// A frame, as the queue judges it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ticket {
    /// Its pseudowire, among those of the port.
    pub(crate) flow: usize,
    pub(crate) exp: u8,
    pub(crate) is_de: bool,
}

pub(super) struct Waiting<B> {
    pub(super) parcel: Parcel<B>,
    pub(super) since: Nanos,
    serial: u64,
    exp: u8,
    ends_frame: bool,
}

/// One pseudowire's frames. DE frames are in a list of their own, to be shed first; serial numbers
/// put the two lists back in order.
#[derive(Clone, Default)]
struct Flow {
    lists: [List; 2],
    octets: [u64; 2],
    frames_by_exp: [u32; 8],
    /// How far its share of each class is used up, in octets (start-time fair queueing).
    served: [u64; 8],
}

impl Flow {
    /// Frames cannot overtake within a pseudowire, so all of them wait in the class of the best.
    fn class(&self) -> Option<usize> {
        self.frames_by_exp.iter().rposition(|&frames| frames > 0)
    }
}

/// The greatest is shed first: DE, then the lowest class, then the longest backlog.
type Burden = (bool, Reverse<usize>, u64);

pub(super) struct Queue<B> {
    store: Lists<Waiting<B>>,
    flows: Box<[Flow]>,
    /// The rest of the frame that is on the line or being shed.
    taken: List,
    next_to_send: Tournament<(usize, Reverse<u64>)>,
    next_to_shed: Tournament<Burden>,
    /// Each class's progress, at which a flow that was idle joins.
    served: [u64; 8],
    serial: u64,
    pub(super) octets: u64,
}

impl<B> Queue<B> {
    pub(super) fn new(flows: usize, capacity: usize) -> Self {
        Self {
            store: Lists::new(capacity),
            flows: vec![Flow::default(); flows].into(),
            taken: List::default(),
            next_to_send: Tournament::new(flows),
            next_to_shed: Tournament::new(flows),
            served: [0; 8],
            serial: 0,
            octets: 0,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.store.len()
    }

    pub(super) fn room(&self) -> usize {
        self.store.room()
    }

    pub(super) fn is_sized_like(&self, other: &Self) -> bool {
        (self.flows.len(), self.len() + self.room()) == (other.flows.len(), other.len() + other.room())
    }

    /// The next piece of the frame that is on the line.
    pub(super) fn pop_begun(&mut self) -> Option<Parcel<B>> {
        let mut frame = std::mem::take(&mut self.taken);
        let piece = self.pop_from(&mut frame);
        self.taken = frame;
        piece.map(|piece| piece.parcel)
    }

    /// Moves some flow's oldest frame to `pieces`, and says how and when it came.
    pub(super) fn pop_frame(&mut self, pieces: &mut Vec<Parcel<B>>) -> Option<(Ticket, Nanos)> {
        let flow = self.next_to_send.winner()?.1;
        let colour = self.oldest_colour(flow);
        let frame = self.detach(flow, colour).0;
        let (exp, since) = self.store.front(frame).map(|first| (first.exp, first.since))?;
        pieces.extend(self.drain(frame));
        self.rank(flow);
        Some((Ticket { flow, exp, is_de: colour == 1 }, since))
    }

    pub(super) fn shed_flow(&mut self, flow: usize, mut shed: impl FnMut(Parcel<B>)) {
        while self.flows[flow].class().is_some() {
            let frame = self.detach(flow, self.oldest_colour(flow)).0;
            self.drain(frame).for_each(&mut shed);
        }
        self.rank(flow);
    }

    /// Which of a flow's lists has its oldest frame.
    fn oldest_colour(&self, flow: usize) -> usize {
        let serials =
            self.flows[flow].lists.map(|list| self.store.front(list).map_or(u64::MAX, |first| first.serial));
        usize::from(serials[1] < serials[0])
    }

    pub(super) fn has_backlog(&self, flow: usize) -> bool {
        self.flows[flow].octets != [0, 0]
    }

    /// Adds the pieces of one frame, for which there is room.
    pub(super) fn push(
        &mut self,
        ticket: Ticket,
        pieces: impl ExactSizeIterator<Item = Parcel<B>>,
        since: Nanos,
    ) {
        let (flow, colour) = (&mut self.flows[ticket.flow], usize::from(ticket.is_de));
        let count = pieces.len();
        self.serial += 1;
        for (index, parcel) in pieces.enumerate() {
            flow.octets[colour] += u64::from(parcel.receipt.port_len);
            self.octets += u64::from(parcel.receipt.port_len);
            let waiting = Waiting {
                parcel,
                since,
                serial: self.serial,
                exp: ticket.exp,
                ends_frame: index + 1 == count,
            };
            self.store.push(&mut flow.lists[colour], waiting);
        }
        flow.frames_by_exp[usize::from(ticket.exp)] += 1;
        self.rank(ticket.flow);
    }

    /// Sheds a frame that has less right to stay than one of `octets` with `ticket`, if there is one.
    pub(super) fn shed_for(&mut self, ticket: Ticket, octets: u64, shed: impl FnMut(Parcel<B>)) -> bool {
        let flow = &self.flows[ticket.flow];
        let class = flow.class().unwrap_or(0).max(ticket.exp.into());
        let burden = (ticket.is_de, Reverse(class), flow.octets[usize::from(ticket.is_de)] + octets);
        let Some(((is_de, ..), victim)) = self.next_to_shed.winner().filter(|&(worst, _)| worst > burden)
        else {
            return false;
        };
        let frame = self.detach(victim, is_de.into()).0;
        self.drain(frame).for_each(shed);
        self.rank(victim);
        true
    }

    /// The next piece for the line. A frame that came before `oldest` and has not begun is shed instead.
    pub(super) fn pop(&mut self, oldest: Nanos, mut shed: impl FnMut(Parcel<B>)) -> Option<Waiting<B>> {
        let mut frame = std::mem::take(&mut self.taken);
        while self.store.front(frame).is_none() {
            let ((class, Reverse(served)), flow) = self.next_to_send.winner()?;
            let octets;
            (frame, octets) = self.detach(flow, self.oldest_colour(flow));
            if self.store.front(frame).is_some_and(|first| first.since < oldest) {
                self.drain(std::mem::take(&mut frame)).for_each(&mut shed);
            } else {
                self.served[class] = served;
                self.flows[flow].served[class] = served + octets;
            }
            self.rank(flow);
        }
        let piece = self.pop_from(&mut frame);
        self.taken = frame;
        piece
    }

    /// Takes the first frame off one of a flow's lists. Returns its pieces and its length.
    fn detach(&mut self, flow: usize, colour: usize) -> (List, u64) {
        let flow = &mut self.flows[flow];
        let (mut frame, mut octets) = (List::default(), 0);
        while let Some(piece) = self.store.pop(&mut flow.lists[colour]) {
            let (exp, ends_frame) = (piece.exp, piece.ends_frame);
            octets += u64::from(piece.parcel.receipt.port_len);
            self.store.push(&mut frame, piece);
            if ends_frame {
                flow.frames_by_exp[usize::from(exp)] -= 1;
                break;
            }
        }
        flow.octets[colour] -= octets;
        (frame, octets)
    }

    /// The pieces of a frame that is [detached](Self::detach).
    fn drain(&mut self, mut frame: List) -> impl Iterator<Item = Parcel<B>> {
        std::iter::from_fn(move || self.pop_from(&mut frame)).map(|waiting| waiting.parcel)
    }

    fn pop_from(&mut self, frame: &mut List) -> Option<Waiting<B>> {
        self.store.pop(frame).inspect(|piece| self.octets -= u64::from(piece.parcel.receipt.port_len))
    }

    fn rank(&mut self, index: usize) {
        let flow = &mut self.flows[index];
        let class = flow.class();
        if let Some(class) = class {
            flow.served[class] = flow.served[class].max(self.served[class]);
        }
        let has_de = flow.octets[1] > 0;
        self.next_to_send.set(index, class.map(|class| (class, Reverse(flow.served[class]))));
        self.next_to_shed
            .set(index, class.map(|class| (has_de, Reverse(class), flow.octets[usize::from(has_de)])));
    }
}
