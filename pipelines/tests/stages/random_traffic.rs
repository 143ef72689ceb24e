//! Draws bursts for the devices of a PE, which mix all the directions that arrive on each.

use std::collections::BTreeMap;

use fastrand::Rng;
use fwd_core::model::{
    Ac, CircuitId, Demux, DirectionId, EndpointRef, Id, IdVec, Link, Model, Pw, PwType, Sequencing,
};

use crate::arrivals;
use crate::random_config::pick;
use crate::wire::*;

/// An EtherType behind no, one and two tags of the customer's own, which an MTU does not count.
const TYPES: [&str; 3] = ["88b5", "8100 0005 88b5", "88a8 0005 8100 0006 88b5"];

pub(crate) struct Arrival {
    pub(crate) frame: Bytes,
    /// The frame before it was damaged. In a buffer that held this, the stale octets look like valid headers.
    pub(crate) undamaged: Bytes,
}

pub(crate) struct Traffic<'a> {
    model: &'a Model,
    rng: Rng,
    /// The directions that arrive on the device of each port.
    inputs: BTreeMap<usize, Vec<DirectionId>>,
    /// How far the far PE has come in each sequence, counted from its first number.
    numbers: IdVec<DirectionId, u32>,
    /// One in this many frames of the current burst is irregular in each way.
    odds: u32,
    /// Whether the far PEs of the current burst disagree with this one on the control word or the sublayer.
    disagrees_on_word: bool,
    /// What follows the service tags of every Ethernet frame, while its length must follow that of its data.
    fixed_type: Option<&'static str>,
}

impl<'a> Traffic<'a> {
    pub(crate) fn new(model: &'a Model, rng: Rng) -> Self {
        let mut inputs = BTreeMap::<_, Vec<_>>::new();
        for direction in model.directions() {
            inputs.entry(device_of(model, direction)).or_default().push(direction);
        }
        Self {
            model,
            rng,
            inputs,
            numbers: vec![0; model.directions().count()].into(),
            odds: 1,
            disagrees_on_word: false,
            fixed_type: None,
        }
    }

    /// Returns the index of a port and a burst for it, which has irregular frames only if it `is_damaged`.
    pub(crate) fn burst(&mut self, is_damaged: bool) -> (usize, Vec<Arrival>) {
        let rng = &mut self.rng;
        self.fixed_type = None;
        self.odds = if is_damaged { pick(rng, &[6, 20, 60]) } else { u32::MAX };
        self.disagrees_on_word = is_damaged && rng.u8(..8) == 0;
        let ports = self.inputs.iter().flat_map(|(&port, directions)| vec![port; directions.len()]);
        let port = pick(rng, &Vec::from_iter(ports));
        let mut directions = self.inputs[&port].clone();
        rng.shuffle(&mut directions);
        directions.truncate(pick(rng, &[1, 2, 5, 100, 100]));
        let (few, many) = (rng.usize(1..20), rng.usize(20..=pipelines::BURST));
        let count = pick(rng, &[few, few, 63, 64, 64, 65, 128, many]);
        let arrival = |_| {
            let direction = pick(&mut self.rng, &directions);
            self.arrival(direction)
        };
        (port, (0..count).map(arrival).collect())
    }

    fn is_odd(&mut self) -> bool {
        self.rng.u32(..self.odds) == 0
    }

    /// Returns the index of a port and frames of `direction` for it. They have every length up to beyond the
    /// small MTUs.
    pub(crate) fn every_length(&mut self, direction: DirectionId) -> (usize, Vec<Arrival>) {
        (self.odds, self.fixed_type) = (u32::MAX, Some(pick(&mut self.rng, &TYPES)));
        let arrival = |len| {
            let inner = self.inner(direction, len);
            let frame = self.outer(direction, &inner);
            Arrival { undamaged: frame.clone(), frame }
        };
        let arrivals = (1..250).map(arrival).collect();
        (device_of(self.model, direction), arrivals)
    }

    /// Returns the index of a port and frames of `direction` for it. They are cut off at each of their first
    /// octets, and then get correct outer headers.
    pub(crate) fn every_cut(&mut self, direction: DirectionId) -> (usize, Vec<Arrival>) {
        (self.odds, self.fixed_type) = (u32::MAX, Some(pick(&mut self.rng, &TYPES)));
        let arrival = |len: usize| {
            let inner = self.inner(direction, 62);
            let frame = self.outer(direction, &inner[..len.min(inner.len())]);
            Arrival { frame, undamaged: self.outer(direction, &inner) }
        };
        let arrivals = (0..=62).map(arrival).collect();
        (device_of(self.model, direction), arrivals)
    }

    /// Most frames are near the shortest length, and some near an MTU.
    fn arrival(&mut self, direction: DirectionId) -> Arrival {
        let (least, most) = match self.is_odd() {
            true => pick(&mut self.rng, &[(1, 6), (1, 46), (90, 110), (130, 260), (1480, 1700)]),
            false => (1, pick(&mut self.rng, &[20, 70, 70, 70, 96])),
        };
        let len = self.rng.usize(least..=most);
        let inner = self.inner(direction, len);
        let undamaged = self.outer(direction, &inner);
        let mut frame = undamaged.clone();
        if self.is_odd() {
            let inner = self.damaged(inner, 36);
            frame = self.outer(direction, &inner);
        }
        Arrival { frame: if self.is_odd() { self.damaged(frame, 76) } else { frame }, undamaged }
    }

    /// Returns a circuit's frame or a pseudowire's packet that carries `len` octets of data.
    fn inner(&mut self, direction: DirectionId, len: usize) -> Bytes {
        match self.model.ends_of(direction) {
            [EndpointRef::Pw(pw), EndpointRef::Ac(ac)] => self.packet(pw, ac, len),
            [EndpointRef::Ac(ac), _] => self.frame(ac, len),
            _ => panic!("the configuration has a stitched connection"),
        }
    }

    /// Puts `inner` into the headers of its subport or its tunnel.
    fn outer(&mut self, direction: DirectionId, inner: &[u8]) -> Bytes {
        let model = self.model;
        match model.ends_of(direction)[0] {
            EndpointRef::Ac(ac) => arrivals::on_device(model, ac.port, self.is_odd(), inner),
            EndpointRef::Pw(pw) => arrivals::in_tunnel(model, pw, self.rng.u8(..64), inner),
        }
    }

    /// Damages `frame`, mostly within its first `headers_len` octets.
    fn damaged(&mut self, mut frame: Bytes, headers_len: usize) -> Bytes {
        let (rng, len) = (&mut self.rng, frame.len());
        let at = rng.usize(..=len.min(headers_len));
        match rng.u8(..8) {
            0..3 => frame.truncate(at),
            3 => frame.truncate(len.saturating_sub(rng.usize(1..5))),
            4 => frame.extend(octets(rng.usize(1..40))),
            5 if at < len => frame[at] = rng.u8(..),
            _ if at < len => frame[at] ^= 1 << rng.u8(..8),
            _ => {}
        }
        frame
    }

    fn frame(&mut self, ac: &Ac, len: usize) -> Bytes {
        let (mut data, marks) = (vec![0; len], self.rng.u8(..16));
        self.rng.fill(&mut data);
        let frame = arrivals::on_circuit(self.model, ac, marks, &data).remove(0);
        match self.model.ports[ac.port].link {
            Link::Ppp if self.rng.bool() => data,
            Link::Ethernet => {
                let (ip, ports) = (Ip::inward(self.rng.bool()), [self.rng.u16(..), 53]);
                let body = match self.rng.u8(..8) {
                    _ if self.fixed_type.is_some() => cat![hex(self.fixed_type.unwrap_or_default()), data],
                    _ if self.is_odd() => cat![hex("8808"), data],
                    0 => cat![hex("8100"), data],
                    1 => cat![hex("88a8"), [marks << 4, 5], hex("8100"), data],
                    2 => ip.arriving(17, &bare_udp(ports, &data)).split_off(12),
                    _ => cat![hex("88b5"), data],
                };
                let frame = cat![frame[..12 + tags_len(ac)], body];
                if self.is_odd() { frame } else { padded(frame) }
            }
            _ => frame,
        }
    }

    /// Returns a packet of `pw` from its labels or its session id on. It is for the circuit `ac`.
    fn packet(&mut self, pw: &Pw, ac: &Ac, len: usize) -> Bytes {
        let (frame, is_l2tp) = (self.frame(ac, len), matches!(pw.demux, Demux::L2tp(_)));
        let payload = match self.model.cross_connects[pw.inbound.xc].pw_type {
            PwType::FrDlci | PwType::FrDlciMartini => {
                // L2TPv3 carries the far circuit's address, which may have any length.
                let address = q922(16, self.rng.u8(..16), self.rng.usize(2..=4));
                let data = &frame[self.model.ports[ac.port].address_length.octets()..];
                cat![address[..if is_l2tp { address.len() } else { 0 }], data]
            }
            PwType::Ethernet => cat![frame[..12], frame[12 + tags_len(ac)..]],
            PwType::AtmCell => without_hec(&frame),
            _ => frame,
        };
        let has_word = pw.format.control_word ^ self.disagrees_on_word;
        // A BFD packet with its channel header takes the place of the word and the payload.
        let bfd = hex("00 0007  20 40 03 18  00000001 00000000 000f4240 000f4240 00000000");
        let message = (has_word && self.is_odd() && self.rng.u8(..4) == 0)
            .then(|| cat![[if is_l2tp { 0x80 } else { 0x10 }], bfd]);
        let number = self.number(pw, if is_l2tp { 0..1 << 24 } else { 1..1 << 16 });
        match &pw.demux {
            Demux::L2tp(session) => {
                let sublayer = number.map_or(0, |number| 0x40 << 24 | number).to_be_bytes();
                let sublayer = &sublayer[..if has_word { 4 } else { 0 }];
                let rest = message.unwrap_or(cat![sublayer, payload]);
                cat![session.local_session.to_be_bytes(), session.local_cookie, rest]
            }
            &Demux::Labels { in_label, .. } => {
                let popped = if self.is_odd() { self.rng.usize(2..20) } else { self.rng.usize(..2) };
                let outer = label(pick(&mut self.rng, &[1000, 1000, 0]), 0, false, 9).repeat(popped);
                let has_flow_label = pw.format.flow_label ^ self.is_odd();
                let flow = if self.is_odd() { self.rng.u32(12..18) } else { self.rng.u32(16..1 << 20) };
                let flow = label(flow, 0, true, 1).repeat(has_flow_label.into());
                let has_flags = self.model.payload_type(pw.inbound.xc).spec().requires_control_word;
                let flags = if has_flags || self.is_odd() { self.rng.u8(..16) } else { 0 };
                let rest = message.unwrap_or(match has_word {
                    true => with_cw(flags, 0, number.unwrap_or(0) as u16, &payload),
                    false => payload,
                });
                cat![outer, label(in_label, self.rng.u8(..8), !has_flow_label, 255), flow, rest]
            }
            Demux::Signalled { .. } => panic!("the pseudowire is not static"),
        }
    }

    /// Returns the next sequence number out of `space`. An odd one is missing, late, early or about to wrap.
    fn number(&mut self, pw: &Pw, space: std::ops::Range<u32>) -> Option<u32> {
        let (is_odd, size) = (self.is_odd(), space.len() as u32);
        let (rng, next) = (&mut self.rng, &mut self.numbers[pw.inbound]);
        if pw.format.sequencing == Sequencing::Off {
            return (is_odd && rng.u8(..4) == 0).then_some(1);
        }
        let number = match if is_odd { rng.u8(..16) } else { u8::MAX } {
            0 => return None,
            1 | 2 => return Some(space.start + (*next + size - rng.u32(1..4)) % size),
            3 => (*next + size / 2 - 2 + rng.u32(..4)) % size,
            4 => size - rng.u32(1..4),
            5..16 => (*next + rng.u32(1..4)) % size,
            _ => *next,
        };
        *next = (number + 1) % size;
        Some(space.start + number)
    }
}

fn tags_len(ac: &Ac) -> usize {
    match ac.circuit {
        CircuitId::QinQ { .. } => 8,
        CircuitId::Vlan(_) => 4,
        _ => 0,
    }
}

/// Returns the index of the port whose device receives the frames of `direction`.
fn device_of(model: &Model, direction: DirectionId) -> usize {
    match model.ends_of(direction)[0] {
        EndpointRef::Ac(ac) => model.device_of(ac.port).index(),
        EndpointRef::Pw(pw) => model.tunnels[pw.tunnel].home_port.index(),
    }
}
