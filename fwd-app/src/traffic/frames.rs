//! Frames as the specifications draw them.
//!
//! Nothing here comes from `fwd_core::wire` or `pipelines`, so that a mistake there cannot hide.

use std::net::IpAddr;

use anyhow::{Context, Result, bail, ensure};
use fwd_core::config::{
    Binding, Carrier, CircuitId, Config, Dialect, Encap, LengthCounts, Link, NextHop, Port, Pseudowire,
    Sequencing, Via,
};
use fwd_core::payload::PwType;

const SHORTEST_ETHERNET: usize = 60;
const UDP_HEADERS: usize = 14 + 20 + 8;
const CELL_PAYLOAD: usize = 48;
const CUSTOMER_MACS: [u8; 12] = [2, 0, 0, 0, 0xc, 2, 2, 0, 0, 0, 0xc, 1];
/// IEEE 802's first type for local experiments.
const EXPERIMENTAL_TYPE: [u8; 2] = [0x88, 0xb5];

/// Octets to cut payloads from, the same in every run.
pub(crate) fn noise(len: usize) -> Vec<u8> {
    let mut octets = vec![0; len];
    fastrand::Rng::with_seed(4619).fill(&mut octets);
    octets
}

/// Where on its way a frame is seen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Form {
    FromCustomer,
    ToCore,
    /// Without tunnel labels, as after penultimate hop popping.
    FromCore,
    ToCustomer,
}

/// One customer frame.
#[derive(Clone, Copy)]
pub(crate) struct Sample<'a> {
    pub(crate) config: &'a Config,
    pub(crate) pw: &'a Pseudowire,
    /// From the lowest bit: C/R, DE, BECN and FECN. DE also serves as DEI and CLP, the high three
    /// bits as the priority.
    pub(crate) flags: u8,
    /// On the customer's port, with the headers of a `via` circuit. Cells ignore it.
    pub(crate) len: usize,
    /// The frame ends with the last of these.
    pub(crate) filler: &'a [u8],
}

pub(crate) struct Frame {
    pub(crate) bytes: Vec<u8>,
    /// Of the Q.922 address, or of the pseudowire's label.
    pub(super) key_at: usize,
    pub(super) sequence_at: Option<usize>,
}

impl Frame {
    pub(crate) fn numbered(mut self, sequence: u16) -> Vec<u8> {
        if let Some(at) = self.sequence_at {
            self.bytes[at..at + 2].copy_from_slice(&sequence.to_be_bytes());
        }
        self.bytes
    }
}

impl Form {
    /// The bits that tell a Frame Relay pseudowire from its neighbours, in the four octets at `key_at`.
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

impl Sample<'_> {
    pub(crate) fn frame(&self, form: Form) -> Result<Frame> {
        match form {
            Form::FromCustomer | Form::ToCustomer => self.on_circuit(form),
            Form::FromCore | Form::ToCore => self.on_core(form),
        }
        .with_context(|| format!("cannot make frames for pseudowire {:?}", self.pw.name))
    }

    fn port(&self) -> &Port {
        &self.config.ports[self.pw.port]
    }

    fn is_discard_eligible(&self) -> bool {
        self.flags & 2 != 0
    }

    /// The frame on a bare circuit, and the part of it that a pseudowire carries.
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

    /// The customer's header, and what is left of it in the core.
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
            _ => bail!("of ATM, only `atm-cell` with `vpi` and `vci` is known"),
        })
    }

    fn on_circuit(&self, form: Form) -> Result<Frame> {
        let (native, _) = self.native()?;
        let Some(via) = self.port().via() else {
            return Ok(Frame { bytes: native, key_at: 0, sequence_at: None });
        };
        let headers = udp_headers(via, &self.config.ports[via.port], form, native.len())?;
        Ok(Frame { key_at: headers.len(), bytes: padded([headers, native].concat()), sequence_at: None })
    }

    fn on_core(&self, form: Form) -> Result<Frame> {
        let (pw, tunnel) = (self.pw, &self.config.tunnels[self.pw.tunnel]);
        let (Encap::Mpls, Dialect::Rfc, false, &Binding::Labels { in_label, out_label }) =
            (tunnel.encap, pw.dialect, pw.flow_label, &pw.binding)
        else {
            bail!("only plain MPLS with static labels, the `rfc` dialect and no flow label is known");
        };
        let is_sent = form == Form::ToCore;
        let far_mac = match tunnel.next_hop {
            NextHop::Mac(mac) => mac.0,
            _ if is_sent => bail!("its tunnel needs a `next_hop_mac`"),
            _ => [2, 0, 0, 0, 0xc, 3],
        };
        let mut bytes = ethernet_header(&self.config.ports[tunnel.port], far_mac, is_sent, 0x8847)?;
        // RFC 3032 §2.1.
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

    fn exp(&self) -> u8 {
        let qos = &self.pw.qos;
        let (has_de, exp) = match (self.pw.pw_type, self.pw.circuit) {
            (PwType::EthernetVlan, _) => (true, qos.exp[usize::from(self.flags >> 5)]),
            (PwType::Ethernet, CircuitId::Vlan(_) | CircuitId::QinQ { .. }) => (false, qos.exp[0]),
            (_, circuit) => (circuit != CircuitId::WholePort, qos.exp_untagged),
        };
        qos.exp_de.filter(|_| has_de && self.is_discard_eligible()).unwrap_or(exp)
    }

    /// RFC 4385 §3, with the flags of RFC 4619 §7.3 and §7.4.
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

/// A Q.922 address (RFC 4591 §4.1), from the top of the word.
fn q922(dlci: u32, flags: u8, octets: usize) -> u32 {
    let (top, rest) = match octets {
        2 => (dlci, 1 << 16),
        3 => (dlci >> 6, (dlci & 0x3f) << 10 | 1 << 8),
        _ => (dlci >> 13, (dlci >> 6 & 0x7f) << 9 | (dlci & 0x3f) << 2 | 1),
    };
    let flags = u32::from(flags);
    (top >> 4) << 26 | (flags & 1) << 25 | (top & 0xf) << 20 | (flags & 0xe) << 16 | rest
}

/// The remainder by x⁸ + x² + x + 1, plus 0x55.
fn header_error_control(header: [u8; 4]) -> u8 {
    let divide = |sum: u8| (0..8).fold(sum, |sum, _| sum << 1 ^ if sum & 0x80 == 0 { 0 } else { 7 });
    header.into_iter().fold(0, |sum, octet| divide(sum ^ octet)) ^ 0x55
}

fn tag(kind: u16, control: u16) -> [u8; 4] {
    (u32::from(kind) << 16 | u32::from(control)).to_be_bytes()
}

fn tag_of(port: &Port) -> Vec<u8> {
    port.vlan.into_iter().flat_map(|id| tag(0x8100, id)).collect()
}

fn ethernet_header(port: &Port, far: [u8; 6], is_sent: bool, kind: u16) -> Result<Vec<u8>> {
    let own = port.mac.with_context(|| format!("port {:?} needs a `mac`", port.name))?.0;
    let macs = if is_sent { [far, own] } else { [own, far] };
    Ok([macs.as_flattened(), &tag_of(port), &kind.to_be_bytes()].concat())
}

/// Ethernet, IPv4 (RFC 791) with DF set, and UDP (RFC 768) without a checksum.
fn udp_headers(via: &Via, port: &Port, form: Form, payload: usize) -> Result<Vec<u8>> {
    let (IpAddr::V4(local), IpAddr::V4(remote), Carrier::Udp { local_port, remote_port }, Some(mac)) =
        (via.ends.local, via.ends.remote, via.carrier, via.remote_mac)
    else {
        bail!("of `via` circuits, only UDP over IPv4 with a `remote_mac` is known");
    };
    let is_sent = form == Form::ToCustomer;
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
            pseudowires: [{name: p, type: fr-dlci, port: ce, dlci: 102, tunnel: t, in_label: 22, out_label: 23,
                           sequencing: true, qos: {exp: 3, exp_de: 2}}]";
        let config = config::read(text.as_bytes(), Purpose::Replay).unwrap().config;
        let (pw, fecn_and_de) = (&config.pseudowires[0], 0b1010);
        let sample = Sample { config: &config, pw, flags: fecn_and_de, len: 5, filler: &[3, 0xcc, 0x45] };
        assert_eq!(sample.frame(Form::FromCustomer).unwrap().bytes, [0x18, 0x6b, 3, 0xcc, 0x45]);
        let packet = sample.frame(Form::ToCore).unwrap().numbered(1);
        assert_eq!(packet[..14], [2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1, 0x88, 0x47]);
        assert_eq!(packet[14..29], [0, 0x3e, 0x84, 0xff, 0, 1, 0x75, 0xff, 0x0a, 7, 0, 1, 3, 0xcc, 0x45]);
        assert_eq!(packet[29..], [0; 31]);
    }

    #[test]
    fn an_idle_cell_has_its_well_known_check_octet() {
        assert_eq!(header_error_control([0, 0, 0, 1]), 0x52);
    }
}
