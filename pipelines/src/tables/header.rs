//! A ready-made stack of outer headers.

use fwd_core::config::Endpoints;
use fwd_core::wire::ethernet::{self, MacAddr};
use fwd_core::wire::fixup::{Fixup, UdpV4Fixup};
use fwd_core::wire::ip;
use fwd_core::{DropReason, Frame};

use crate::Window;

/// Holds Ethernet, a tag, IPv6, UDP and the most tunnel labels.
const BLOCK: usize = 104;

#[derive(Clone, Debug)]
#[repr(align(64))]
pub(crate) struct Header {
    /// The header lies at the end.
    block: [u8; BLOCK],
    len: u8,
    ip_at: u8,
    ip: Option<Fixup>,
}

impl Header {
    pub(crate) fn empty() -> Self {
        Self { block: [0; BLOCK], len: 0, ip_at: 0, ip: None }
    }

    pub(crate) fn len(&self) -> usize {
        self.len.into()
    }

    /// Adds `outer` in front of what is there.
    pub(crate) fn within(mut self, outer: &[u8]) -> Self {
        let start = BLOCK - self.len();
        self.block[start - outer.len()..start].copy_from_slice(outer);
        self.len += outer.len() as u8;
        self.ip_at += outer.len() as u8;
        self
    }

    pub(crate) fn within_ip(self, ends: Endpoints, protocol: u8, dscp: u8, ttl: u8) -> Self {
        let template = ip::template(ends, protocol, dscp, ttl);
        Self { ip_at: 0, ip: Some(Fixup::new(&template)), ..self.within(&template) }
    }

    /// What is there must be IP or else MPLS. The destination is left to [`set_destination`](Self::set_destination).
    pub(super) fn within_ethernet(self, source: MacAddr, vlan: Option<u16>) -> Self {
        let ether_type = match self.ip.map(Fixup::header_len) {
            None => ethernet::TYPE_MPLS,
            Some(ip::V4_HEADER_LEN) => ethernet::TYPE_IPV4,
            Some(_) => ethernet::TYPE_IPV6,
        };
        let mut header = self.within(&ether_type.to_be_bytes());
        if let Some(id) = vlan {
            header = header.within(&id.to_be_bytes()).within(&ethernet::TYPE_CUSTOMER_TAG.to_be_bytes());
        }
        header.within(&source.0).within(&[0; 6])
    }

    pub(super) fn set_destination(&mut self, mac: MacAddr) {
        let start = BLOCK - self.len();
        self.block[start..start + 6].copy_from_slice(&mac.0);
    }

    /// The last `N` octets of the block, of which the header is the end.
    #[inline(always)]
    pub(crate) fn tail<const N: usize>(&self) -> &[u8; N] {
        self.block.last_chunk().unwrap_or(const { &[0; N] })
    }

    /// If it ends in IPv4 and UDP, the same for payloads of up to `limit` octets.
    pub(super) fn as_udp_v4(&self, limit: u16) -> Option<UdpHeaders> {
        let headers =
            UdpHeaders { block: *self.tail(), fixup: self.ip?.as_udp_v4()?, link_len: self.ip_at, limit };
        (self.len() - usize::from(self.ip_at) == UdpV4Fixup::HEADERS_LEN).then_some(headers)
    }

    /// Puts the header in front of `frame`. A `source_port` replaces that of its UDP header.
    #[inline(always)]
    pub(crate) fn push(&self, frame: &mut Frame, source_port: Option<u16>) -> Result<(), DropReason> {
        match self.len() {
            len @ ..=32 => frame.push_tail_of(&self.block[BLOCK - 32..], len)?,
            len @ ..=48 => frame.push_tail_of(&self.block[BLOCK - 48..], len)?,
            len => frame.push_tail_of(&self.block, len)?,
        }
        if let Some(ip) = self.ip {
            let packet = frame.bytes_mut().get_mut(self.ip_at.into()..).unwrap_or_default();
            if let Some(port) = source_port
                && let Some(field) = packet.get_mut(ip.header_len()..ip.header_len() + 2)
            {
                field.copy_from_slice(&port.to_be_bytes());
            }
            ip.apply(packet);
        }
        Ok(())
    }
}

/// A [`Header`] of Ethernet, IPv4 and UDP, in the form that the express lane takes.
#[derive(Debug)]
pub(crate) struct UdpHeaders {
    /// They are the end of this.
    block: [u8; 48],
    fixup: UdpV4Fixup,
    /// How many of them come before IP.
    link_len: u8,
    /// The longest payload that surely fits.
    limit: u16,
}

impl UdpHeaders {
    /// These take no payload.
    pub(super) const NONE: Self = Self { block: [0; 48], fixup: UdpV4Fixup::NONE, link_len: 0, limit: 0 };

    #[inline(always)]
    pub(crate) fn taking(&self, payload_len: usize) -> Option<&Self> {
        (payload_len <= self.limit.into()).then_some(self)
    }

    /// Puts them in front of the frame `start..end`, and returns its new start.
    #[inline(always)]
    pub(crate) fn push(&self, window: &mut Window, start: usize, end: usize) -> usize {
        let ip_at = start - UdpV4Fixup::HEADERS_LEN;
        window[start - self.block.len()..start].copy_from_slice(&self.block);
        if let Some(headers) = window[ip_at..].first_chunk_mut() {
            self.fixup.apply(headers, (end - ip_at) as u16);
        }
        ip_at - usize::from(self.link_len) % 32
    }
}
