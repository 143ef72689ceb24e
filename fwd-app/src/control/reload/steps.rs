//! The control thread's part in a reload.

use std::collections::BTreeSet;
use std::sync::Arc;

use fwd_core::config::NextHop;
use fwd_core::control::Blueprint;
use fwd_core::reload::{Fate, Reload};
use pipelines::{Direction, Neighbour, Refit, Sequence, TapReader, Update};

use super::transition::picked;
use crate::control::Controller;
use crate::control::outbox::Destination;
use crate::dpdk::Mbuf;
use crate::state::RuntimeState;

const DIRECTIONS: [Direction; 2] = [Direction::Decap, Direction::Encap];

/// Comes back with what it has displaced, to be freed on the reloading thread.
pub(super) struct Handover {
    pub(super) reload: Arc<Reload>,
    pub(super) state: Arc<RuntimeState>,
    pub(super) blueprint: Blueprint,
    /// By worker.
    pub(super) refits: Vec<Refit<Mbuf>>,
    pub(super) unsettled_tunnels: Vec<usize>,
}

impl Controller {
    /// Ends all that is said of a pseudowire that stops, and shuts its slots.
    pub(super) fn withdraw(&mut self, slot: usize) {
        self.supervisor.withdraw(slot);
        self.signaller.iter_mut().for_each(|signaller| signaller.withdraw(slot));
        self.state.set_bfd_up(slot, false);
        self.vacate(slot);
    }

    pub(super) fn vacate(&mut self, slot: usize) {
        for direction in DIRECTIONS {
            self.workers.change(self.owner(slot, direction), Update::Vacate { pseudowire: slot, direction });
        }
    }

    /// Ends LMI on the ports that stop, and drops the messages that wait for what stops.
    pub(super) fn silence(&mut self, reload: &Reload) {
        let now = self.started.elapsed();
        picked(&reload.ports, Fate::stops).for_each(|port| self.supervisor.set_link(port, false, now));
        self.outbox.retain(|to| match to {
            Destination::Port(port) => reload.ports[port].stays(),
            Destination::Channel { pw, .. } => reload.pseudowires[pw].stays(),
        });
    }

    /// Takes up the new ports and tunnels. From here on, indices are those of the new configuration.
    pub(super) fn take_over(&mut self, handover: &mut Handover) {
        let reload = &*handover.reload;
        std::mem::swap(&mut self.state, &mut handover.state);
        self.supervisor.reconfigure(reload, &mut handover.blueprint, self.started.elapsed());
        self.links.reconfigure(&handover.state.config, reload);
        if let Some(signaller) = &mut self.signaller {
            signaller.reconfigure(reload, &mut self.links);
        }
        picked(&reload.ports, |fate| fate != Fate::Kept).for_each(|port| self.state.clear_lmi(port));

        let altered = picked(&reload.tunnels, |fate| fate.starts() || fate == Fate::Changed);
        let tunnels: BTreeSet<_> = altered.chain(handover.unsettled_tunnels.iter().copied()).collect();
        for &tunnel in &tunnels {
            self.settle_tunnel(tunnel, &mut handover.refits);
        }
        for port in picked(&reload.ports, Fate::starts) {
            if let Some(via) = reload.config.ports[port].via().filter(|via| via.remote_mac.is_none()) {
                let (of, mac) = (Neighbour::OfPort(port), self.links.mac_of(via.port, via.ends.remote));
                handover.refits.iter_mut().for_each(|refit| refit.settle(Update::NextHop { of, mac }));
            }
        }
        // A capture goes by indices, and must not follow one to another customer.
        self.workers.change_all(|| Update::Replace(TapReader::removal()));
        for (worker, refit) in handover.refits.drain(..).enumerate() {
            self.workers.change(worker, Update::Replace(refit.into_replacement()));
        }
        self.route_new_tunnels(picked(&reload.tunnels, Fate::starts));
    }

    /// Gives a tunnel's new paths what is known of its route and next hop, so that no frame finds them missing.
    fn settle_tunnel(&mut self, index: usize, refits: &mut [Refit<Mbuf>]) {
        let tunnel = self.tunnel_as_routed(index);
        let NextHop::Address(address) = tunnel.next_hop else { return };
        let mac = self.links.mac_of(tunnel.port, address);
        refits.iter_mut().for_each(|refit| refit.settle(self.path_update(index, mac)));
        self.judge_tunnel(index, mac);
    }

    /// Gives new settings to a pseudowire that runs on.
    pub(super) fn retune(&mut self, slot: usize) {
        let last = self.signaller.as_ref().and_then(|signaller| signaller.last_binding(slot));
        for (direction, binding) in DIRECTIONS.into_iter().zip([last, self.binding(slot)]) {
            self.replace_slot(slot, direction, binding, Sequence::Continues);
        }
        self.supervisor.admit(slot, &self.state.config.pseudowires[slot], self.started.elapsed());
    }

    /// Fills the slots of a pseudowire that starts.
    pub(super) fn install(&mut self, slot: usize, is_beyond_the_last: bool) {
        let owners = DIRECTIONS.map(|direction| self.owner(slot, direction));
        let (config, dataplane) = (&self.state.config, &self.state.dataplane);
        for worker in (0..dataplane.placement().workers())
            .filter(|worker| is_beyond_the_last || owners.contains(worker))
        {
            self.workers.change(worker, Update::Replace(dataplane.install(config, slot)));
        }
    }

    /// Has the supervisor and LDP take on a pseudowire that starts.
    pub(super) fn admit(&mut self, slot: usize) {
        let config = &self.state.config;
        self.supervisor.admit(slot, &config.pseudowires[slot], self.started.elapsed());
        if let Some(state) = self.signaller.as_mut().and_then(|signaller| signaller.admit(config, slot)) {
            self.rebind(slot, state);
            // Its slot began shut. If the far PE's label was waiting, the supervisor sees no change to tell of.
            let gates = self.supervisor.pseudowire(slot).gates;
            self.workers.change_all(|| Update::Gates { pseudowire: slot, gates });
        }
        self.unpublished.push((slot, self.supervisor.pseudowire(slot).reason.is_none()));
    }
}
