//! Which index each entry of a new file gets.

use std::collections::HashMap;

use crate::config::{Binding, Encap, Link, NextHop, Port, Pseudowire, Role, Tunnel};
use crate::wire::ethernet::MacAddr;

pub(super) trait Entry: Clone {
    /// Empty if the entry is vacant.
    fn name(&self) -> &str;

    fn is_vacancy(&self) -> bool {
        self.name().is_empty()
    }

    /// Leaves an entry that claims nothing and needs nothing. The indices in it stay in range.
    fn vacate(&mut self);
}

impl Entry for Port {
    fn name(&self) -> &str {
        &self.name
    }

    fn vacate(&mut self) {
        (self.name, self.addresses) = Default::default();
        (self.device, self.lcore, self.lmi, self.shape) = (None, None, None, None);
        (self.link, self.role, self.queues) = (Link::Hdlc, Role::Customer, 1);
    }
}

impl Entry for Tunnel {
    fn name(&self) -> &str {
        &self.name
    }

    fn vacate(&mut self) {
        (self.name, self.labels, self.peer) = Default::default();
        (self.next_hop, self.encap) = (NextHop::Mac(MacAddr::default()), Encap::Mpls);
    }
}

impl Entry for Pseudowire {
    fn name(&self) -> &str {
        &self.name
    }

    fn vacate(&mut self) {
        (self.name, self.mtu, self.fragmentation, self.congestion, self.bfd) = Default::default();
        self.binding = Binding::Labels { in_label: 0, out_label: 0 };
    }
}

pub(super) struct Seating {
    /// By position in the file.
    pub(super) indices: Vec<usize>,
    len: usize,
}

/// A newcomer takes an old vacancy, or else spare room, and only then an index that this reload frees.
pub(super) fn seat<T: Entry>(running: &[T], file: &[T], capacity: usize) -> Seating {
    let mut unclaimed: HashMap<_, _> = running.iter().map(T::name).zip(0..).collect();
    unclaimed.remove("");
    let known: Vec<_> = file.iter().map(|entry| unclaimed.remove(entry.name())).collect();
    let mut freed: Vec<usize> = unclaimed.into_values().collect();
    freed.sort_unstable();

    let vacancies = (0..running.len()).filter(|&index| running[index].is_vacancy());
    // What overflows is seated too, so that the other errors of the file can be found.
    let mut free = vacancies.chain(running.len()..capacity).chain(freed).chain(capacity.max(running.len())..);
    let indices: Vec<_> = known.into_iter().filter_map(|index| index.or_else(|| free.next())).collect();
    Seating { len: indices.iter().map(|index| index + 1).fold(running.len(), usize::max), indices }
}

impl Seating {
    pub(super) fn arrange<T: Entry>(&self, running: &[T], file: Vec<T>) -> Vec<T> {
        let mut seats: Vec<Option<T>> = vec![None; self.len];
        self.indices.iter().zip(file).for_each(|(&index, entry)| seats[index] = Some(entry));
        let vacant = |index: usize| {
            let mut entry = running[index].clone();
            entry.vacate();
            entry
        };
        seats.into_iter().enumerate().map(|(index, entry)| entry.unwrap_or_else(|| vacant(index))).collect()
    }
}
