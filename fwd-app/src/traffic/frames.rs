//! Builds test frames, as a customer or the core would see them, straight from the specifications.
//!
//! A [`FrameSpec`] describes one customer frame on one pseudowire, and [`FrameSpec::frame`] builds it in any
//! [`FrameForm`]. Nothing here comes from `fwd_core::wire` or `pipelines`, so that these frames are an
//! independent check of that code.

use std::net::IpAddr;

use anyhow::{Context, Result, bail, ensure};
use fwd_core::config::{
    Binding, Carrier, CircuitId, Config, Dialect, Encap, LengthCounts, Link, NextHop, Port, Pseudowire,
    Sequencing, Via,
};
use fwd_core::payload::PwType;

/// The least length of an Ethernet frame, without its FCS.
const SHORTEST_ETHERNET: usize = 60;
/// The length of the Ethernet, IPv4 and UDP headers around a frame of a `via` circuit.
const UDP_HEADERS: usize = 14 + 20 + 8;
const CELL_PAYLOAD: usize = 48;
const CUSTOMER_MACS: [u8; 12] = [2, 0, 0, 0, 0xc, 2, 2, 0, 0, 0, 0xc, 1];
/// The first EtherType that IEEE 802 reserves for local experiments.
const EXPERIMENTAL_TYPE: [u8; 2] = [0x88, 0xb5];

/// Returns pseudo-random octets for payloads. They are the same in every run.
pub(crate) fn random_octets(len: usize) -> Vec<u8> {
    let mut octets = vec![0; len];
    fastrand::Rng::with_seed(4619).fill(&mut octets);
    octets
}

/// The point at which a frame is seen as it passes through a PE, which decides its headers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FrameForm {
    FromCustomer,
    ToCore,
    /// The packet arrives without tunnel labels, as it does after penultimate hop popping.
    FromCore,
    ToCustomer,
}

/// The description of one customer frame, from which each of its forms can be built.
#[derive(Clone, Copy)]
pub(crate) struct FrameSpec<'a> {
    pub(crate) config: &'a Config,
    pub(crate) pw: &'a Pseudowire,
    /// The frame's flags. From the lowest bit they are C/R, DE, BECN and FECN. On other links DE serves as
    /// the VLAN tag's DEI or the cell's CLP, and the highest three bits are the VLAN priority.
    pub(crate) flags: u8,
    /// The frame's length on the customer port, including the outer headers of a `via` circuit. An ATM cell
    /// has a fixed length, and ignores it.
    pub(crate) len: usize,
    /// The source of the payload, which is taken from the end of this slice.
    pub(crate) filler: &'a [u8],
}

/// A built frame, with the offsets of the fields that a sender may change afterwards.
pub(crate) struct Frame {
    pub(crate) bytes: Vec<u8>,
    /// The offset of the Q.922 address or, in the core, of the pseudowire's label.
    pub(super) key_at: usize,
    /// The offset of the control word's sequence number, if the pseudowire uses sequencing.
    pub(super) sequence_at: Option<usize>,
}

impl Frame {
    /// Returns the frame's octets, with `sequence` in the control word if the pseudowire uses sequencing.
    pub(crate) fn with_sequence(mut self, sequence: u16) -> Vec<u8> {
        if let Some(at) = self.sequence_at {
            self.bytes[at..at + 2].copy_from_slice(&sequence.to_be_bytes());
        }
        self.bytes
    }
}

impl FrameForm {
    /// Returns the DLCI or label of `pw`, positioned as in the four octets at [`Frame::key_at`] of a frame in
    /// this form. Returns `None` unless `pw` carries a DLCI and has static labels.
    pub(super) fn key(self, config: &Config, pw: &Pseudowire) -> Option<u32> {
        let (CircuitId::Dlci(dlci), &Binding::Labels { in_label, out_label }) = (pw.circuit, &pw.binding)
        else {
            return None;
        };
        Some(match self {
            Self::FromCore => in_label << 12,
            Self::ToCore => out_label << 12,
            _ => q922(dlci, 0, config.ports[pw.port].address_length.octets()),
        })
    }
}

impl FrameSpec<'_> {
    pub(crate) fn frame(&self, form: FrameForm) -> Result<Frame> {
        match form {
            FrameForm::FromCustomer | FrameForm::ToCustomer => self.on_circuit(form),
            FrameForm::FromCore | FrameForm::ToCore => self.on_core(form),
        }
        .with_context(|| format!("cannot make frames for pseudowire {:?}", self.pw.name))
    }

    fn port(&self) -> &Port {
        &self.config.ports[self.pw.port]
    }

    fn is_discard_eligible(&self) -> bool {
        self.flags & 2 != 0
    }

    /// Returns the frame without the outer headers of a `via` circuit, and the part of it that the pseudowire
    /// carries.
    fn native(&self) -> Result<(Vec<u8>, Vec<u8>)> {
        let (header, carried) = self.headers()?;
        let outer =
            self.port().via().map_or(0, |via| UDP_HEADERS + tag_of(&self.config.ports[via.port]).len());
        let len = match self.port().link {
            Link::Atm => CELL_PAYLOAD,
            _ => self.len.saturating_sub(outer + header.len()),
        };
        ensure!((2..=self.filler.len()).contains(&len), "they cannot have {} octets", self.len);
        let body = &self.filler[self.filler.len() - len..];
        Ok(([&header, body].concat(), [&carried, body].concat()))
    }

    /// Returns the frame's link header as the customer sends it, and the part of that header that crosses the
    /// core.
    fn headers(&self) -> Result<(Vec<u8>, Vec<u8>)> {
        let ethernet = |tags: &[u8]| [&CUSTOMER_MACS[..], tags, &EXPERIMENTAL_TYPE].concat();
        let whole = |header: Vec<u8>| (header.clone(), header);
        let address = |dlci| {
            let octets = self.port().address_length.octets();
            q922(dlci, self.flags, octets).to_be_bytes()[..octets].to_vec()
        };
        Ok(match (self.pw.pw_type, self.pw.circuit) {
            (_, CircuitId::Dlci(dlci)) => (address(dlci), vec![]),
            (PwType::FrPort, _) => whole(address(100)),
            (PwType::Hdlc, _) => whole(vec![0x0f, 0, 0x08, 0]),
            (PwType::Ppp, _) => (vec![0xff, 3, 0, 0x21], vec![0, 0x21]),
            (PwType::EthernetVlan, CircuitId::Vlan(id)) => {
                let class = u16::from(self.flags >> 5) << 13 | u16::from(self.is_discard_eligible()) << 12;
                whole(ethernet(&tag(0x8100, class | id)))
            }
            (PwType::Ethernet, CircuitId::Vlan(id)) => (ethernet(&tag(0x8100, id)), ethernet(&[])),
            (PwType::Ethernet, CircuitId::QinQ { outer, inner }) => {
                (ethernet(&[tag(0x88a8, outer), tag(0x8100, inner)].concat()), ethernet(&[]))
            }
            (PwType::Ethernet, _) => whole(ethernet(&[])),
            (PwType::AtmCell, CircuitId::Vc { vpi, vci }) => {
                let header =
                    u32::from(vpi) << 20 | u32::from(vci) << 4 | u32::from(self.is_discard_eligible());
                let header = header.to_be_bytes();
                ([&header[..], &[header_error_control(header)]].concat(), header.to_vec())
            }
            _ => bail!("of ATM, only `atm-cell` with `vpi` and `vci` is supported"),
        })
    }

    /// Builds the frame as it is on the customer port.
    fn on_circuit(&self, form: FrameForm) -> Result<Frame> {
        let (native, _) = self.native()?;
        let Some(via) = self.port().via() else {
            return Ok(Frame { bytes: native, key_at: 0, sequence_at: None });
        };
        let headers = udp_headers(via, &self.config.ports[via.port], form, native.len())?;
        Ok(Frame { key_at: headers.len(), bytes: padded([headers, native].concat()), sequence_at: None })
    }

    /// Builds the MPLS packet that carries the frame in the core.
    fn on_core(&self, form: FrameForm) -> Result<Frame> {
        let (pw, tunnel) = (self.pw, &self.config.tunnels[self.pw.tunnel]);
        let (Encap::Mpls, Dialect::Rfc, false, &Binding::Labels { in_label, out_label }) =
            (tunnel.encap, pw.dialect, pw.flow_label, &pw.binding)
        else {
            bail!("only plain MPLS with static labels, the `rfc` dialect and no flow label is supported");
        };
        let is_sent = form == FrameForm::ToCore;
        let far_mac = match tunnel.next_hop {
            NextHop::Mac(mac) => mac.0,
            _ if is_sent => bail!("its tunnel needs a `next_hop_mac`"),
            _ => [2, 0, 0, 0, 0xc, 3],
        };
        let mut bytes = ethernet_header(&self.config.ports[tunnel.port], far_mac, is_sent, 0x8847)?;
        // A label stack entry has 20 bits of label, three of EXP, the bottom-of-stack bit and the TTL (RFC
        // 3032 §2.1).
        let entry = |label: u32, bottom: u32, ttl: u8| {
            (label << 12 | u32::from(self.exp()) << 9 | bottom << 8 | u32::from(ttl)).to_be_bytes()
        };
        bytes.extend(tunnel.labels.iter().filter(|_| is_sent).flat_map(|&label| entry(label, 0, pw.ttl)));
        let key_at = bytes.len();
        bytes.extend(entry(if is_sent { out_label } else { in_label }, 1, pw.pw_ttl));
        let (_, payload) = self.native()?;
        if pw.control_word {
            bytes.extend(self.control_word(payload.len()));
        }
        let sequence_at = (pw.sequencing == Sequencing::On).then_some(key_at + 6);
        Ok(Frame { bytes: padded([bytes, payload].concat()), key_at, sequence_at })
    }

    /// Returns the EXP bits that the pseudowire's `qos` settings give this frame.
    fn exp(&self) -> u8 {
        let qos = &self.pw.qos;
        let (has_de, exp) = match (self.pw.pw_type, self.pw.circuit) {
            (PwType::EthernetVlan, _) => (true, qos.exp[usize::from(self.flags >> 5)]),
            (PwType::Ethernet, CircuitId::Vlan(_) | CircuitId::QinQ { .. }) => (false, qos.exp[0]),
            (_, circuit) => (circuit != CircuitId::WholePort, qos.exp_untagged),
        };
        qos.exp_de.filter(|_| has_de && self.is_discard_eligible()).unwrap_or(exp)
    }

    /// Returns the control word of RFC 4385 §3 with sequence number 0. Its Frame Relay flags are those of RFC
    /// 4619 §7.3, or of §7.4 for the Martini type, which swaps FECN and BECN.
    fn control_word(&self, payload: usize) -> [u8; 4] {
        let flags = match self.pw.pw_type {
            PwType::FrDlci => self.flags & 0xf,
            PwType::FrDlciMartini => self.flags & 3 | (self.flags & 4) << 1 | (self.flags & 8) >> 1,
            _ => 0,
        };
        let length = match self.pw.length_counts {
            _ if payload + 4 >= 64 || matches!(self.port().link, Link::Ethernet | Link::Atm) => 0,
            LengthCounts::Packet => payload + 4,
            LengthCounts::Payload => payload,
        };
        [flags, length as u8, 0, 0]
    }
}

/// Returns a Q.922 address (RFC 4591 §4.1) of two to four `octets`, in the most significant octets of the
/// word.
fn q922(dlci: u32, flags: u8, octets: usize) -> u32 {
    let (top, rest) = match octets {
        2 => (dlci, 1 << 16),
        3 => (dlci >> 6, (dlci & 0x3f) << 10 | 1 << 8),
        _ => (dlci >> 13, (dlci >> 6 & 0x7f) << 9 | (dlci & 0x3f) << 2 | 1),
    };
    let flags = u32::from(flags);
    (top >> 4) << 26 | (flags & 1) << 25 | (top & 0xf) << 20 | (flags & 0xe) << 16 | rest
}

/// Returns an ATM cell's HEC octet: the remainder of its header by x⁸ + x² + x + 1, XORed with 0x55.
fn header_error_control(header: [u8; 4]) -> u8 {
    let divide = |sum: u8| (0..8).fold(sum, |sum, _| sum << 1 ^ if sum & 0x80 == 0 { 0 } else { 7 });
    header.into_iter().fold(0, |sum, octet| divide(sum ^ octet)) ^ 0x55
}

fn tag(kind: u16, control: u16) -> [u8; 4] {
    (u32::from(kind) << 16 | u32::from(control)).to_be_bytes()
}

/// Returns the port's VLAN tag, or no octets if it has none.
fn tag_of(port: &Port) -> Vec<u8> {
    port.vlan.into_iter().flat_map(|id| tag(0x8100, id)).collect()
}

/// Returns the Ethernet header of a frame between `port` and the neighbour at `far`. `is_sent` means that the
/// PE sends the frame.
fn ethernet_header(port: &Port, far: [u8; 6], is_sent: bool, kind: u16) -> Result<Vec<u8>> {
    let own = port.mac.with_context(|| format!("port {:?} needs a `mac`", port.name))?.0;
    let macs = if is_sent { [far, own] } else { [own, far] };
    Ok([macs.as_flattened(), &tag_of(port), &kind.to_be_bytes()].concat())
}

/// Returns the outer headers of a `via` circuit: Ethernet, IPv4 (RFC 791) with DF set, and UDP (RFC 768)
/// without a checksum.
fn udp_headers(via: &Via, port: &Port, form: FrameForm, payload: usize) -> Result<Vec<u8>> {
    let (IpAddr::V4(local), IpAddr::V4(remote), Carrier::Udp { local_port, remote_port }, Some(mac)) =
        (via.ends.local, via.ends.remote, via.carrier, via.remote_mac)
    else {
        bail!("of `via` circuits, only UDP over IPv4 with a `remote_mac` is supported");
    };
    let is_sent = form == FrameForm::ToCustomer;
    let (local, remote) = ((local.to_bits(), local_port), (remote.to_bits(), remote_port));
    let ((source, source_port), (target, target_port)) =
        if is_sent { (local, remote) } else { (remote, local) };
    let udp_len = 8 + payload as u32;
    let mut ip = [0x4500_0000 | (20 + udp_len), 0x4000, 64 << 24 | 17 << 16, source, target];
    let sum: u32 = ip.iter().map(|word| (word >> 16) + (word & 0xffff)).sum();
    let sum = (sum >> 16) + (sum & 0xffff);
    ip[2] |= !(sum + (sum >> 16)) & 0xffff;
    let udp = [u32::from(source_port) << 16 | u32::from(target_port), udp_len << 16];
    let mut bytes = ethernet_header(port, mac.0, is_sent, 0x0800)?;
    bytes.extend(ip.into_iter().chain(udp).flat_map(u32::to_be_bytes));
    Ok(bytes)
}

fn padded(mut frame: Vec<u8>) -> Vec<u8> {
    frame.resize(frame.len().max(SHORTEST_ETHERNET), 0);
    frame
}

#[cfg(test)]
mod tests {
    use fwd_core::config::{self, Purpose};

    use super::*;

    #[test]
    fn a_frame_relay_frame_has_the_fields_of_rfc_4619() {
        let text = "
            ports: [{name: core, mac: '02:00:00:00:00:01'}, {name: ce, link: frame-relay}]
            tunnels: [{name: t, port: core, next_hop_mac: '02:00:00:00:00:02', labels: 1000}]
            pseudowires: [{name: p, type: fr-dlci, port: ce, dlci: 102, tunnel: t, in_label: 22,
                           out_label: 23, sequencing: true, qos: {exp: 3, exp_de: 2}}]";
        let config = config::read(text.as_bytes(), Purpose::Replay).unwrap().config;
        let (pw, fecn_and_de) = (&config.pseudowires[0], 0b1010);
        let spec = FrameSpec { config: &config, pw, flags: fecn_and_de, len: 5, filler: &[3, 0xcc, 0x45] };
        assert_eq!(spec.frame(FrameForm::FromCustomer).unwrap().bytes, [0x18, 0x6b, 3, 0xcc, 0x45]);
        let packet = spec.frame(FrameForm::ToCore).unwrap().with_sequence(1);
        assert_eq!(packet[..14], [2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1, 0x88, 0x47]);
        assert_eq!(packet[14..29], [0, 0x3e, 0x84, 0xff, 0, 1, 0x75, 0xff, 0x0a, 7, 0, 1, 3, 0xcc, 0x45]);
        assert_eq!(packet[29..], [0; 31]);
    }

    #[test]
    fn an_idle_cell_has_its_well_known_check_octet() {
        assert_eq!(header_error_control([0, 0, 0, 1]), 0x52);
    }
}
