//! A PE that is held to four invariants, whatever it is given:
//!
//! - Every frame is counted exactly once.
//! - No frame reaches another customer's circuit or segment.
//! - No stale octet of a buffer leaves.
//! - What is delivered was sent.
//!
//! Give an [`Audited`] PE its frames, call [`Audited::check`], and then compare it with the PE that fed it by
//! [`Audited::assert_delivers_from`].

use fwd_core::model::{DirectionId, EndpointRef, Id, IdVec, PortId, PwType, Sequencing};

use crate::dissect::{self, Heading};
use crate::harness::*;
use crate::scenario::{End, Scenario};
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
    /// Some packets have overtaken others, or have arrived twice.
    Changed,
}

/// One direction of a cross-connect, as it is seen from outside the PE. A circuit's frames lack a subport's
/// outer headers, and a pseudowire's packets start after its label or its session header.
#[derive(Clone, Default)]
struct Observed {
    received: Vec<Bytes>,
    sent: Vec<Bytes>,
    /// Whether a pseudowire has received a packet that may hold more or less than one frame.
    has_received_pieces: bool,
}

pub(crate) struct Audited {
    pub(crate) pe: Pe,
    /// This PE gets the same input in buffers with other stale octets, and may use another instruction
    /// set or the generic path. It must send the same.
    replica: Pe,
    replica_lacks_headroom: bool,
    directions: IdVec<DirectionId, Observed>,
    /// The number of frames that each port's device has received.
    rx_packets: Vec<u64>,
    /// The number of frames that each port's device has sent.
    tx_packets: Vec<u64>,
    /// What has left for the core since [`take_packets`](Self::take_packets) was last called.
    packets: Vec<Bytes>,
}

impl Audited {
    pub(crate) fn new(scenario: &Scenario, end: End) -> Self {
        let (pe, replica) =
            (scenario.start(end), scenario.start(end).with_instructions(scenario.instructions[1]));
        replica.mock().stale = Some(0x5a);
        let directions = vec![Observed::default(); pe.model().directions().count()].into();
        let zeroes = vec![0; pe.model().ports.id_count()];
        Self {
            pe,
            replica,
            replica_lacks_headroom: scenario.replica_lacks_headroom,
            directions,
            rx_packets: zeroes.clone(),
            tx_packets: zeroes,
            packets: Vec::new(),
        }
    }

    /// Does `action` to the PE and to its replica. Frames must be given through [`receive`](Self::receive)
    /// instead.
    pub(crate) fn act(&mut self, mut action: impl FnMut(&mut Pe)) {
        action(&mut self.pe);
        action(&mut self.replica);
        let most = pipelines::max_held_buffers(self.pe.model(), self.pe.tables.placement().workers());
        assert!(self.pe.mock().held <= most, "more buffers are held than the pool allows for");
        (0..self.rx_packets.len()).for_each(|port| self.collect(port));
    }

    pub(crate) fn receive(&mut self, port: usize, frames: &[Bytes]) {
        let model = self.pe.model();
        // A stitched direction holds no packet back, so it is checked burst by burst. That also leaves out
        // the PE's own channel messages, which it sends between bursts.
        let stitched = model.directions().filter(|&direction| is_stitched(model, direction));
        let stitched = Vec::from_iter(stitched.map(|direction| {
            let observed = &self.directions[direction];
            (direction, observed.received.len(), observed.sent.len(), self.pe.totals(direction).packets)
        }));

        self.rx_packets[port] += frames.len() as u64;
        for frame in frames {
            if let Some((direction, inner)) = dissect::direction_of(model, port, frame, Heading::In) {
                self.directions[direction].received.push(inner.to_vec());
                self.directions[direction].has_received_pieces |=
                    dissect::may_be_pieces(model, direction, inner);
            }
        }
        // The path changes the order between directions, which decides what a shaper or a full device drops.
        let depends_on_order =
            self.pe.mock().tx_limit.is_some() || model.ports.values().any(|port| port.shape.is_some());
        self.replica.mock().strips_headroom = self.replica_lacks_headroom && !depends_on_order;
        self.act(|pe| pe.receive(port, frames));

        for (direction, received, sent, counted) in stitched {
            let observed = &self.directions[direction];
            let [received, sent] = [&observed.received[received..], &observed.sent[sent..]]
                .map(|packets| Vec::from_iter(packets.iter().map(|packet| dissect::without_padding(packet))));
            assert!(is_subsequence(&sent, &received), "{direction:?} sends {sent:02x?} for {received:02x?}");
            assert_eq!(self.pe.totals(direction).packets - counted, sent.len() as u64, "{direction:?}");
        }
    }

    /// Notes which direction has sent each frame that has left by `port`.
    fn collect(&mut self, port: usize) {
        let sent = self.pe.sent(port);
        // The buffers decide which path a packet takes, and so may change the order between two directions.
        let by_direction = |mut frames: Vec<Bytes>| {
            let model = self.pe.model();
            frames.sort_by_cached_key(|frame| {
                dissect::direction_of(model, port, frame, Heading::Out).map(|(direction, _)| direction)
            });
            frames
        };
        let replicated = by_direction(self.replica.sent(port));
        assert_eq!(by_direction(sent.clone()), replicated, "what leaves port {port} depends on the buffer");
        self.tx_packets[port] += sent.len() as u64;
        for frame in &sent {
            let (direction, inner) = dissect::direction_of(self.pe.model(), port, frame, Heading::Out)
                .unwrap_or_else(|| panic!("port {port} sends a frame of no cross-connect: {frame:02x?}"));
            self.directions[direction].sent.push(inner.to_vec());
        }
        if port == CORE {
            self.packets.extend(sent);
        }
    }

    /// Takes what has left for the core since the last call.
    pub(crate) fn take_packets(&mut self) -> Vec<Bytes> {
        std::mem::take(&mut self.packets)
    }

    /// Waits until the PE is idle, and checks all that can be checked without the PE that fed it.
    pub(crate) fn check(&mut self) {
        self.act(Pe::wait_until_idle);
        assert_eq!(self.pe.mock().punted, self.replica.mock().punted, "what is punted depends on the buffer");
        assert!(self.pe.direction_totals().eq(self.replica.direction_totals()));
        for (direction, observed) in self.directions.entries() {
            let [rx, EndpointRef::Ac(_)] = self.pe.model().ends_of(direction) else { continue };
            let delivered = self.delivered(direction);
            let has_arrived = match rx {
                EndpointRef::Ac(_) => is_subsequence(&delivered, &self.offered(direction)),
                EndpointRef::Pw(_) => is_subsequence(&delivered.concat(), &observed.received.concat()),
            };
            assert!(has_arrived, "{direction:?} delivers what did not arrive for it: {delivered:02x?}");
            // Some cells of an AAL5 frame may leave although the device refuses others.
            if !self.is_aal5(direction) || self.pe.totals(direction).drops().next().is_none() {
                assert_eq!(self.pe.totals(direction).packets, delivered.len() as u64, "{direction:?}");
            }
        }
        self.assert_each_frame_counts_once();
    }

    /// Returns the payloads that the circuit at the start of `direction` has received.
    fn offered(&self, direction: DirectionId) -> Vec<Bytes> {
        dissect::payloads(self.pe.model(), direction, &self.directions[direction].received)
    }

    /// Returns the payloads that the circuit at the end of `direction` has sent.
    fn delivered(&self, direction: DirectionId) -> Vec<Bytes> {
        dissect::payloads(self.pe.model(), direction.reverse(), &self.directions[direction].sent)
    }

    fn is_aal5(&self, direction: DirectionId) -> bool {
        self.pe.model().cross_connects[direction.xc].pw_type == PwType::AtmAal5
    }

    /// AAL5 cells and fragments are not frames, so for directions that have received any, only bounds are
    /// checked.
    fn assert_each_frame_counts_once(&self) {
        let (model, mut counted, mut pieces) = (self.pe.model(), self.pe.counted(), 0);
        for (direction, observed) in self.directions.entries() {
            let (own, received) = (frames_counted(self.pe.totals(direction)), observed.received.len() as u64);
            if observed.has_received_pieces {
                (counted, pieces) = (counted - own, pieces + received);
            } else {
                assert!(own <= received, "{direction:?} counts {own} frames of {received}");
            }
        }
        let received: u64 = self.rx_packets.iter().sum();
        assert!((received - pieces..=received).contains(&counted), "{counted} of {received} are counted");
        for port in model.ports.ids().filter(|&port| model.device_of(port) == port).map(PortId::index) {
            let totals = self.pe.port(port);
            assert_eq!(
                [totals.rx_packets, totals.tx_packets, totals.queued_packets, totals.queued_bytes],
                [self.rx_packets[port], self.tx_packets[port], 0, 0],
                "port {port}"
            );
        }
    }

    fn has_port_drops(&self) -> bool {
        self.pe.port_totals().any(|port| port.drops().next().is_some())
    }

    /// Checks that each pseudowire of this PE has delivered only frames that its customer gave to `near`.
    pub(crate) fn assert_delivers_from(&self, near: &Self, order: Order) {
        let model = self.pe.model();
        for (xc, cross_connect) in model.cross_connects.iter() {
            let Some((_, pw)) = cross_connect.as_pseudowire() else { continue };
            let ([encap, decap], pw) = (xc.directions(), &model.pws[pw]);
            let (delivered, sent) = (self.delivered(decap), near.offered(encap));
            let restores_order = pw.format.sequencing == Sequencing::On && pw.resync_after == 0;
            let may_splice = order == Order::Changed
                || self.directions[decap].received.len() < near.directions[encap].sent.len()
                || near.pe.totals(encap).drops().next().is_some()
                || [near, self].iter().any(|pe| pe.has_port_drops());
            let was_sent = if pw.format.sequencing == Sequencing::Fragments && may_splice {
                // That draft numbers each frame's fragments from 1, so those of two frames may fit together.
                true
            } else if self.is_aal5(decap) && near.has_port_drops() {
                // If a cell that did not belong in a frame is dropped, the frame around it becomes whole.
                delivered.iter().all(|sdu| is_subsequence(sdu, &near.directions[encap].received.concat()))
            } else if order == Order::Kept || restores_order {
                is_subsequence(&delivered, &sent)
            } else {
                delivered.iter().all(|frame| sent.contains(frame))
            };
            assert!(was_sent, "{xc:?} delivers {delivered:02x?}, but was given {sent:02x?}");
        }
    }
}
