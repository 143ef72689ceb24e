//! Two speakers joined by a network that can be cut.

use std::collections::HashMap;

use super::*;
use crate::control::ldp::{Action, ConnectionId, Event, HelloPath, PeerReport, PwBinding, Speaker};

pub(super) const IDS: [Ipv4Addr; 2] = [LOW, HIGH];

pub(super) struct Pair {
    pub(super) now: Duration,
    pub(super) ends: [Speaker; 2],
    /// Each end's pseudowires, by slot, as its events have reported them.
    pub(super) states: [HashMap<usize, PwState>; 2],
    /// While this is set, everything that is sent is lost.
    pub(super) cut: bool,
    connection: Option<[ConnectionId; 2]>,
    /// Each end's connection to an end that has since crashed. TCP resets it when anything is sent on it.
    half_open: [Option<ConnectionId>; 2],
}

impl Pair {
    pub(super) fn new() -> Self {
        let ends = [Speaker::new(LOW, 1), Speaker::new(HIGH, 2)];
        Self {
            now: secs(0),
            ends,
            states: Default::default(),
            cut: false,
            connection: None,
            half_open: [None; 2],
        }
    }

    pub(super) fn on_link() -> Self {
        let mut pair = Self::new();
        pair.ends.iter_mut().for_each(|end| end.configure(secs(0), on_link()));
        pair.run(0);
        pair
    }

    /// Returns a pair with one pseudowire, in slot 0. `adjust` gets each end's number and settings.
    pub(super) fn with(adjust: impl Fn(usize, &mut PwSettings)) -> Self {
        let mut pair = Self::new();
        (0..2).for_each(|end| pair.set(end, |settings| adjust(end, settings)));
        pair.run(0);
        pair
    }

    pub(super) fn set(&mut self, end: usize, adjust: impl FnOnce(&mut PwSettings)) {
        let mut settings = ethernet(IDS[1 - end], 100);
        adjust(&mut settings);
        self.ends[end].set_pseudowire(self.now, 0, settings).unwrap();
    }

    /// Replaces an end with a new one, and tells the other nothing.
    pub(super) fn crash(&mut self, end: usize) {
        self.ends[end] = Speaker::new(IDS[end], 3);
        self.states[end].clear();
        self.half_open[end] = None;
        self.half_open[1 - end] = self.connection.take().map(|ids| ids[1 - end]);
    }

    pub(super) fn report(&self, end: usize) -> PeerReport {
        self.ends[end].peers(self.now).remove(0)
    }

    /// Returns both ends' bindings of a slot, after checking that they match.
    #[track_caller]
    pub(super) fn bound(&self, slot: usize) -> [PwBinding; 2] {
        let [low, high] = [0, 1].map(|end| self.states[end][&slot].binding.unwrap());
        assert_eq!((low.in_label, low.out_label), (high.out_label, high.in_label));
        assert_eq!(low.control_word, high.control_word);
        [low, high]
    }

    pub(super) fn reasons(&self) -> [String; 2] {
        [0, 1].map(|end| reason(&self.states[end][&0]))
    }

    pub(super) fn run(&mut self, seconds: u64) {
        let until = self.now + secs(seconds);
        loop {
            while self.step(0) | self.step(1) {}
            let next = self.ends.iter().filter_map(Speaker::deadline).min();
            let Some(next) = next.filter(|&next| next <= until) else { break };
            self.now = self.now.max(next);
        }
        self.now = until;
    }

    /// Delivers what one end has to send, and returns whether there was anything.
    pub(super) fn step(&mut self, end: usize) -> bool {
        let mut busy = false;
        if self.ends[end].deadline().is_some_and(|due| due <= self.now) {
            self.ends[end].handle_timeout(self.now);
        }
        while let Some(action) = self.ends[end].poll_action() {
            busy = true;
            self.carry_out(end, action);
        }
        if let Some(id) = self.half_open[end].filter(|_| !self.cut)
            && self.ends[end].poll_transmit(id).is_some()
        {
            busy = true;
            self.ends[end].handle_closed(self.now, id, "connection reset");
        }
        while let Some(ids) = self.connection.filter(|_| !self.cut)
            && let Some(pdu) = self.ends[end].poll_transmit(ids[end])
        {
            busy = true;
            // TCP may split a PDU anywhere.
            pdu.chunks(1000)
                .for_each(|part| self.ends[1 - end].handle_received(self.now, ids[1 - end], part));
        }
        while let Some(event) = self.ends[end].poll_event() {
            if let Event::Pseudowire { slot, state } = event {
                self.states[end].insert(slot, state);
            }
        }
        busy
    }

    fn carry_out(&mut self, end: usize, action: Action) {
        let (now, other) = (self.now, 1 - end);
        match action {
            _ if self.cut => {}
            Action::SendHello { path: HelloPath::Link(index), datagram } => {
                self.ends[other].handle_datagram(
                    now,
                    [198, 51, 100, end as u8].into(),
                    Some(index),
                    &datagram,
                );
            }
            Action::SendHello { datagram, .. } => {
                self.ends[other].handle_datagram(now, IDS[end], None, &datagram)
            }
            Action::Connect { connection, address } => {
                assert_eq!((end, address), (1, LOW), "only the higher address connects");
                self.connection = Some([self.ends[0].handle_accepted(now, HIGH), connection]);
                self.ends[1].handle_connected(connection);
            }
            Action::Close { connection, last_words } => {
                if let Some(ids) = self.connection.take_if(|ids| ids[end] == connection) {
                    self.ends[other].handle_received(now, ids[other], &last_words);
                    self.ends[other].handle_closed(now, ids[other], "closed");
                }
            }
        }
    }
}
