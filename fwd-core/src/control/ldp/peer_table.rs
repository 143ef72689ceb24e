//! The table of all peers, with the indexes that spare the speaker from ever searching it.
//!
//! Any change to a peer may move its deadline, give its connection something to send, or alter its report.
//! So [`Peers`] treats every mutable borrow as such a change, and the code that makes one need not announce
//! it. The peer's new deadline is known only when the borrow has ended, and is entered at the next one.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;
use std::time::Duration;

use super::learned::PwMappings;
use super::output::ConnectionId;
use super::peer::Peer;
use super::session::Session;
use super::timers::Timers;

pub(super) struct Peers {
    own_router_id: Ipv4Addr,
    by_id: BTreeMap<Ipv4Addr, Peer>,
    /// The transport address and the router id of each peer that has an adjacency.
    by_transport: BTreeSet<(Ipv4Addr, Ipv4Addr)>,
    /// Each peer's deadline. That of `last_borrowed` may be out of date.
    timers: Timers<Ipv4Addr>,
    last_borrowed: Option<Ipv4Addr>,
    /// The peers whose connections may have a PDU to send, or may want input again.
    ready: BTreeSet<Ipv4Addr>,
    /// The peers that have changed, or have been removed, since [`Self::take_changed`] returned them.
    changed: BTreeSet<Ipv4Addr>,
    /// The peers that [`Self::take_changed`] has returned. The removal of any other is not recorded.
    reported: BTreeSet<Ipv4Addr>,
    /// How many times a peer has been looked at, by which tests measure work.
    #[cfg(test)]
    pub(super) visits: std::cell::Cell<usize>,
}

impl Peers {
    pub(super) fn new(own_router_id: Ipv4Addr) -> Self {
        Self {
            own_router_id,
            by_id: BTreeMap::new(),
            by_transport: BTreeSet::new(),
            timers: Timers::default(),
            last_borrowed: None,
            ready: BTreeSet::new(),
            changed: BTreeSet::new(),
            reported: BTreeSet::new(),
            #[cfg(test)]
            visits: Default::default(),
        }
    }

    fn count_visit(&self) {
        #[cfg(test)]
        self.visits.set(self.visits.get() + 1);
    }

    pub(super) fn len(&self) -> usize {
        self.by_id.len()
    }

    /// Returns every peer, in order of router id.
    pub(super) fn iter(&self) -> impl Iterator<Item = (Ipv4Addr, &Peer)> {
        self.by_id.iter().map(|(&id, peer)| (id, peer)).inspect(|_| self.count_visit())
    }

    pub(super) fn ids(&self) -> Vec<Ipv4Addr> {
        self.iter().map(|(id, _)| id).collect()
    }

    pub(super) fn get(&self, id: Ipv4Addr) -> Option<&Peer> {
        self.count_visit();
        self.by_id.get(&id)
    }

    pub(super) fn get_mut(&mut self, id: Ipv4Addr) -> Option<&mut Peer> {
        self.get(id)?;
        Some(self.get_or_insert(id))
    }

    pub(super) fn get_or_insert(&mut self, id: Ipv4Addr) -> &mut Peer {
        if self.last_borrowed != Some(id) {
            self.update_timer();
            self.last_borrowed = Some(id);
        }
        self.ready.insert(id);
        self.changed.insert(id);
        self.by_id.entry(id).or_default()
    }

    /// Removes a peer that has no adjacency and no session.
    pub(super) fn remove(&mut self, id: Ipv4Addr) {
        self.by_id.remove(&id);
        self.timers.set(id, None);
        self.ready.remove(&id);
        if self.reported.contains(&id) {
            self.changed.insert(id);
        } else {
            self.changed.remove(&id);
        }
    }

    /// Returns the session with the peer `id`, if it is operational.
    pub(super) fn session(&self, id: Ipv4Addr) -> Option<&Session> {
        self.get(id)?.operational()
    }

    pub(super) fn session_mut(&mut self, id: Ipv4Addr) -> Option<&mut Session> {
        self.get_mut(id)?.operational_mut()
    }

    /// Returns the pseudowire mappings from the peer `id`, if its session is operational.
    pub(super) fn pw_mappings(&self, id: Ipv4Addr) -> Option<&PwMappings> {
        self.session(id).map(|session| &session.learned.pws)
    }

    pub(super) fn set_transport(&mut self, id: Ipv4Addr, transport: Option<Ipv4Addr>) {
        let Some(peer) = self.get_mut(id).filter(|peer| peer.transport != transport) else { return };
        if let Some(old) = std::mem::replace(&mut peer.transport, transport) {
            self.by_transport.remove(&(old, id));
        }
        self.by_transport.extend(transport.map(|transport| (transport, id)));
    }

    /// Returns the router ids of the peers whose hellos give this transport address.
    pub(super) fn at(&self, transport: Ipv4Addr) -> Vec<Ipv4Addr> {
        let all_ids = (transport, Ipv4Addr::UNSPECIFIED)..=(transport, Ipv4Addr::BROADCAST);
        self.by_transport.range(all_ids).map(|&(_, id)| id).collect()
    }

    fn deadline_of(&self, id: Ipv4Addr) -> Option<Duration> {
        self.get(id)?.deadline(self.own_router_id)
    }

    /// Enters the deadline of the peer that was borrowed last.
    fn update_timer(&mut self) {
        if let Some(id) = self.last_borrowed.take() {
            self.timers.set(id, self.deadline_of(id));
        }
    }

    /// Returns the soonest deadline of any peer.
    pub(super) fn deadline(&self) -> Option<Duration> {
        let of_others = self.timers.iter().find(|&(_, id)| Some(id) != self.last_borrowed);
        let of_last = self.last_borrowed.and_then(|id| self.deadline_of(id));
        of_others.map(|(deadline, _)| deadline).into_iter().chain(of_last).min()
    }

    /// Returns at most `most` of the peers whose deadline has come.
    pub(super) fn due(&mut self, now: Duration, most: usize) -> Vec<Ipv4Addr> {
        self.update_timer();
        self.timers.due(now, most)
    }

    /// Returns the connection of a peer that has changed since its connection was last found idle.
    pub(super) fn pop_ready(&mut self) -> Option<ConnectionId> {
        loop {
            let id = self.ready.pop_first()?;
            if let Some(session) = self.get(id).and_then(|peer| peer.session.as_ref()) {
                return Some(session.connection);
            }
        }
    }

    /// Records that the connection of the peer `id` has nothing more to send.
    pub(super) fn mark_idle(&mut self, id: Ipv4Addr) {
        self.ready.remove(&id);
    }

    /// Returns the peers that have changed or have been removed since the last call.
    pub(super) fn take_changed(&mut self) -> BTreeSet<Ipv4Addr> {
        for id in &self.changed {
            if self.by_id.contains_key(id) {
                self.reported.insert(*id);
            } else {
                self.reported.remove(id);
            }
        }
        std::mem::take(&mut self.changed)
    }
}
