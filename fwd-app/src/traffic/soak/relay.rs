//! One direction of the emulated core between the soak's two PEs.
//!
//! A [`Relay`] passes MPLS packets from one PE's core port to the other's, and counts them. On request it
//! drops, duplicates or reorders some.

use fastrand::Rng;
use serde::Serialize;

use super::link_end::{BURST, LinkEnd};
use crate::dpdk::{self, Mbuf, Pool};

/// An impairment affects one customer packet in this many. Control packets are never affected, so that the
/// PEs' counters can be checked exactly.
const ONE_IN: usize = 100;

#[derive(Clone, Copy)]
pub(crate) enum Impairment {
    Loss,
    Duplication,
    Reordering,
}

/// Counts of the packets that carry a whole customer frame, and of those that carry a fragment of one.
#[derive(Clone, Copy, Default, Serialize)]
pub(super) struct PacketCounts {
    whole: u64,
    fragments: u64,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Control,
    Whole,
    Fragment,
}

impl Kind {
    /// Classifies a packet by the word after its label stack. A first nibble of 0 means customer data (RFC
    /// 4385 §3), and 1 the associated channel (§5). Fragmentation bits other than 00 mark a fragment (RFC
    /// 4623 §4.1).
    fn of(packet: &Mbuf) -> Self {
        let mut words = packet.bytes().get(14..).unwrap_or_default().chunks_exact(4);
        match words.find(|entry| entry[2] & 1 == 1).and_then(|_| words.next()) {
            Some([0..0x10, 0..0x40, ..]) => Self::Whole,
            Some([0..0x10, ..]) => Self::Fragment,
            _ => Self::Control,
        }
    }
}

impl PacketCounts {
    fn add(&mut self, kinds: impl Iterator<Item = Kind>) {
        for kind in kinds {
            self.whole += u64::from(kind == Kind::Whole);
            self.fragments += u64::from(kind == Kind::Fragment);
        }
    }
}

pub(super) struct Relay {
    /// The packets received from the ingress PE.
    pub(super) taken: PacketCounts,
    /// The packets sent to the egress PE.
    pub(super) given: PacketCounts,
    pub(super) impaired: u64,
    /// The packets for which the egress PE's ring has had no free slot yet.
    waiting: Vec<Mbuf>,
    /// The kind of each packet in `waiting`, at the same index.
    kinds: Vec<Kind>,
    random: Rng,
}

impl Relay {
    pub(super) fn new(seed: u64) -> Self {
        let (taken, given, random) = (PacketCounts::default(), PacketCounts::default(), Rng::with_seed(seed));
        Self { taken, given, impaired: 0, waiting: Vec::with_capacity(2 * BURST), kinds: Vec::new(), random }
    }

    /// Forwards one burst, and returns whether anything moved. Without an impairment, it loses packets only
    /// while the link `to` is down.
    pub(super) fn forward(
        &mut self,
        from: &mut LinkEnd,
        to: &mut LinkEnd,
        impairment: Option<Impairment>,
        pool: Pool,
    ) -> bool {
        if self.waiting.is_empty() {
            from.receive(&mut self.waiting);
            self.kinds.extend(self.waiting.iter().map(Kind::of));
            self.taken.add(self.kinds.iter().copied());
            impairment.into_iter().for_each(|impairment| self.impair(impairment, pool));
        }
        if self.waiting.is_empty() {
            return false;
        }
        let given = to.transmit(&mut self.waiting);
        self.given.add(self.kinds.drain(..given));
        if given == 0 && !to.is_up() {
            dpdk::free_bulk(&mut self.waiting);
            self.kinds.clear();
        }
        given > 0 || self.waiting.is_empty()
    }

    /// Applies `impairment` to randomly chosen packets in `waiting`. A duplicate or a delayed packet goes to
    /// a random later place in the same burst.
    fn impair(&mut self, impairment: Impairment, pool: Pool) {
        for at in (0..self.waiting.len()).rev() {
            if self.kinds[at] == Kind::Control || self.random.usize(..ONE_IN) != 0 {
                continue;
            }
            let later = self.random.usize(at..self.waiting.len());
            match impairment {
                Impairment::Loss => drop((self.waiting.remove(at), self.kinds.remove(at))),
                Impairment::Duplication => {
                    let Some(copy) = pool.copy_of(self.waiting[at].bytes()) else { continue };
                    self.waiting.insert(later + 1, copy);
                    self.kinds.insert(later + 1, self.kinds[at]);
                }
                Impairment::Reordering => {
                    self.waiting[at..=later].rotate_left(1);
                    self.kinds[at..=later].rotate_left(1);
                }
            }
            self.impaired += 1;
        }
    }
}
