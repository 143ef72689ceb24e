//! One direction of the core, which harms packets on order.

use fastrand::Rng;
use serde::Serialize;

use super::{BURST, Cable};
use crate::dpdk::{self, Mbuf, Pool};

/// One customer packet in this many is harmed. Control packets are spared, so that the counts can be exact.
const ODDS: usize = 100;

#[derive(Clone, Copy)]
pub(crate) enum Harm {
    Loss,
    Duplication,
    Reordering,
}

/// Those that carry customers' frames.
#[derive(Clone, Copy, Default, Serialize)]
pub(super) struct Packets {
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
    /// By the control word after the label stack: RFC 4385 §3 and §5, and RFC 4623 §4.1.
    fn of(packet: &Mbuf) -> Self {
        let mut words = packet.bytes().get(14..).unwrap_or_default().chunks_exact(4);
        match words.find(|entry| entry[2] & 1 == 1).and_then(|_| words.next()) {
            Some([0..0x10, 0..0x40, ..]) => Self::Whole,
            Some([0..0x10, ..]) => Self::Fragment,
            _ => Self::Control,
        }
    }
}

impl Packets {
    fn add(&mut self, kinds: impl Iterator<Item = Kind>) {
        for kind in kinds {
            self.whole += u64::from(kind == Kind::Whole);
            self.fragments += u64::from(kind == Kind::Fragment);
        }
    }
}

pub(super) struct Relay {
    pub(super) taken: Packets,
    pub(super) given: Packets,
    pub(super) harmed: u64,
    /// What the far PE has had no room for yet, and the kind of each.
    waiting: Vec<Mbuf>,
    kinds: Vec<Kind>,
    random: Rng,
}

impl Relay {
    pub(super) fn new(seed: u64) -> Self {
        let (taken, given, random) = (Packets::default(), Packets::default(), Rng::with_seed(seed));
        Self { taken, given, harmed: 0, waiting: Vec::with_capacity(2 * BURST), kinds: Vec::new(), random }
    }

    /// Says whether anything moved. Without harm, it loses packets only while the far link is down.
    pub(super) fn pass(&mut self, from: &mut Cable, to: &mut Cable, harm: Option<Harm>, pool: Pool) -> bool {
        if self.waiting.is_empty() {
            from.receive(&mut self.waiting);
            self.kinds.extend(self.waiting.iter().map(Kind::of));
            self.taken.add(self.kinds.iter().copied());
            harm.into_iter().for_each(|harm| self.harm(harm, pool));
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

    fn harm(&mut self, harm: Harm, pool: Pool) {
        for at in (0..self.waiting.len()).rev() {
            if self.kinds[at] == Kind::Control || self.random.usize(..ODDS) != 0 {
                continue;
            }
            let later = self.random.usize(at..self.waiting.len());
            match harm {
                Harm::Loss => drop((self.waiting.remove(at), self.kinds.remove(at))),
                Harm::Duplication => {
                    let Some(copy) = pool.copy_of(self.waiting[at].bytes()) else { continue };
                    self.waiting.insert(later + 1, copy);
                    self.kinds.insert(later + 1, self.kinds[at]);
                }
                Harm::Reordering => {
                    self.waiting[at..=later].rotate_left(1);
                    self.kinds[at..=later].rotate_left(1);
                }
            }
            self.harmed += 1;
        }
    }
}
