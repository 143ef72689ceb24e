//! A PE that is held to four invariants, whatever it is given:
//!
//! - The counters balance.
//! - No frame reaches another customer's circuit.
//! - No stale octet of a buffer leaves.
//! - What is delivered was sent.

use fwd_core::config::Sequencing;
use fwd_core::payload::PwType;
use pipelines::{Direction, PwTotals};

use crate::harness::*;
use crate::owners::{self, Way};
use crate::plant::Plant;
use crate::setup::*;
use crate::wire::*;

pub(crate) fn is_subsequence<T: PartialEq>(part: &[T], whole: &[T]) -> bool {
    let mut rest = whole.iter();
    part.iter().all(|item| rest.any(|other| other == item))
}

/// What the core between two PEs has done to their packets, besides losing some.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Order {
    Kept,
    /// Some have overtaken others, or come twice.
    Upset,
}

/// One pseudowire, as seen from outside the PE.
#[derive(Clone, Default)]
struct Seen {
    offered: Vec<Bytes>,
    arrived: Vec<Bytes>,
    delivered: Vec<Bytes>,
    pieces_arrived: bool,
    emitted: usize,
}

pub(crate) struct Audited {
    pub(crate) pe: Pe,
    /// It is given the same, in buffers with other stale octets, and so must send the same.
    twin: Pe,
    seen: Vec<Seen>,
    /// By port.
    received: Vec<u64>,
    transmitted: Vec<u64>,
    packets: Vec<Bytes>,
}

impl Audited {
    /// `end` is 0 for the near PE, and 1 for the far one.
    pub(crate) fn new(plant: &Plant, end: usize) -> Self {
        let (pe, twin) = (plant.start(end), plant.start(end));
        twin.world().stale = Some(0x5a);
        twin.world().denies_headroom = plant.compares_lanes;
        let (seen, by_port) = (vec![Seen::default(); plant.customers()], vec![0; pe.config.ports.len()]);
        Self { pe, twin, seen, received: by_port.clone(), transmitted: by_port, packets: Vec::new() }
    }

    /// For all but receiving.
    pub(crate) fn act(&mut self, act: impl Fn(&mut Pe)) {
        act(&mut self.pe);
        act(&mut self.twin);
        let most = pipelines::held_buffers(&self.pe.config, self.pe.shared.placement().workers());
        assert!(self.pe.world().live <= most, "more buffers are kept than the pool allows for");
        (0..self.received.len()).for_each(|port| self.collect(port));
    }

    pub(crate) fn receive(&mut self, port: usize, frames: &[Bytes]) {
        self.received[port] += frames.len() as u64;
        let config = &self.pe.config;
        for frame in frames {
            if port != CORE {
                if let Some((pw, frame)) = owners::of_frame(config, port, frame, Way::In) {
                    self.seen[pw].offered.push(frame.to_vec());
                }
            } else if let Some((pw, rest)) = owners::of_packet(config, frame, Way::In) {
                self.seen[pw].arrived.push(rest.to_vec());
                self.seen[pw].pieces_arrived |= owners::may_be_pieces(&config.pseudowires[pw], rest);
            }
        }
        self.act(|pe| pe.receive(port, frames));
    }

    fn collect(&mut self, port: usize) {
        let sent = self.pe.sent(port);
        assert_eq!(sent, self.twin.sent(port), "what leaves port {port} depends on the buffer");
        self.transmitted[port] += sent.len() as u64;
        for frame in sent {
            if port == CORE {
                let owner = owners::of_packet(&self.pe.config, &frame, Way::Out);
                let (pw, _) = owner.unwrap_or_else(|| panic!("a packet of no pseudowire: {frame:02x?}"));
                self.seen[pw].emitted += 1;
                self.packets.push(frame);
            } else {
                let owner = owners::of_frame(&self.pe.config, port, &frame, Way::Out);
                let (pw, frame) = owner.unwrap_or_else(|| panic!("a frame on no circuit: {frame:02x?}"));
                self.seen[pw].delivered.push(frame.to_vec());
            }
        }
    }

    /// What has left for the core since the last look.
    pub(crate) fn take_packets(&mut self) -> Vec<Bytes> {
        std::mem::take(&mut self.packets)
    }

    /// Waits out every timeout and queue, and then goes through the books.
    pub(crate) fn settle(&mut self) {
        self.act(Pe::settle);
        assert_eq!(self.pe.world().punted, self.twin.world().punted, "what is punted depends on the buffer");
        for (pw, seen) in self.seen.iter().enumerate() {
            let delivered = self.cargo(pw, &seen.delivered);
            assert!(
                is_subsequence(&delivered.concat(), &seen.arrived.concat()),
                "pseudowire {pw} delivers what did not arrive for it: {delivered:02x?}"
            );
            let totals = |pe: &Pe| [pe.encapsulated(pw), pe.decapsulated(pw)];
            assert_eq!(totals(&self.pe), totals(&self.twin));
            // Some cells of a frame may leave although the device refuses others.
            if !self.is_segmented(pw) || self.pe.decapsulated(pw).drops().next().is_none() {
                assert_eq!(self.pe.decapsulated(pw).packets, delivered.len() as u64, "pseudowire {pw}");
            }
        }
        self.assert_balance();
    }

    fn cargo(&self, pw: usize, frames: &[Bytes]) -> Vec<Bytes> {
        owners::cargo(&self.pe.config, &self.pe.config.pseudowires[pw], frames)
    }

    fn is_segmented(&self, pw: usize) -> bool {
        self.pe.config.pseudowires[pw].pw_type == PwType::AtmAal5
    }

    /// Each frame received is counted once. Cells and fragments are not frames, so they are left out.
    fn assert_balance(&self) {
        let (mut counted, mut pieces) = (self.pe.accounted(), 0);
        for (pw, seen) in self.seen.iter().enumerate() {
            for (direction, came, in_pieces) in [
                (Direction::Encap, seen.offered.len() as u64, self.is_segmented(pw)),
                (Direction::Decap, seen.arrived.len() as u64, seen.pieces_arrived),
            ] {
                let own = frames_in(self.pe.shared.pw_totals(pw, direction));
                if in_pieces {
                    (counted, pieces) = (counted - own, pieces + came);
                } else {
                    assert!(own <= came, "pseudowire {pw} counts {own} frames of {came}: {direction:?}");
                }
            }
        }
        let received: u64 = self.received.iter().sum();
        assert!((received - pieces..=received).contains(&counted), "{counted} of {received} are counted");
        for port in (0..self.received.len()).filter(|&port| self.pe.config.device_of(port) == port) {
            let totals = self.pe.port(port);
            assert_eq!(
                [totals.rx_packets, totals.tx_packets, totals.queued_packets, totals.queued_bytes],
                [self.received[port], self.transmitted[port], 0, 0],
                "port {port}"
            );
        }
    }

    fn drops_on_ports(&self) -> bool {
        (0..self.received.len()).any(|port| self.pe.port(port).drops().next().is_some())
    }

    /// Each circuit of this PE has got only frames that the same customer gave to `near`.
    pub(crate) fn assert_delivers_from(&self, near: &Self, order: Order) {
        for (pw, (here, there)) in self.seen.iter().zip(&near.seen).enumerate() {
            let (delivered, sent) = (self.cargo(pw, &here.delivered), near.cargo(pw, &there.offered));
            let settings = &self.pe.config.pseudowires[pw];
            let restores_order = settings.sequencing == Sequencing::On && settings.resync_after == 0;
            let may_splice = order == Order::Upset
                || here.arrived.len() < there.emitted
                || near.pe.encapsulated(pw).drops().next().is_some()
                || [near, self].iter().any(|pe| pe.drops_on_ports());
            let was_sent = if settings.sequencing == Sequencing::Fragments && may_splice {
                // That draft numbers each frame's fragments from 1, so those of two frames may fit together.
                true
            } else if self.is_segmented(pw) && near.drops_on_ports() {
                // The loss of a stray cell makes the frame around it whole.
                delivered.iter().all(|sdu| is_subsequence(sdu, &there.offered.concat()))
            } else if order == Order::Kept || restores_order {
                is_subsequence(&delivered, &sent)
            } else {
                delivered.iter().all(|frame| sent.contains(frame))
            };
            assert!(was_sent, "pseudowire {pw} delivers {delivered:02x?}, but was given {sent:02x?}");
        }
    }
}

fn frames_in(totals: PwTotals) -> u64 {
    totals.packets + totals.drops().map(|(_, count)| count).sum::<u64>()
}
