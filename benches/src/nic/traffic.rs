//! Builds the frames that a scenario feeds to a forwarder, and those that must come out.
//!
//! The pseudowires get equal shares of the payloads, whose flags and content are random. A payload is built
//! once as it is on the circuit and once as it is in the core, and the scenario's direction says which of the
//! two is the input.

use std::net::Ipv4Addr;

use fastrand::Rng;

use super::frame::{Field, Frame, Layout};
use super::headers::{
    self, CELL_PAYLOAD, CORE_ADDRESSES, ETHERNET_LEN, Flags, IPV4_LEN, Line, PROTOCOL_L2TP, PROTOCOL_UDP,
    SHORTEST, TYPE_IPV4, TYPE_MPLS, UDP_LEN, bits, mac, padded,
};
use super::scenario::{Core, Direction, Kind, NARROW_MTU, Pseudowire, Scenario, VPI};
use crate::testbed::{FAR_MAC, MACS, TUNNEL_LABEL};

/// The length of a line's frame that makes a shortest Ethernet frame with its UDP headers.
const LINE_FRAME: usize = SHORTEST - ETHERNET_LEN - IPV4_LEN - UDP_LEN;
/// The number of different IPv4 and UDP flows in each VLAN.
const FLOWS_PER_VLAN: u8 = 16;
/// The destination and source addresses of customers' Ethernet frames.
const CUSTOMER_MACS: [u8; 12] = [2, 0, 0, 0, 0xc, 2, 2, 0, 0, 0, 0xc, 1];

pub(super) struct Traffic {
    /// The frames in the order in which they are fed.
    pub(super) input: Vec<Frame>,
    /// The frames that one pass over the input must produce, in order within each pseudowire.
    pub(super) output: Vec<Frame>,
}

impl Traffic {
    pub(super) fn new(scenario: &Scenario) -> Self {
        let (pseudowires, mut rng) = (scenario.pseudowires(), Rng::with_seed(4619));
        let (mut inputs, mut output) = (vec![Vec::new(); pseudowires.len()], Vec::new());
        for index in (0..pseudowires.len()).cycle().take(scenario.payloads) {
            let payload = Payload::random(scenario, index, pseudowires[index], &mut rng);
            let (received, sent) = match (scenario.core, scenario.direction) {
                (Core::Local, _) => (payload.on_circuit(0, false), payload.switched().on_circuit(1, true)),
                (_, Direction::Encap) => (payload.on_circuit(0, false), payload.in_core(true)),
                (_, Direction::Decap) => (payload.in_core(false), payload.on_circuit(0, true)),
            };
            inputs[index].extend(received);
            output.extend(sent);
        }
        // Pseudowires take turns at random for each packet, even within a fragmented frame.
        let mut order: Vec<_> = inputs.iter().flatten().map(|frame| frame.pseudowire).collect();
        rng.shuffle(&mut order);
        let mut inputs: Vec<_> = inputs.into_iter().map(Vec::into_iter).collect();
        Self { input: order.into_iter().filter_map(|index| inputs[index].next()).collect(), output }
    }

    /// Returns the same input with the output of `testpmd mac`. The source address is that of a `net_null`
    /// port, which is random.
    pub(super) fn with_new_macs(self) -> Self {
        let rewrite = |mut frame: Frame| {
            frame.octets[..12].copy_from_slice([mac(FAR_MAC), [0; 6]].as_flattened());
            (frame.layout.chosen, frame.flow) = (Some(Field { at: 6, bits: 48, least: 1 }), 0);
            frame
        };
        Self { output: self.input.iter().cloned().map(rewrite).collect(), ..self }
    }
}

/// Returns the octets of `frames`, with each pseudowire's sequence numbers counted from the first.
pub(super) fn numbered(frames: &[Frame]) -> Vec<Vec<u8>> {
    let mut last = vec![None; frames.iter().map(|frame| frame.pseudowire + 1).max().unwrap_or(0)];
    let number = |frame: &Frame| {
        let mut octets = frame.octets.clone();
        if let Some(field) = frame.layout.sequence {
            let number = last[frame.pseudowire].map_or(field.least, |last| field.after(last));
            field.replace(&mut octets, number);
            last[frame.pseudowire] = Some(number);
        }
        octets
    };
    frames.iter().map(number).collect()
}

/// What a pseudowire carries as one unit: a frame, an AAL5 SDU or a packet's worth of cells.
struct Payload<'a> {
    scenario: &'a Scenario,
    index: usize,
    pw: Pseudowire,
    flags: Flags,
    /// The customer's flow within the pseudowire.
    flow: u8,
    /// What follows the Q.922 address, PPP's address and control octets, or the VLAN tag. For cell relay it
    /// is the cells without their HEC, and for port mode and HDLC the whole frame.
    body: Vec<u8>,
}

impl<'a> Payload<'a> {
    fn random(scenario: &'a Scenario, index: usize, pw: Pseudowire, rng: &mut Rng) -> Self {
        let (mut flags, flow) = (random_flags(rng), rng.u8(..FLOWS_PER_VLAN));
        let is_decap = scenario.direction == Direction::Decap;
        // Nothing can remove the core's padding without a control word, so such a payload fills its packet.
        let line_frame = |stays_behind| match is_decap && !pw.has_control_word {
            true => SHORTEST - ETHERNET_LEN - 4,
            false => LINE_FRAME - stays_behind,
        };
        let body = match pw.kind {
            Kind::Dlci { .. } if scenario.core == Core::Narrow => {
                let len = [700, 1000, 1400][rng.usize(..3)];
                filled(&[], len, rng)
            }
            Kind::Dlci { address_len, .. } => filled(&[], line_frame(address_len), rng),
            Kind::FrPort => filled(&headers::q922(rng.u32(16..1000), flags, 2), line_frame(0), rng),
            Kind::Hdlc => filled(&[0x0f, 0, 0x08, 0], line_frame(0), rng),
            Kind::Ppp => filled(&[0, 0x21], line_frame(2), rng),
            Kind::EthernetRaw | Kind::EthernetTagged | Kind::EthernetPort => {
                // A frame without its tag is still a whole Ethernet frame, so it is never shorter than one.
                let tag_len = if pw.kind == Kind::EthernetRaw { 0 } else { 4 };
                let data = filled(&[], LINE_FRAME - tag_len, rng);
                let hosts = [Ipv4Addr::new(10, index as u8, flow, 1), Ipv4Addr::new(10, index as u8, 255, 2)];
                let datagram = headers::udp([40_000 + u16::from(flow), 9], &data);
                [&TYPE_IPV4.to_be_bytes()[..], &headers::ipv4(hosts, PROTOCOL_UDP, 0, 64, &datagram)].concat()
            }
            Kind::Cells(count) => {
                let cell = |_| {
                    let payload = filled(&[], CELL_PAYLOAD, rng);
                    headers::cell([VPI, pw.circuit], random_flags(rng), rng.bool(), &payload)
                };
                let cells: Vec<_> = (0..count).map(cell).collect();
                flags.de = cells.iter().all(|cell| cell[3] & 1 == 1);
                cells.concat()
            }
            // The last cell always has some of the SDU, which makes it differ from every other cell.
            Kind::Aal5 => filled(&[], CELL_PAYLOAD * rng.usize(..12) + rng.usize(16..=40), rng),
        };
        match pw.kind {
            Kind::FrPort | Kind::Hdlc | Kind::Ppp => flags.de = false,
            // The tag that the PE adds has priority 0 and no DEI.
            Kind::EthernetRaw if is_decap => flags = Flags::default(),
            _ => {}
        }
        Self { scenario, index, pw, flags, flow, body }
    }

    /// Returns this payload on the circuit to which it is switched locally.
    fn switched(&self) -> Self {
        Self { pw: self.pw.far_end(), body: self.body.clone(), ..*self }
    }

    fn frame(&self, octets: Vec<u8>, layout: Layout) -> Frame {
        let flow = if self.scenario.core == Core::FlowLabels { self.flow.into() } else { 0 };
        let flow = self.index * usize::from(FLOWS_PER_VLAN) + flow;
        Frame { octets: padded(octets), pseudowire: self.index, layout, flow }
    }

    /// Returns the frames or cells of the customer's link.
    fn native(&self) -> Vec<Vec<u8>> {
        let Self { pw, flags, body, .. } = self;
        let tagged = |vlan| vec![[&CUSTOMER_MACS[..], &headers::vlan_tag(vlan, *flags), body].concat()];
        match pw.kind {
            Kind::Dlci { address_len, .. } => {
                vec![[&headers::q922(pw.circuit, *flags, address_len), &body[..]].concat()]
            }
            Kind::FrPort | Kind::Hdlc => vec![body.clone()],
            Kind::Ppp => vec![[&[0xff, 3], &body[..]].concat()],
            Kind::EthernetRaw | Kind::EthernetTagged | Kind::EthernetPort => tagged(pw.circuit),
            Kind::Cells(_) => body.chunks(4 + CELL_PAYLOAD).map(headers::with_hec).collect(),
            Kind::Aal5 => {
                let pdu = headers::aal5_pdu(body, flags.command.into());
                let last = pdu.len() / CELL_PAYLOAD - 1;
                let cell = |(at, payload)| headers::cell([VPI, pw.circuit], *flags, at == last, payload);
                pdu.chunks(CELL_PAYLOAD).enumerate().map(|part| headers::with_hec(&cell(part))).collect()
            }
        }
    }

    /// Returns the packets on the NIC with this index. `is_sent` means that the PE sends them.
    fn on_circuit(&self, port: usize, is_sent: bool) -> Vec<Frame> {
        let packet = |native: Vec<u8>| {
            let Some(Line { local, remote, remote_mac }) = self.pw.line.map(Line::new) else { return native };
            let ends = from_sender([local, remote], is_sent);
            let datagram = headers::udp(ends.map(|end| end.port()), &native);
            let ethernet = headers::ethernet(from_sender([mac(MACS[port]), remote_mac], is_sent), TYPE_IPV4);
            [ethernet, headers::ipv4(ends.map(|end| *end.ip()), PROTOCOL_UDP, 0, 64, &datagram)].concat()
        };
        self.native().into_iter().map(|native| self.frame(packet(native), Layout::default())).collect()
    }

    /// Returns the packets in the core, of which there are several if the payload is fragmented.
    fn in_core(&self, is_sent: bool) -> Vec<Frame> {
        let carried = match self.pw.kind {
            Kind::EthernetRaw => [&CUSTOMER_MACS[..], &self.body].concat(),
            Kind::EthernetTagged | Kind::EthernetPort => self.native().concat(),
            // L2TPv3 carries the Q.922 address too (RFC 4591 §4.1).
            _ if self.scenario.core == Core::L2tp => self.native().concat(),
            _ => self.body.clone(),
        };
        // A fragment fills the MTU, less two labels and the control word.
        let longest = if self.scenario.core == Core::Narrow { NARROW_MTU - 12 } else { carried.len() };
        let last = carried.len().div_ceil(longest) - 1;
        let packet = |(at, part)| match self.scenario.core {
            Core::L2tp => self.l2tp_packet(part, is_sent),
            // The B and E bits say that fragments precede and follow this one (RFC 4623 §4.1).
            _ => self.mpls_packet(bits([at > 0, at < last]), part, is_sent),
        };
        carried.chunks(longest).enumerate().map(packet).collect()
    }

    fn mpls_packet(&self, fragment_bits: u8, part: &[u8], is_sent: bool) -> Frame {
        let (pw, core) = (&self.pw, self.scenario.core);
        let (exp, ttl) = match pw.kind {
            // These are the values that VPP sends.
            Kind::EthernetPort => (0, 64),
            _ => (if self.flags.de { 2 } else { 3 }, 255),
        };
        let outer_len = ETHERNET_LEN + if core == Core::MplsUdp { IPV4_LEN + UDP_LEN } else { 0 };
        let (mut packet, mut layout) = (Vec::new(), Layout::default());
        // A packet arrives without its tunnel label, as after penultimate hop popping.
        if is_sent && core != Core::MplsUdp {
            packet.extend(headers::label(TUNNEL_LABEL, exp, false, ttl));
        }
        let label = if is_sent { pw.out_label() } else { pw.in_label };
        packet.extend(headers::label(label, exp, core != Core::FlowLabels, ttl));
        if core == Core::FlowLabels {
            // A flow label is any label that is not reserved, with TC 0 and TTL 1 (RFC 6391 §1.3).
            layout.chosen = is_sent.then_some(Field { at: outer_len + packet.len(), bits: 20, least: 16 });
            let flow_label = if is_sent { 0 } else { 16 + 16 * pw.in_label + u32::from(self.flow) };
            packet.extend(headers::label(flow_label, 0, true, 1));
        }
        if pw.has_control_word {
            let sequence = Field { at: outer_len + packet.len() + 2, bits: 16, least: 1 };
            layout.sequence = self.scenario.is_sequenced(pw).then_some(sequence);
            packet.extend(self.control_word(fragment_bits, part.len()));
        }
        packet.extend(part);
        if core != Core::MplsUdp {
            return self.frame([core_ethernet(is_sent, TYPE_MPLS), packet].concat(), layout);
        }
        // The sender picks a source port of 49152 or above for each flow (RFC 7510 §3).
        layout.chosen = is_sent.then_some(Field { at: ETHERNET_LEN + IPV4_LEN, bits: 16, least: 49_152 });
        let source_port = if is_sent { 0 } else { 49_152 + self.index as u16 };
        self.frame(self.over_ip(PROTOCOL_UDP, &headers::udp([source_port, 6635], &packet), is_sent), layout)
    }

    /// Returns the control word of RFC 4385 §3 without its sequence number.
    fn control_word(&self, fragment_bits: u8, payload_len: usize) -> [u8; 4] {
        let Flags { fecn, becn, de, command, .. } = self.flags;
        // The flags are those of RFC 4619 §7.3 and §7.4, and of RFC 4717 §10.1.
        let flags = match self.pw.kind {
            Kind::Dlci { is_martini: false, .. } => bits([fecn, becn, de, command]),
            Kind::Dlci { is_martini: true, .. } => bits([becn, fecn, de, command]),
            Kind::Aal5 => bits([false, fecn, de, command]),
            _ => 0,
        };
        let has_length = payload_len + 4 < 64 && !matches!(self.pw.kind, Kind::Cells(_));
        [flags, fragment_bits << 6 | if has_length { payload_len as u8 + 4 } else { 0 }, 0, 0]
    }

    /// Returns a data message of RFC 3931 §4.1.1.1, whose sublayer (§4.6) has the S bit set.
    fn l2tp_packet(&self, frame: &[u8], is_sent: bool) -> Frame {
        let session = if is_sent { self.pw.out_label() } else { self.pw.in_label };
        let message = [&session.to_be_bytes(), &[0x40, 0, 0, 0], frame].concat();
        let sequence = Some(Field { at: ETHERNET_LEN + IPV4_LEN + 5, bits: 24, least: 0 });
        self.frame(self.over_ip(PROTOCOL_L2TP, &message, is_sent), Layout { sequence, chosen: None })
    }

    fn over_ip(&self, protocol: u8, payload: &[u8], is_sent: bool) -> Vec<u8> {
        // EXP 2 and 3 map to AF32 and AF31.
        let dscp = if self.flags.de { 28 } else { 26 };
        let packet = headers::ipv4(from_sender(CORE_ADDRESSES, is_sent), protocol, dscp, 255, payload);
        [core_ethernet(is_sent, TYPE_IPV4), packet].concat()
    }
}

fn core_ethernet(is_sent: bool, ether_type: u16) -> Vec<u8> {
    headers::ethernet(from_sender([mac(MACS[1]), mac(FAR_MAC)], is_sent), ether_type)
}

/// Turns the PE's and its neighbour's address into a packet's source and destination.
fn from_sender<T>([own, neighbour]: [T; 2], is_sent: bool) -> [T; 2] {
    if is_sent { [own, neighbour] } else { [neighbour, own] }
}

fn random_flags(rng: &mut Rng) -> Flags {
    Flags { fecn: rng.bool(), becn: rng.bool(), de: rng.bool(), command: rng.bool(), priority: rng.u8(..8) }
}

/// Returns `len` octets that begin with `header`, and are random after it.
fn filled(header: &[u8], len: usize, rng: &mut Rng) -> Vec<u8> {
    let mut octets = header.to_vec();
    octets.resize(len, 0);
    rng.fill(&mut octets[header.len()..]);
    octets
}
