//! New parts for running engines. The control thread builds one, its worker swaps it in between two
//! bursts, and the old part travels back in the same box, so the worker neither allocates nor frees.

use std::fmt;
use std::sync::Arc;

use fwd_core::config::{Config, NextHop, Pseudowire, Tunnel};
use fwd_core::wire::ethernet::MacAddr;
use fwd_core::wire::mpls;

use crate::decap::DecapSlot;
use crate::encap::EncapSlot;
use crate::tables::{Path, Route};
use crate::tap::Tap;
use crate::{Buffer, Dataplane, Direction, Refit};

/// What becomes of a direction's sequence numbers when it is replaced.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sequence {
    Continues,
    Restarts,
}

/// Goes to an engine in [`Update::Replace`](crate::Update::Replace), and comes back by [`Io::retire`](crate::Io::retire).
pub struct Replacement<B>(pub(crate) Box<Part<B>>);

pub(crate) type Slots<B> = (EncapSlot<B>, DecapSlot<B>);

pub(crate) enum Part<B> {
    Encap {
        slot: usize,
        next: EncapSlot<B>,
        sequence: Sequence,
    },
    Decap {
        route: Route,
        next: DecapSlot<B>,
        sequence: Sequence,
    },
    Tap(Option<Box<Tap>>),
    /// With their indices.
    Paths(Vec<(usize, Path)>),
    /// For a vacant slot, or the one after the last. `route` is that of its decapsulation.
    Install {
        route: Route,
        slots: Option<Slots<B>>,
    },
    Refit(Refit<B>),
    Tables(Arc<Dataplane>),
}

impl<B> fmt::Debug for Replacement<B> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_tuple("Replacement").finish_non_exhaustive()
    }
}

impl Dataplane {
    /// Makes one direction of pseudowire `slot` work as `pw` says, for the worker that owns it.
    ///
    /// Its counters, its gate, its tokens and its congestion state stay, and its incoming label follows. `pw` must
    /// have the type, port, tunnel and `ttl` of the one in `config`, and hold nothing that it does not.
    pub fn replace_pseudowire<B: Buffer>(
        &self,
        config: &Config,
        (slot, pw): (usize, &Pseudowire),
        direction: Direction,
        sequence: Sequence,
    ) -> Replacement<B> {
        let seat = self.plan.seats[slot];
        Replacement(Box::new(match direction {
            Direction::Encap => Part::Encap { slot, next: EncapSlot::new(config, pw, seat), sequence },
            Direction::Decap => Part::Decap {
                route: Route::new(config, &self.placement, slot, direction),
                next: DecapSlot::new(config, pw, seat),
                sequence,
            },
        }))
    }

    /// Sends a routed tunnel out of a core port to `next_hop`, under `label` if there is one. Each worker needs its own.
    pub fn reroute<B>(
        &self,
        config: &Config,
        tunnel: usize,
        (port, next_hop): (usize, MacAddr),
        label: Option<u32>,
    ) -> Replacement<B> {
        let configured = &config.tunnels[tunnel];
        let mut routed: Tunnel = configured.clone();
        (routed.port, routed.next_hop, routed.labels) =
            (port, NextHop::Mac(next_hop), label.into_iter().collect());
        let lost = configured.mtu.saturating_sub(config.ports[port].mtu)
            + label.map_or(0, |_| mpls::ENTRY_LEN as u16);
        let path = |ttl| {
            let mut path = Path::new(config, &self.facts, (tunnel, &routed), ttl);
            path.extra_room = self.plan.shortfall(configured).saturating_sub(lost);
            path
        };
        let own = self.plan.paths.iter().enumerate().filter(|(_, (of, _))| *of == tunnel);
        Replacement(Box::new(Part::Paths(own.map(|(index, &(_, ttl))| (index, path(ttl))).collect())))
    }
}
