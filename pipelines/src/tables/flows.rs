//! A hash table of IPv4 flows in which no two keys collide, so a lookup has no branch that could be
//! mispredicted.
//!
//! It is built by hash and displace (Pagh, 1999): the high half of a key's hash selects a displacement, which
//! is chosen so that it moves the low halves of its keys to free places. The crates for perfect hashing have
//! hash functions of their own, whereas this one must suit 32-bit vector instructions.

use std::cmp::Reverse;

use fwd_core::lanes::{Lanes, Word};
use fwd_core::wire::ip;
use rustc_hash::FxHashSet;

/// What identifies the packets of one subport, tunnel or session.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct FlowKey {
    pub(crate) source: u32,
    pub(crate) destination: u32,
    /// For a subport this is the first word of the UDP header, and for a tunnel its
    /// [selector](Self::tunnel_selector).
    pub(crate) selector: u32,
}

impl FlowKey {
    /// `addresses` are the source address and then the destination address.
    pub(super) fn new(addresses: [u8; 8], selector: u32) -> Self {
        let addresses = u64::from_be_bytes(addresses);
        Self { source: (addresses >> 32) as u32, destination: addresses as u32, selector }
    }

    /// Returns the key of an L2TPv3 session, from the index of its tunnel's `RxTunnelId` and its session id.
    #[inline(always)]
    pub(crate) fn of_session(tunnel: u32, id: u32) -> Self {
        Self { source: tunnel, destination: 0, selector: id }
    }

    /// Hashes the fields of a key.
    #[inline(always)]
    pub(crate) fn hash<L: Lanes>(source: Word<L>, destination: Word<L>, selector: Word<L>) -> Word<L> {
        /// Brings the well-mixed high bits of a product down.
        #[inline(always)]
        fn fold<L: Lanes>(product: Word<L>) -> Word<L> {
            product ^ product >> 15
        }
        // The factors are arbitrary odd numbers.
        fold((fold((fold(source * 0x9e37_79b1) ^ destination) * 0x85eb_ca77) ^ selector) * 0xc2b2_ae3d)
    }

    /// Returns the selector of a packet from its IP protocol and the first word after its IP header. That is
    /// the protocol with the UDP destination port, or with the protocol type of a GRE header. A GRE header
    /// with any flag gives a selector that no tunnel has.
    #[inline(always)]
    pub(crate) fn tunnel_selector<L: Lanes>(protocol: Word<L>, word: Word<L>) -> Word<L> {
        let (is_udp, is_gre) = (protocol.eq(u32::from(ip::UDP)), protocol.eq(u32::from(ip::GRE)));
        protocol << 16
            | (is_udp | is_gre).then(word & 0xffff)
            | (is_gre & word.has(0xffff_0000)).then(1 << 31)
    }

    fn own_hash(self) -> u32 {
        Self::hash(Word(self.source), Word(self.destination), Word(self.selector)).0
    }
}

#[derive(Debug, Default)]
#[repr(align(64))]
struct Entry<T>(FlowKey, T);

/// A place without a key holds a key of zeroes and `T::default()`, which must therefore mean "not found".
#[derive(Debug)]
pub(crate) struct FlowTable<T> {
    /// Both have the same length, which is a power of two.
    displacements: Box<[u16]>,
    entries: Box<[Entry<T>]>,
}

impl<T: Default> FlowTable<T> {
    /// Makes a table of `flows`. A flow for which no place is found is left out. That is rare below tens of
    /// thousands of flows, and the generic classifier then finds it.
    pub(super) fn new(flows: Vec<(FlowKey, T)>) -> Self {
        const MOST_PLACES: usize = 1 << u16::BITS;
        const MOST_TRIES: usize = 1024;
        // In up to one of eight tables of the least size, two keys agree in both halves of their hashes,
        // as far as those are used. Each doubling makes that four times rarer.
        let parts_all_keys = |&places: &usize| {
            let used_bits = |(key, _): &(FlowKey, T)| key.own_hash() as usize & ((places - 1) * 0x1_0001);
            FxHashSet::from_iter(flows.iter().map(used_bits)).len() == flows.len()
        };
        let sizes = [1, 2, 4, 8, 16].map(|by| (by * (2 * flows.len()).next_power_of_two()).min(MOST_PLACES));
        let places = sizes.into_iter().find(parts_all_keys).unwrap_or(sizes[0]);
        let mut buckets: Vec<_> = (0..places).map(|index| (index, Vec::new())).collect();
        for flow in flows {
            buckets[(flow.0.own_hash() >> 16) as usize % places].1.push(flow);
        }
        buckets.sort_by_key(|(_, flows)| Reverse(flows.len()));

        let mut table = Self {
            displacements: vec![0; places].into(),
            entries: (0..places).map(|_| Entry::default()).collect(),
        };
        let mut is_taken = vec![false; places];
        for (index, mut flows) in buckets {
            let place = |key: FlowKey, displacement: usize| (key.own_hash() as usize ^ displacement) % places;
            // No displacement can part two keys of a bucket whose places are equal before it.
            flows.sort_by_key(|&(key, _)| place(key, 0));
            flows.dedup_by_key(|&mut (key, _)| place(key, 0));
            let is_free =
                |&displacement: &usize| flows.iter().all(|&(key, _)| !is_taken[place(key, displacement)]);
            let Some(displacement) = (0..places.min(MOST_TRIES)).find(is_free) else { continue };
            table.displacements[index] = displacement as u16;
            for (key, value) in flows {
                is_taken[place(key, displacement)] = true;
                table.entries[place(key, displacement)] = Entry(key, value);
            }
        }
        table
    }
}

impl<T: Default> Default for FlowTable<T> {
    fn default() -> Self {
        Self::new(Vec::new())
    }
}

impl<T> FlowTable<T> {
    pub(crate) fn is_empty(&self) -> bool {
        self.entries.len() == 1
    }

    #[inline(always)]
    pub(crate) fn view(&self) -> Flows<'_, T> {
        let last = self.entries.len() - 1;
        Flows { last, displacements: &self.displacements[..=last], entries: &self.entries[..=last] }
    }
}

/// A [`FlowTable`] that a loop can keep in registers.
pub(crate) struct Flows<'a, T> {
    last: usize,
    displacements: &'a [u16],
    entries: &'a [Entry<T>],
}

impl<T> Flows<'_, T> {
    /// `hash` is the [hash](FlowKey::hash) of `key`.
    #[inline(always)]
    pub(crate) fn get(&self, hash: u32, key: FlowKey) -> Option<&T> {
        let displacement = self.displacements[(hash >> 16) as usize & self.last];
        let Entry(own_key, value) = &self.entries[(hash as usize ^ usize::from(displacement)) & self.last];
        (*own_key == key).then_some(value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_of_any_size_finds_each_of_its_flows_and_no_neighbour() {
        let mut rng = fastrand::Rng::with_seed(1);
        for count in (1..=100).chain([1000, 4096]) {
            // Every field is even, so a key with an odd one is not in the table.
            let mut even = || rng.u32(..) & !1;
            let key = |_| FlowKey { source: even(), destination: even(), selector: even() };
            let keys = Vec::from_iter((0..count).map(key));
            let table = FlowTable::new(keys.iter().copied().zip(1..).collect());
            let get = |key: FlowKey| table.view().get(key.own_hash(), key).copied();
            for (key, value) in keys.into_iter().zip(1..) {
                assert_eq!(get(key), Some(value), "among {count} flows");
                assert_eq!(get(FlowKey { source: key.source | 1, ..key }), None);
                assert_eq!(get(FlowKey { destination: key.destination | 1, ..key }), None);
                assert_eq!(get(FlowKey { selector: key.selector | 1, ..key }), None);
            }
        }
    }
}
