//! A reload, as the data plane sees it. Each step must be in force on every worker before the next begins.
//!
//! 1. The workers [switch](Dataplane::switch) to tables [without](Dataplane::without) what stops, and
//!    [vacate](crate::Update::Vacate) its slots.
//! 2. Once the packets between them have arrived, they vacate those slots again. Nothing now leads to them.
//! 3. They take the [successor](Dataplane::successor)'s [exits and shapers](Refit), and then its slots.
//! 4. They switch to its tables.

use std::sync::Arc;

use fwd_core::config::Config;
use fwd_core::reload::{Fate, Reload};

use crate::counters::Account;
use crate::decap::DecapSlot;
use crate::encap::EncapSlot;
use crate::output::Fittings;
use crate::replacement::Part;
use crate::stages::Context;
use crate::stages::shape::{self, Shaper};
use crate::tables::{Classifier, Exits, Route};
use crate::{Buffer, Dataplane, Direction, Io, Placement, PortFacts, Replacement, Update, sizing};

/// What one worker has for each port and tunnel. Swapping it in takes no longer for more pseudowires.
pub struct Refit<B> {
    exits: Exits,
    /// Those that stay as they are, with their next hops.
    kept_paths: Vec<usize>,
    kept_ports: Vec<bool>,
    shapers: Box<[Option<Shaper<B>>]>,
    fittings: Fittings<B>,
    more_holds: isize,
}

impl<B: Buffer> Refit<B> {
    /// Applies a next hop or a [route](Dataplane::reroute) ahead of time, so that no frame finds it missing.
    pub fn settle(&mut self, update: Update<B>) {
        match update {
            Update::NextHop { of, mac } => self.exits.set_next_hop(of, mac),
            Update::Replace(Replacement(part)) => {
                if let Part::Paths(paths) = *part {
                    paths.into_iter().for_each(|(index, path)| self.exits.paths[index] = path);
                }
            }
            _ => {}
        }
    }

    pub fn into_replacement(self) -> Replacement<B> {
        Replacement(Box::new(Part::Refit(self)))
    }

    /// Is left with what it displaces, and with no buffer.
    pub(crate) fn swap_in<I: Io<Buffer = B>>(&mut self, cx: &mut Context<I>) {
        for (port, old) in cx.shapers.iter_mut().enumerate() {
            let (Some(old), next) = (old, &mut self.shapers[port]) else { continue };
            old.hand_over(
                next.as_mut().filter(|_| self.kept_ports[port]),
                &mut cx.pieces,
                &mut cx.out,
                &mut cx.timers,
            );
        }
        std::mem::swap(&mut cx.shapers, &mut self.shapers);
        cx.out.refit(&mut self.fittings);

        std::mem::swap(&mut cx.exits, &mut self.exits);
        for &path in &self.kept_paths {
            std::mem::swap(&mut cx.exits.paths[path], &mut self.exits.paths[path]);
        }
        for (port, old) in self.exits.ports.iter_mut().enumerate().filter(|&(port, _)| self.kept_ports[port])
        {
            std::mem::swap(&mut cx.exits.ports[port], old);
        }
        cx.holds_left += self.more_holds;
    }
}

impl Dataplane {
    /// The same, with tables that lead to nothing that is vacant in `interim`.
    pub fn without(&self, interim: &Config) -> Self {
        let classifier =
            Classifier::new(interim, &self.placement, &self.facts, self.classifier.labels.clone());
        self.with_tables(self.placement.clone(), self.plan.clone(), classifier, &self.facts)
    }

    /// The data plane after `reload`, which shares this one's counters and labels.
    pub fn successor(&self, reload: &Reload, placement: Placement, facts: &[PortFacts]) -> Self {
        let classifier = Classifier::new(&reload.config, &placement, facts, self.classifier.labels.clone());
        self.with_tables(placement, Arc::new(self.plan.after(reload)), classifier, facts)
    }

    /// Has a worker classify by these tables.
    pub fn switch<B>(self: &Arc<Self>) -> Replacement<B> {
        Replacement(Box::new(Part::Tables(self.clone())))
    }

    /// Whether this successor of `old` needs new slots for a pseudowire that runs on.
    pub fn must_replace(&self, old: &Self, reload: &Reload, slot: usize) -> bool {
        match reload.pseudowires[slot] {
            Fate::Kept => self.plan.seats[slot] != old.plan.seats[slot],
            fate => fate == Fate::Changed,
        }
    }

    /// The tunnels for which this successor of `old` has paths that know no next hop or route yet.
    pub fn unsettled_tunnels(&self, old: &Self, reload: &Reload) -> Vec<usize> {
        let fresh = (0..self.plan.paths.len()).filter(|&path| !self.plan.keeps_path(&old.plan, reload, path));
        let mut tunnels: Vec<_> = fresh.map(|path| self.plan.paths[path].0).collect();
        tunnels.sort_unstable();
        tunnels.dedup();
        tunnels
    }

    /// What `worker` needs to go from `old`, which runs as `running` says, to this successor.
    pub fn refit<B: Buffer>(
        &self,
        (old, running): (&Self, &Config),
        reload: &Reload,
        worker: usize,
    ) -> Refit<B> {
        let config = &reload.config;
        let exits = Exits::new(config, &self.facts, &self.plan);
        let paths = 0..self.plan.paths.len();
        Refit {
            kept_paths: paths.filter(|&path| self.plan.keeps_path(&old.plan, reload, path)).collect(),
            kept_ports: reload.ports.iter().map(|fate| fate.stays()).collect(),
            shapers: shape::of_worker(config, self, &exits, worker),
            fittings: Fittings::new(config),
            more_holds: sizing::partial_frame_budget(config) - sizing::partial_frame_budget(running),
            exits,
        }
    }

    /// Both slots of a pseudowire that starts. Its owners need them, and every worker that has no slot of
    /// this index yet: those must come in order.
    pub fn install<B: Buffer>(&self, config: &Config, slot: usize) -> Replacement<B> {
        let (pw, seat) = (&config.pseudowires[slot], self.plan.seats[slot]);
        Replacement(Box::new(Part::Install {
            route: Route::new(config, &self.placement, slot, Direction::Decap),
            slots: Some((EncapSlot::new(config, pw, seat), DecapSlot::new(config, pw, seat))),
        }))
    }

    /// Makes `label` end here, or no longer. No pseudowire may have it.
    pub fn set_local_label(&self, label: u32, is_local: bool) {
        self.classifier.set_label(label, if is_local { Route::LOCAL_LABEL } else { Route::NONE });
    }

    /// The pseudowire that `label` leads to.
    pub fn holder_of(&self, label: u32) -> Option<usize> {
        self.classifier.label(label).found().filter(|&route| route != Route::LOCAL_LABEL).map(Route::slot)
    }

    /// Zeroes the counters of a vacant slot.
    pub fn clear_pseudowire(&self, slot: usize) {
        for account in [Direction::Encap, Direction::Decap].map(|direction| Account::new(slot, direction)) {
            self.forwarded(account.direction())[account.slot()].clear();
            self.incidents[account.index()].clear();
        }
    }

    /// Zeroes the counters of a vacant port.
    pub fn clear_port(&self, port: usize) {
        self.ports.iter().for_each(|row| row[port].clear());
    }
}
