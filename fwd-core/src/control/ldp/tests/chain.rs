//! A row of speakers on a virtual clock, which carry one multi-segment pseudowire from the first to the last.
//!
//! Segment `n` joins the PEs `n` and `n + 1`, and has the PW id `100 + n`. A terminating PE has its segment
//! in slot 0. A switching PE has the segment towards the first PE in slot 0, and the other in slot 1.

use std::collections::HashMap;

use super::*;
use crate::control::ldp::{Action, ConnectionId, Event, HelloPath, PwBinding, Speaker};
use crate::pw_settings::Stitch;

pub(super) fn router_id(pe: usize) -> Ipv4Addr {
    Ipv4Addr::new(192, 0, 2, 1 + pe as u8)
}

/// Returns the settings of a segment towards `peer` that is stitched to the one in `other_slot`.
pub(super) fn segment(peer: Ipv4Addr, pw_id: u32, other_slot: usize) -> PwSettings {
    PwSettings {
        stitch: Some(Stitch::Signalled { slot: other_slot }),
        ..PwSettings::new(peer, pw_id, ETHERNET)
    }
}

pub(super) struct Chain {
    pub(super) now: Duration,
    pub(super) pes: Vec<Speaker>,
    /// The last state that an event has reported, by PE and slot.
    pub(super) states: HashMap<(usize, usize), PwState>,
    /// The TCP connection of each segment, as its lower and its higher PE know it.
    connections: Vec<Option<[ConnectionId; 2]>>,
}

impl Chain {
    /// Returns `length` PEs that have sessions with their neighbours, and no pseudowires.
    pub(super) fn unconfigured(length: usize) -> Self {
        let speaker = |pe: usize| {
            let mut speaker = Speaker::new(router_id(pe), 1 + pe as u32);
            let neighbours = (0..length).filter(|other| other.abs_diff(pe) == 1).map(router_id);
            speaker.configure(secs(0), Settings { targeted: neighbours.collect(), ..Settings::default() });
            speaker
        };
        let (pes, connections) = ((0..length).map(speaker).collect(), vec![None; length - 1]);
        let mut chain = Self { now: secs(0), pes, states: HashMap::new(), connections };
        chain.run(0);
        chain
    }

    /// Returns `length` PEs with all their segments. `adjust` gets each segment's PE and settings.
    pub(super) fn with(length: usize, adjust: impl Fn(usize, &mut PwSettings)) -> Self {
        let mut chain = Self::unconfigured(length);
        for (pe, slot) in chain.slots() {
            chain.set(pe, slot, |settings| adjust(pe, settings));
        }
        chain.run(0);
        chain
    }

    /// Returns every PE and slot that has an end of a segment, in order along the pseudowire.
    pub(super) fn slots(&self) -> Vec<(usize, usize)> {
        (1..self.pes.len()).flat_map(|pe| [(pe - 1, usize::from(pe > 1)), (pe, 0)]).collect()
    }

    pub(super) fn set(&mut self, pe: usize, slot: usize, adjust: impl FnOnce(&mut PwSettings)) {
        let peer = if pe == 0 || slot == 1 { pe + 1 } else { pe - 1 };
        let (peer, pw_id) = (router_id(peer), 100 + pe.min(peer) as u32);
        let terminates = pe == 0 || pe == self.pes.len() - 1;
        let mut settings = if terminates { ethernet(peer, pw_id) } else { segment(peer, pw_id, 1 - slot) };
        adjust(&mut settings);
        self.pes[pe].set_pseudowire(self.now, slot, settings).unwrap();
    }

    /// Returns the bindings of the two terminating PEs, after checking that the ends of each segment match.
    #[track_caller]
    pub(super) fn bound(&self) -> [PwBinding; 2] {
        let binding = |at| self.states[at].binding.unwrap_or_else(|why| panic!("{at:?}: {why}"));
        let all = Vec::from_iter(self.slots().iter().map(binding));
        for ends in all.chunks(2) {
            assert_eq!((ends[0].in_label, ends[0].out_label), (ends[1].out_label, ends[1].in_label));
        }
        assert!(all.iter().all(|binding| binding.control_word == all[0].control_word));
        [all[0], all[all.len() - 1]]
    }

    /// Returns why each of [`Self::slots`] is unbound.
    pub(super) fn reasons(&self) -> Vec<String> {
        self.slots().iter().map(|at| reason(&self.states[at])).collect()
    }

    /// Closes the TCP connection of a segment at both ends.
    pub(super) fn reset_session(&mut self, segment: usize) {
        for (pe, connection) in (segment..).zip(self.connections[segment].take().into_iter().flatten()) {
            self.pes[pe].handle_closed(self.now, connection, "reset");
        }
    }

    pub(super) fn run(&mut self, seconds: u64) {
        let until = self.now + secs(seconds);
        loop {
            while (0..self.pes.len()).filter(|&pe| self.step(pe)).count() > 0 {}
            let next = self.pes.iter().filter_map(Speaker::deadline).min();
            let Some(next) = next.filter(|&next| next <= until) else { break };
            self.now = self.now.max(next);
        }
        self.now = until;
    }

    /// Delivers what one PE has to send, and returns whether there was anything.
    pub(super) fn step(&mut self, pe: usize) -> bool {
        let (now, mut busy) = (self.now, false);
        if self.pes[pe].deadline().is_some_and(|due| due <= now) {
            self.pes[pe].handle_timeout(now);
        }
        while let Some(action) = self.pes[pe].poll_action() {
            busy = true;
            self.carry_out(pe, action);
        }
        for (segment, end) in [(pe.wrapping_sub(1), 1), (pe, 0)] {
            while let Some(&Some(ids)) = self.connections.get(segment)
                && let Some(pdu) = self.pes[pe].poll_transmit(ids[end])
            {
                busy = true;
                self.pes[segment + 1 - end].handle_received(now, ids[1 - end], &pdu);
            }
        }
        while let Some(event) = self.pes[pe].poll_event() {
            if let Event::Pseudowire { slot, state } = event {
                self.states.insert((pe, slot), state);
            }
        }
        busy
    }

    fn carry_out(&mut self, pe: usize, action: Action) {
        match action {
            Action::SendHello { path: HelloPath::Targeted(peer), datagram } => {
                let peer = usize::from(peer.octets()[3] - 1);
                self.pes[peer].handle_datagram(self.now, router_id(pe), None, &datagram);
            }
            Action::SendHello { .. } => panic!("no interface has link hellos"),
            Action::Connect { connection, .. } => {
                let accepted = self.pes[pe - 1].handle_accepted(self.now, router_id(pe));
                self.connections[pe - 1] = Some([accepted, connection]);
                self.pes[pe].handle_connected(connection);
            }
            // Only `reset_session` ends a session, and it has told both ends.
            Action::Close { last_words, .. } => assert_eq!(last_words, []),
        }
    }
}
