//! A seeded simulation of three PEs that are killed, reloaded and cut off, and that lose their state.
//!
//! Every pair of PEs has pseudowires, and a pseudowire's two router ids and its id are its customer. After
//! each step, every PE sends a frame with each label that it holds, and the frame must be dropped or reach
//! the same customer. The label space is small, so that labels are reused thousands of times more often than
//! in MPLS.

use std::collections::{BTreeSet, HashMap};

use fastrand::Rng;

use super::*;
use crate::control::ldp::label_pool::LabelPool;
use crate::control::ldp::label_record::LabelSpace;
use crate::control::ldp::{
    Action, ConnectionId, Event, HelloPath, LabelRecord, LabelUpdate, PwBinding, REUSE_DELAY, Speaker,
};

/// Each PE has some of this many ids towards each other PE. They are 64 apart, so that they often collide.
const IDS: usize = 8;
const STEP: Duration = Duration::from_millis(500);

fn router_id(pe: usize) -> Ipv4Addr {
    Ipv4Addr::new(192, 0, 2, pe as u8 + 1)
}

/// Returns the peer and the id of the pseudowire in `slot`.
fn pw_in(slot: usize) -> (usize, u32) {
    (slot / IDS, 20 + 64 * (slot % IDS) as u32)
}

/// What a kill does to the stored record.
#[derive(Clone, Copy, PartialEq)]
enum State {
    Kept,
    /// It is lost in some kills, but never within the delay after a reload.
    SometimesLost,
    /// It is lost in every kill, also when the configuration has just changed.
    AlwaysLost,
}

struct Pe {
    speaker: Speaker,
    /// When the speaker's clock was zero.
    started: Duration,
    slots: BTreeSet<usize>,
    stored: LabelRecord,
    /// The update that is being written.
    unstored: Option<LabelUpdate>,
    bindings: HashMap<usize, PwBinding>,
    /// The slot that each label delivers to. As in the data plane, a label stays until its slot has another.
    label_table: HashMap<u32, usize>,
    /// Until then, peers may hold labels that the present configuration would not give to the same
    /// pseudowires.
    unsettled_until: Duration,
    cut_until: Duration,
}

struct Network {
    now: Duration,
    random: Rng,
    space: LabelSpace,
    pes: Vec<Pe>,
    /// The far end of each connection that both ends still have.
    connections: HashMap<(usize, ConnectionId), (usize, ConnectionId)>,
    delivered: u64,
    /// The frames that were sent with a label from an earlier run or session of the receiving PE.
    stale: u64,
    misdelivered: u64,
}

impl Network {
    fn new(seed: u64) -> Self {
        let pe = |index: usize| Pe {
            speaker: Speaker::new(router_id(index), 0),
            started: secs(0),
            slots: (0..3 * IDS).filter(|&slot| pw_in(slot).0 != index).collect(),
            stored: LabelRecord::default(),
            unstored: None,
            bindings: HashMap::new(),
            label_table: HashMap::new(),
            unsettled_until: secs(0),
            cut_until: secs(0),
        };
        let (now, connections, delivered, stale, misdelivered) = Default::default();
        let space = LabelSpace(128 << (seed % 3 * 2));
        let (random, pes) = (Rng::with_seed(seed), (0..3).map(pe).collect());
        let mut this = Self { now, random, space, pes, connections, delivered, stale, misdelivered };
        (0..3).for_each(|index| this.restart(index));
        this
    }

    fn clock(&self, index: usize) -> Duration {
        self.now - self.pes[index].started
    }

    /// Kills a PE and starts it again. Each peer gets a TCP reset, or does not.
    fn restart(&mut self, index: usize) {
        let mut ends: Vec<_> =
            self.connections.extract_if(|near, _| near.0 == index).map(|(_, far)| far).collect();
        ends.sort_unstable();
        for (far, connection) in ends {
            self.connections.remove(&(far, connection));
            if self.random.bool() {
                let now = self.clock(far);
                self.pes[far].speaker.handle_closed(now, connection, "reset");
            }
        }
        let (pe, seed) = (&mut self.pes[index], self.random.u32(..));
        // The kill may come just before or just after the new file takes the place of the old one.
        pe.unstored
            .take()
            .filter(|_| self.random.bool())
            .into_iter()
            .for_each(|update| pe.stored.apply(update));
        pe.speaker =
            Speaker::with_pool(router_id(index), seed, LabelPool::new(self.space, seed, Some(&pe.stored)));
        (pe.started, pe.bindings, pe.label_table) = (self.now, HashMap::new(), HashMap::new());
        pe.slots.clone().into_iter().for_each(|slot| self.configure(index, slot));
    }

    fn configure(&mut self, index: usize, slot: usize) {
        let (now, (peer, pw_id)) = (self.clock(index), pw_in(slot));
        self.pes[index].speaker.set_pseudowire(now, slot, ethernet(router_id(peer), pw_id)).unwrap();
    }

    /// Adds or removes a few pseudowires.
    fn reload(&mut self, index: usize) {
        for _ in 0..4 {
            let (slot, now) = (self.random.usize(..3 * IDS), self.clock(index));
            let pe = &mut self.pes[index];
            pe.unsettled_until = self.now + REUSE_DELAY;
            if pe.slots.remove(&slot) {
                pe.speaker.remove_pseudowire(now, slot);
                pe.bindings.remove(&slot);
                pe.label_table.retain(|_, &mut other| other != slot);
            } else if pw_in(slot).0 != index {
                pe.slots.insert(slot);
                self.configure(index, slot);
            }
        }
    }

    /// Returns whether every label that any peer holds of a PE is one that a run without a record would give
    /// to the same pseudowire or to none.
    fn holds_only_preferred_labels(&self, index: usize) -> bool {
        let owner = |slot: usize| ethernet(router_id(pw_in(slot).0), pw_in(slot).1).owner();
        let claims = |label| {
            let prefers = |&&slot: &&usize| self.space.preferred_by(owner(slot)).any(|other| other == label);
            Vec::from_iter(self.pes[index].slots.iter().filter(prefers).copied())
        };
        self.pes.iter().enumerate().all(|(far, pe)| {
            let mut held = pe.bindings.iter().filter(|&(&slot, _)| pw_in(slot).0 == index);
            held.all(|(slot, binding)| claims(binding.out_label) == [far * IDS + slot % IDS])
        })
    }

    fn disturb(&mut self, state: State) {
        let index = self.random.usize(..3);
        match self.random.u8(..150) {
            0..3 => {
                let may_lose =
                    self.now >= self.pes[index].unsettled_until && self.holds_only_preferred_labels(index);
                if state == State::AlwaysLost || state == State::SometimesLost && may_lose {
                    (self.pes[index].stored, self.pes[index].unstored) = (LabelRecord::default(), None);
                    self.pes[index].unsettled_until = self.now + REUSE_DELAY;
                }
                // The file may have been edited while the PE was down. A lost record then no longer helps.
                if (state != State::SometimesLost || !may_lose) && self.random.bool() {
                    self.reload(index);
                }
                self.restart(index);
            }
            3 | 4 if state != State::SometimesLost || self.now >= self.pes[index].started + REUSE_DELAY => {
                self.reload(index)
            }
            5 => self.pes[index].cut_until = self.now + secs(self.random.u64(..50)),
            _ => {}
        }
    }

    fn is_cut(&self, ends: [usize; 2]) -> bool {
        ends.iter().any(|&index| self.now < self.pes[index].cut_until)
    }

    fn step(&mut self) {
        self.now += STEP;
        for index in 0..3 {
            let (now, is_stored) = (self.clock(index), self.random.bool());
            let pe = &mut self.pes[index];
            if let Some(update) = pe.unstored.take_if(|_| is_stored) {
                pe.stored.apply(update);
                pe.speaker.confirm_label_update(now);
            }
            while pe.speaker.deadline().is_some_and(|at| at <= now) {
                pe.speaker.handle_timeout(now);
            }
            pe.unstored = pe.unstored.take().or_else(|| pe.speaker.poll_label_update());
            while let Some(action) = self.pes[index].speaker.poll_action() {
                self.carry_out(index, action);
            }
            self.transmit(index);
            self.apply_events(index);
            self.send_frames();
        }
    }

    fn carry_out(&mut self, index: usize, action: Action) {
        let pe_at = |address: Ipv4Addr| usize::from(address.octets()[3] - 1);
        match action {
            Action::SendHello { path: HelloPath::Targeted(peer), datagram }
                if !self.is_cut([index, pe_at(peer)]) =>
            {
                let now = self.clock(pe_at(peer));
                self.pes[pe_at(peer)].speaker.handle_datagram(now, router_id(index), None, &datagram);
            }
            Action::Connect { connection, address } if !self.is_cut([index, pe_at(address)]) => {
                let (far, now) = (pe_at(address), self.clock(pe_at(address)));
                let accepted = (far, self.pes[far].speaker.handle_accepted(now, router_id(index)));
                self.connections.extend([((index, connection), accepted), (accepted, (index, connection))]);
                self.pes[index].speaker.handle_connected(connection);
            }
            Action::Close { connection, .. } => {
                let Some((far, connection)) = self.connections.remove(&(index, connection)) else { return };
                self.connections.remove(&(far, connection));
                if !self.is_cut([index, far]) {
                    let now = self.clock(far);
                    self.pes[far].speaker.handle_closed(now, connection, "closed");
                }
            }
            _ => {}
        }
    }

    fn transmit(&mut self, index: usize) {
        let mut ends: Vec<_> = self.connections.iter().map(|(&near, &far)| (near, far)).collect();
        ends.retain(|&(near, far)| near.0 == index && !self.is_cut([index, far.0]));
        ends.sort_unstable();
        for ((_, near), (far, connection)) in ends {
            while let Some(pdu) = self.pes[index].speaker.poll_transmit(near) {
                let now = self.clock(far);
                self.pes[far].speaker.handle_received(now, connection, &pdu);
            }
        }
    }

    fn apply_events(&mut self, index: usize) {
        let pe = &mut self.pes[index];
        while let Some(event) = pe.speaker.poll_event() {
            let Event::Pseudowire { slot, state } = event else { continue };
            pe.bindings.remove(&slot);
            if let Ok(binding) = state.binding {
                pe.bindings.insert(slot, binding);
                pe.label_table.retain(|_, &mut other| other != slot);
                pe.label_table.insert(binding.in_label, slot);
            }
        }
    }

    /// Sends a frame with every label that is held. Frames cross even where LDP's packets are cut off.
    fn send_frames(&mut self) {
        for (index, pe) in self.pes.iter().enumerate() {
            for (&slot, binding) in &pe.bindings {
                let (far, far_slot) = (&self.pes[pw_in(slot).0], index * IDS + slot % IDS);
                let delivered =
                    far.label_table.get(&binding.out_label).filter(|slot| far.bindings.contains_key(slot));
                match delivered {
                    Some(&slot) if slot == far_slot => self.delivered += 1,
                    Some(_) => self.misdelivered += 1,
                    None => self.stale += 1,
                }
            }
        }
    }

    /// Runs for half an hour with faults, and then until every pseudowire that both ends have must be bound.
    fn run(seed: u64, state: State) -> Self {
        let mut this = Self::new(seed);
        while this.now < secs(1800) {
            this.disturb(state);
            this.step();
        }
        while this.now < secs(2100) {
            this.step();
        }
        for (index, pe) in this.pes.iter().enumerate() {
            let is_shared =
                |&slot: &usize| this.pes[pw_in(slot).0].slots.contains(&(index * IDS + slot % IDS));
            let bound = BTreeSet::from_iter(pe.bindings.keys().copied());
            assert_eq!(bound, pe.slots.iter().copied().filter(is_shared).collect(), "seed {seed}");
        }
        this
    }
}

#[test]
fn no_frame_reaches_a_wrong_circuit() {
    for (seed, state) in (0..6).flat_map(|seed| [(seed, State::Kept), (seed, State::SometimesLost)]) {
        let Network { delivered, stale, misdelivered, .. } = Network::run(seed, state);
        assert_eq!(misdelivered, 0, "seed {seed}");
        assert!(delivered > 10_000 && stale > 1000, "seed {seed}: {delivered} delivered, {stale} stale");
    }
}

/// This is the case that docs/state.md says remains. It also shows that the simulation can fail.
#[test]
fn frames_can_reach_a_wrong_circuit_if_the_record_is_lost_while_the_configuration_changes() {
    assert!((0..6).any(|seed| Network::run(seed, State::AlwaysLost).misdelivered > 0));
}
