//! Finds the peer that is the next hop of a tunnel, and records which tunnels may have a new label.
//!
//! A tunnel's label is the one that the owner of its next hop's address has advertised for its destination
//! (RFC 5036 §2.7). So it can change in two ways: an address gets another owner, or a peer changes a label.
//! Label distribution reports both to [`NextHops`], which works out the tunnels that they concern.

use std::collections::{BTreeSet, HashMap};
use std::net::Ipv4Addr;

/// A peer that has advertised an address. Of several, the greatest is the next hop. A far PE may have the
/// same private address as our neighbour, so a peer on a link is greater than any other.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Owner {
    pub(super) is_on_a_link: bool,
    pub(super) router_id: Ipv4Addr,
}

impl Owner {
    const MIN: Self = Self { is_on_a_link: false, router_id: Ipv4Addr::UNSPECIFIED };
    const MAX: Self = Self { is_on_a_link: true, router_id: Ipv4Addr::BROADCAST };
}

#[derive(Default)]
pub(super) struct NextHops {
    /// Every address that an operational session has advertised, with its peer.
    owners: BTreeSet<(Ipv4Addr, Owner)>,
    /// The next hop of each tunnel that the caller has named, by the tunnel's destination.
    by_destination: HashMap<Ipv4Addr, Ipv4Addr>,
    /// The destinations of those tunnels, by next hop.
    destinations: HashMap<Ipv4Addr, BTreeSet<Ipv4Addr>>,
    /// The next hops of those tunnels that have had a change of owner.
    changed_next_hops: BTreeSet<Ipv4Addr>,
    /// The destinations of those tunnels for which the next hop has changed its label.
    changed_destinations: BTreeSet<Ipv4Addr>,
    /// Whether any address or label has changed, even one that no named tunnel uses.
    pub(super) has_changed: bool,
}

impl NextHops {
    /// Returns the router id of the peer that a route through `address` leads to.
    pub(super) fn owner(&self, address: Ipv4Addr) -> Option<Ipv4Addr> {
        let mut owners = self.owners.range((address, Owner::MIN)..=(address, Owner::MAX));
        owners.next_back().map(|(_, owner)| owner.router_id)
    }

    pub(super) fn add_address(&mut self, address: Ipv4Addr, owner: Owner) {
        if self.owners.insert((address, owner)) {
            self.record_address_change(address, owner);
        }
    }

    pub(super) fn remove_address(&mut self, address: Ipv4Addr, owner: Owner) {
        if self.owners.contains(&(address, owner)) {
            self.record_address_change(address, owner);
            self.owners.remove(&(address, owner));
        }
    }

    /// Records that `address` comes or goes. It must be called while `owner` is listed for the address.
    fn record_address_change(&mut self, address: Ipv4Addr, owner: Owner) {
        self.has_changed = true;
        if self.destinations.contains_key(&address) && self.owner(address) == Some(owner.router_id) {
            self.changed_next_hops.insert(address);
        }
    }

    /// Records that `peer` has advertised, replaced or withdrawn its label for `destination`.
    pub(super) fn record_label_change(&mut self, destination: Ipv4Addr, peer: Ipv4Addr) {
        self.has_changed = true;
        if self.by_destination.get(&destination).is_some_and(|&next_hop| self.owner(next_hop) == Some(peer)) {
            self.changed_destinations.insert(destination);
        }
    }

    /// Sets the next hop of the tunnel to `destination`. With `None`, it forgets the tunnel.
    pub(super) fn set(&mut self, destination: Ipv4Addr, next_hop: Option<Ipv4Addr>) {
        if let Some(old) = self.by_destination.remove(&destination)
            && let Some(others) = self.destinations.get_mut(&old)
        {
            others.remove(&destination);
            if others.is_empty() {
                self.destinations.remove(&old);
            }
        }
        if let Some(next_hop) = next_hop {
            self.by_destination.insert(destination, next_hop);
            self.destinations.entry(next_hop).or_default().insert(destination);
        }
    }

    /// Returns the destinations of the tunnels whose label may have changed since the last call.
    pub(super) fn take_changed(&mut self) -> BTreeSet<Ipv4Addr> {
        let mut changed = std::mem::take(&mut self.changed_destinations);
        let next_hops = std::mem::take(&mut self.changed_next_hops);
        changed.extend(next_hops.iter().filter_map(|next_hop| self.destinations.get(next_hop)).flatten());
        changed
    }
}
