//! Draws bursts for the devices of a PE, which mix all the directions that arrive on each.

use std::collections::BTreeMap;

use fastrand::Rng;
use fwd_core::model::{
    Ac, CircuitId, Demux, DirectionId, EndpointRef, Id, IdVec, Link, Model, Pw, PwType, Sequencing,
};

use crate::arrivals;
use crate::random_config::pick;
use crate::wire::*;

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
}

impl<'a> Traffic<'a> {
    pub(crate) fn new(model: &'a Model, rng: Rng) -> Self {
        let mut inputs = BTreeMap::<_, Vec<_>>::new();
        for direction in model.directions() {
            let device = match model.ends_of(direction)[0] {
                EndpointRef::Ac(ac) => model.device_of(ac.port),
                EndpointRef::Pw(pw) => model.tunnels[pw.tunnel].home_port,
            };
            inputs.entry(device.index()).or_default().push(direction);
        }
        Self { model, rng, inputs, numbers: vec![0; model.directions().count()].into(), odds: 1 }
    }

    /// Returns the index of a port and a burst for it, which has irregular frames only if it `is_damaged`.
    pub(crate) fn burst(&mut self, is_damaged: bool) -> (usize, Vec<Arrival>) {
        let rng = &mut self.rng;
        self.odds = if is_damaged { pick(rng, &[6, 20, 60]) } else { u32::MAX };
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

    fn arrival(&mut self, direction: DirectionId) -> Arrival {
        let (model, dscp, is_summed) = (self.model, self.rng.u8(..64), self.is_odd());
        let ends = model.ends_of(direction);
        let inner = match ends {
            [EndpointRef::Pw(pw), EndpointRef::Ac(ac)] => self.packet(pw, ac),
            [EndpointRef::Ac(ac), _] => self.frame(ac),
            _ => panic!("the configuration has a stitched connection"),
        };
        let outer = |inner: &[u8]| match ends[0] {
            EndpointRef::Ac(ac) => arrivals::on_device(model, ac.port, is_summed, inner),
            EndpointRef::Pw(pw) => arrivals::in_tunnel(model, pw, dscp, inner),
        };
        let undamaged = outer(&inner);
        let frame = if self.is_odd() { outer(&self.damaged(inner, 36)) } else { undamaged.clone() };
        Arrival { frame: if self.is_odd() { self.damaged(frame, 76) } else { frame }, undamaged }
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

    /// Returns a frame of the circuit `ac`. Most are near the shortest length, and some near an MTU.
    fn frame(&mut self, ac: &Ac) -> Bytes {
        let lens = match self.is_odd() {
            true => pick(&mut self.rng, &[(1, 6), (1, 46), (90, 110), (130, 260), (1480, 1700)]),
            false => (1, pick(&mut self.rng, &[20, 70, 70, 70, 96])),
        };
        let (mut data, marks) = (vec![0; self.rng.usize(lens.0..=lens.1)], self.rng.u8(..16));
        self.rng.fill(&mut data);
        let frame = arrivals::on_circuit(self.model, ac, marks, &data).remove(0);
        match self.model.ports[ac.port].link {
            Link::Ppp if self.rng.bool() => data,
            Link::Ethernet => {
                let (ip, ports) = (Ip::inward(self.rng.bool()), [self.rng.u16(..), 53]);
                let body = match self.rng.u8(..8) {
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
    fn packet(&mut self, pw: &Pw, ac: &Ac) -> Bytes {
        let (frame, is_l2tp) = (self.frame(ac), matches!(pw.demux, Demux::L2tp(_)));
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
        let number = self.number(pw, if is_l2tp { 0..1 << 24 } else { 1..1 << 16 });
        match &pw.demux {
            Demux::L2tp(session) => {
                let sublayer = number.map_or(0, |number| 0x40 << 24 | number).to_be_bytes();
                let sublayer = &sublayer[..if pw.format.control_word { 4 } else { 0 }];
                cat![session.local_session.to_be_bytes(), session.local_cookie, sublayer, payload]
            }
            &Demux::Labels { in_label, .. } => {
                let popped = if self.is_odd() { self.rng.usize(2..20) } else { self.rng.usize(..2) };
                let outer = label(pick(&mut self.rng, &[1000, 1000, 0]), 0, false, 9).repeat(popped);
                let has_flow_label = pw.format.flow_label ^ self.is_odd();
                let flow = if self.is_odd() { self.rng.u32(12..18) } else { self.rng.u32(16..1 << 20) };
                let flow = label(flow, 0, true, 1).repeat(has_flow_label.into());
                let rest = match pw.format.control_word {
                    true => with_cw(self.rng.u8(..16), 0, number.unwrap_or(0) as u16, &payload),
                    false => payload,
                };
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
