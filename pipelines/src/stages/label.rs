//! Label: writes and reads what lies between the tunnel's headers and the control word.

use std::hash::{BuildHasher, Hash};

use fwd_core::config::{Binding, Encap, IpEncap, Pseudowire, Tunnel};
use fwd_core::wire::ethernet::{self, ADDRESSES_LEN};
use fwd_core::wire::mpls::{self, LabelEntry};
use fwd_core::wire::{ip, udp};
use fwd_core::{DropReason, Frame};
use rustc_hash::FxBuildHasher;

use crate::tables::Header;

/// The bottom entry of a pseudowire's packets. An L2TPv3 session has none, nor one that awaits its labels.
pub(crate) fn pw_label(pw: &Pseudowire) -> LabelEntry {
    match pw.binding {
        Binding::Labels { out_label, .. } => LabelEntry::new(out_label, pw.pw_ttl).with_bottom(true),
        Binding::Signalled { .. } | Binding::L2tp(_) => LabelEntry::default(),
    }
}

/// The UDP source port of a pseudowire over MPLS in UDP (RFC 7510 §3).
pub(crate) fn source_port(pw: &Pseudowire, tunnel: &Tunnel) -> Option<u16> {
    // An odd multiplier keeps 16,384 labels in a row apart.
    let entropy = pw_label(pw).label().wrapping_mul(0x2785) as u16;
    matches!(tunnel.encap, Encap::Ip(IpEncap::MplsUdp, _)).then_some(0xc000 | entropy)
}

/// What a pseudowire sends in place of, or beneath, its one label.
#[derive(Debug, Default)]
pub(crate) enum Sent {
    #[default]
    LabelAlone,
    FlowLabel,
    /// draft-kamapabhava's Figure 7, by EXP.
    InnerIp(Box<[Header; 8]>),
    /// The session id and the cookie.
    Session(Box<[u8]>),
}

impl Sent {
    pub(crate) fn of(pw: &Pseudowire) -> Self {
        match (&pw.binding, pw.inner_ip) {
            (Binding::L2tp(l2tp), _) => {
                Self::Session([&l2tp.remote_session.to_be_bytes(), &l2tp.remote_cookie[..]].concat().into())
            }
            (_, Some(ends)) => Self::InnerIp(Box::new(std::array::from_fn(|exp| {
                Header::empty().within_ip(ends, ip::MPLS, ip::dscp_of_exp(exp as u8), pw.ttl)
            }))),
            _ if pw.flow_label => Self::FlowLabel,
            _ => Self::LabelAlone,
        }
    }

    /// Puts `word`, if there is one, and then the labels in front of `payload`.
    #[inline(always)]
    pub(crate) fn push(
        &self,
        payload: &mut Frame,
        is_ethernet: bool,
        word: Option<[u8; 4]>,
        label: LabelEntry,
    ) -> Result<(), DropReason> {
        if let (Self::LabelAlone, Some(word)) = (self, word) {
            return payload.push([label.to_bytes(), word].as_flattened());
        }
        let flow = matches!(self, Self::FlowLabel)
            .then(|| flow_label(if is_ethernet { payload.bytes() } else { &[] }));
        if let Some(word) = word {
            payload.push(&word)?;
        }
        match self {
            Self::Session(header) => return payload.push(header),
            Self::InnerIp(headers) => headers[usize::from(label.exp())].push(payload, None)?,
            Self::FlowLabel | Self::LabelAlone => {}
        }
        if let Some(flow) = flow {
            payload.push(&LabelEntry::new(flow, 1).with_bottom(label.is_bottom()).to_bytes())?;
        }
        payload.push(&label.with_bottom(label.is_bottom() && flow.is_none()).to_bytes())
    }

    /// Puts the labels in front of a control message. Where no control word would tell it from data, a GAL does.
    pub(crate) fn push_for_channel(
        &self,
        message: &mut Frame,
        has_control_word: bool,
        label: LabelEntry,
    ) -> Result<(), DropReason> {
        if has_control_word {
            return self.push(message, false, None, label.with_bottom(true));
        }
        // The GAL takes the place of any flow label (RFC 7708 §4).
        let gal = LabelEntry::new(mpls::GAL, 1).with_exp(label.exp()).with_bottom(true);
        message.push([label.with_bottom(false).to_bytes(), gal.to_bytes()].as_flattened())
    }
}

/// A label that is constant for a flow (RFC 6391): an Ethernet frame's addresses, and its IP
/// addresses and ports if it has any. Other payloads are one flow, as their order matters.
fn flow_label(frame: &[u8]) -> u32 {
    fn ip_flow<const N: usize>(packet: ip::Packet<N>) -> u64 {
        const TCP: u8 = 6;
        let has_ports = matches!(packet.protocol, TCP | ip::UDP) && !packet.is_fragment;
        hash((packet.addresses, packet.protocol, udp::ports(packet.payload).filter(|_| has_ports)))
    }
    fn hash(value: impl Hash) -> u64 {
        FxBuildHasher.hash_one(value)
    }

    let (header, inner) = frame.split_at_checked(ethernet::tagged_header_len(frame)).unwrap_or_default();
    let inner_flow = match header.last_chunk().map(|&bytes| u16::from_be_bytes(bytes)) {
        Some(ethernet::TYPE_IPV4) => ip::parse_v4(inner).map(ip_flow),
        Some(ethernet::TYPE_IPV6) => ip::parse_v6(inner).map(ip_flow),
        _ => None,
    };
    let unreserved = mpls::LABELS as u64 - u64::from(mpls::FIRST_UNRESERVED);
    mpls::FIRST_UNRESERVED + (hash((header.get(..ADDRESSES_LEN), inner_flow)) % unreserved) as u32
}

/// What a pseudowire expects beneath its label.
#[derive(Debug, Default)]
pub(crate) enum Expected {
    #[default]
    Nothing,
    FlowLabel,
    /// Its source and destination.
    InnerIp(Box<[u8]>),
}

impl Expected {
    pub(crate) fn of(pw: &Pseudowire) -> Self {
        match pw.inner_ip {
            Some(ends) => Self::InnerIp(ip::addresses(ends.remote, ends.local).into()),
            None if pw.flow_label => Self::FlowLabel,
            None => Self::Nothing,
        }
    }

    /// Takes the labels off, and returns the pseudowire label's EXP. `None` means that a GAL
    /// announced a message for the control plane.
    #[inline(always)]
    pub(crate) fn pull(&self, frame: &mut Frame) -> Result<Option<u8>, DropReason> {
        let label = LabelEntry::from_bytes(frame.pull()?);
        if !label.is_bottom() {
            let mut next = LabelEntry::from_bytes(frame.pull()?);
            let is_flow = matches!(self, Self::FlowLabel) && next.label() >= mpls::FIRST_UNRESERVED;
            if !(is_flow && next.is_bottom()) {
                if is_flow {
                    next = LabelEntry::from_bytes(frame.pull()?);
                }
                return if next.label() == mpls::GAL && next.is_bottom() {
                    Ok(None)
                } else {
                    Err(DropReason::Malformed)
                };
            }
        }
        if let Self::InnerIp(addresses) = self {
            let (header_len, len) = match addresses.len() {
                8 => inner_payload(ip::parse_v4(frame.bytes()), addresses)?,
                _ => inner_payload(ip::parse_v6(frame.bytes()), addresses)?,
            };
            frame.skip(header_len);
            frame.truncate(len);
        }
        Ok(Some(label.exp()))
    }
}

fn inner_payload<const N: usize>(
    packet: Option<ip::Packet<N>>,
    addresses: &[u8],
) -> Result<(usize, usize), DropReason> {
    let packet = packet
        .filter(|packet| packet.protocol == ip::MPLS && !packet.is_fragment)
        .ok_or(DropReason::Malformed)?;
    if packet.addresses == addresses {
        Ok((packet.header_len, packet.payload.len()))
    } else {
        Err(DropReason::NotForUs)
    }
}
