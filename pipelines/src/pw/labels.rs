//! Writes and reads the demultiplexer: whatever lies between the tunnel's headers and the control word.
//!
//! That is usually one label. It may also be a label with a flow label beneath it (RFC 6391), a label with an
//! IP header beneath it (draft-kamapabhava-01, Figure 7), or an L2TPv3 session header.

use fwd_core::hint::cold_path;
use fwd_core::model::{Demux, Pw, PwFormat};
use fwd_core::wire::control_word;
use fwd_core::wire::ip;
use fwd_core::wire::mpls::{self, ENTRY_LEN, LabelEntry};
use fwd_core::{DropReason, Frame};

use super::flow_label::flow_label_entry;
use crate::header::Header;

/// The demultiplexer that a pseudowire sends.
#[derive(Debug)]
pub(super) enum TxDemux {
    Label,
    /// The flow label is a hash of the frame for an Ethernet payload, and constant for any other.
    WithFlowLabel {
        hashes_frames: bool,
    },
    /// There is one IP header for each value of EXP, with the DSCP that goes with it.
    WithInnerIp(Box<[Header; 8]>),
    /// The octets are the session id and the cookie.
    Session(Box<[u8]>),
}

impl TxDemux {
    pub(super) fn new(pw: &Pw, format: &PwFormat, is_ethernet: bool) -> Self {
        match (&pw.demux, format.inner_ip) {
            (Demux::L2tp(session), _) => Self::Session(
                [&session.remote_session.to_be_bytes(), &session.remote_cookie[..]].concat().into(),
            ),
            (_, Some(ends)) => Self::WithInnerIp(Box::new(std::array::from_fn(|exp| {
                Header::EMPTY.within_ip(ends, ip::MPLS, ip::dscp_of_exp(exp as u8), pw.ttl)
            }))),
            _ if format.flow_label => Self::WithFlowLabel { hashes_frames: is_ethernet },
            _ => Self::Label,
        }
    }

    pub(super) fn len(&self) -> usize {
        match self {
            Self::Label => ENTRY_LEN,
            Self::WithFlowLabel { .. } => 2 * ENTRY_LEN,
            Self::WithInnerIp(headers) => ENTRY_LEN + headers[0].len(),
            Self::Session(header) => header.len(),
        }
    }

    /// Puts `word`, if there is one, and then the demultiplexer in front of `payload`. `label` has its bottom
    /// bit set.
    #[inline(always)]
    pub(super) fn push(
        &self,
        payload: &mut Frame,
        word: Option<[u8; control_word::LEN]>,
        label: LabelEntry,
    ) -> Result<(), DropReason> {
        let flow = match *self {
            Self::WithFlowLabel { hashes_frames } => {
                let frame = if hashes_frames { payload.bytes() } else { &[] };
                flow_label_entry(frame, frame.len())
            }
            _ => LabelEntry::default(),
        };
        self.push_with_flow(payload, word, label, flow)
    }

    #[inline(always)]
    fn push_with_flow(
        &self,
        payload: &mut Frame,
        word: Option<[u8; control_word::LEN]>,
        label: LabelEntry,
        flow: LabelEntry,
    ) -> Result<(), DropReason> {
        if let Some(word) = word {
            payload.push(&word)?;
        }
        match self {
            Self::Label => payload.push(&label.to_bytes()),
            Self::WithFlowLabel { .. } => {
                payload.push([label.with_bottom(false).to_bytes(), flow.to_bytes()].as_flattened())
            }
            Self::WithInnerIp(headers) => {
                headers[usize::from(label.exp())].push(payload, None)?;
                payload.push(&label.to_bytes())
            }
            Self::Session(header) => payload.push(header),
        }
    }

    /// Puts the demultiplexer in front of a message for the associated channel. Where there is no control
    /// word to tell such a message from a customer's frame, a GAL does.
    pub(super) fn push_for_channel(
        &self,
        message: &mut Frame,
        has_control_word: bool,
        label: LabelEntry,
    ) -> Result<(), DropReason> {
        if has_control_word {
            return self.push_with_flow(message, None, label, flow_label_entry(&[], 0));
        }
        // The GAL takes the place of any flow label (RFC 7708 §4).
        let gal = LabelEntry::new(mpls::GAL, 1).with_exp(label.exp()).with_bottom(true);
        message.push([label.with_bottom(false).to_bytes(), gal.to_bytes()].as_flattened())
    }
}

/// The demultiplexer that a pseudowire expects.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum RxDemux {
    Label,
    /// A flow label may follow the label.
    WithFlowLabel,
    /// An IP header with this source and destination address follows the label.
    WithInnerIp(Box<[u8]>),
    /// Classification has already checked and removed the session header.
    Session,
}

/// What a demultiplexer said.
pub(super) enum Demuxed<'a> {
    /// These octets follow it. The packet has this EXP, unless it has no label.
    Data { rest: &'a [u8], offset: usize, exp: Option<u8>, lacks_flow_label: bool },
    /// It ends in a GAL, so a message for the control plane starts at this offset.
    Channel { offset: usize },
    /// It ends in a flow label, although the pseudowire has none.
    UnexpectedFlowLabel,
}

impl RxDemux {
    pub(super) fn new(demux: &Demux, format: &PwFormat) -> Self {
        match (demux, format.inner_ip) {
            (Demux::L2tp(_), _) => Self::Session,
            (_, Some(ends)) => Self::WithInnerIp(ip::addresses(ends.remote, ends.local).into()),
            _ if format.flow_label => Self::WithFlowLabel,
            _ => Self::Label,
        }
    }

    /// Reads the demultiplexer at the start of `packet`.
    #[inline(always)]
    pub(super) fn parse<'a>(&self, packet: &'a [u8]) -> Result<Demuxed<'a>, DropReason> {
        if matches!(self, Self::Session) {
            return Ok(Demuxed::Data { rest: packet, offset: 0, exp: None, lacks_flow_label: false });
        }
        let (label, mut rest) = split_label(packet)?;
        if !label.is_bottom() {
            cold_path();
            let mut next;
            (next, rest) = split_label(rest)?;
            let is_flow_label = matches!(self, Self::WithFlowLabel) && next.label() >= mpls::FIRST_UNRESERVED;
            if !(is_flow_label && next.is_bottom()) {
                if next.is_bottom() && next.label() >= mpls::FIRST_UNRESERVED {
                    return Ok(Demuxed::UnexpectedFlowLabel);
                }
                if is_flow_label {
                    (next, rest) = split_label(rest)?;
                }
                let is_gal = next.label() == mpls::GAL && next.is_bottom();
                return is_gal
                    .then_some(Demuxed::Channel { offset: packet.len() - rest.len() })
                    .ok_or(DropReason::Malformed);
            }
        }
        let mut offset = packet.len() - rest.len();
        if let Self::WithInnerIp(addresses) = self {
            let header_len;
            (header_len, rest) = match addresses.len() {
                8 => inner_payload(ip::parse_v4(rest), addresses)?,
                _ => inner_payload(ip::parse_v6(rest), addresses)?,
            };
            offset += header_len;
        }
        let lacks_flow_label = matches!(self, Self::WithFlowLabel) && label.is_bottom();
        Ok(Demuxed::Data { rest, offset, exp: Some(label.exp()), lacks_flow_label })
    }
}

#[inline(always)]
pub(super) fn split_label(octets: &[u8]) -> Result<(LabelEntry, &[u8]), DropReason> {
    let (&entry, rest) = octets.split_first_chunk().ok_or(DropReason::Malformed)?;
    Ok((LabelEntry::from_bytes(entry), rest))
}

/// Checks an inner IP packet, and returns the length of its header and its payload.
fn inner_payload<'a, const N: usize>(
    packet: Option<ip::Packet<'a, N>>,
    addresses: &[u8],
) -> Result<(usize, &'a [u8]), DropReason> {
    let packet = packet
        .filter(|packet| packet.protocol == ip::MPLS && !packet.is_fragment)
        .ok_or(DropReason::Malformed)?;
    if packet.addresses == addresses {
        Ok((packet.header_len, packet.payload))
    } else {
        Err(DropReason::NotForUs)
    }
}
