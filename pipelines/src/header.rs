//! A template for a stack of outer headers, which is built once and then copied in front of each packet.
//!
//! A template is built from the inside out, as in `Header::empty().within(udp).within_ip(..)`. Its lengths
//! and checksums are zero, and [`Header::push`] fills them in for each packet.

use fwd_core::hint::cold_path;
use fwd_core::model::{Endpoints, MacAddr};
use fwd_core::wire::fixup::{Fixup, UdpV4Fixup};
use fwd_core::wire::{ethernet, ip};
use fwd_core::{DropReason, Frame};

/// The longest template: Ethernet with a tag, IPv6, UDP and the most tunnel labels.
const BLOCK: usize = 104;
/// A template that is shorter than this is copied in one piece of this size, whatever its own length.
const SHORT_BLOCK: usize = 32;

/// The fields are in this order so that a short template shares one cache line with the fields after it.
#[derive(Clone, Debug)]
#[repr(C, align(64))]
pub(crate) struct Header {
    /// The template is the last `len` octets of this.
    block: [u8; BLOCK],
    len: u8,
    /// The offset of the IP header in the template, if there is one.
    ip_at: u8,
    ip: Option<Fixup>,
    method: Method,
}

/// How a template is pushed. The two special cases are the common ones, and take fewer instructions.
#[derive(Clone, Copy, Debug)]
enum Method {
    /// The template has no IP header, and is shorter than [`SHORT_BLOCK`].
    Short,
    /// The template ends in an IPv4 header and a UDP header.
    EndsInUdpV4(UdpV4Fixup),
    Any,
}

impl Header {
    pub(crate) fn empty() -> Self {
        Self { block: [0; BLOCK], len: 0, ip_at: 0, ip: None, method: Method::Short }
    }

    pub(crate) fn len(&self) -> usize {
        self.len.into()
    }

    /// Adds `outer` in front of the template.
    pub(crate) fn within(mut self, outer: &[u8]) -> Self {
        let start = BLOCK - self.len();
        self.block[start - outer.len()..start].copy_from_slice(outer);
        self.len += outer.len() as u8;
        self.ip_at += outer.len() as u8;
        if matches!(self.method, Method::Short) && self.len() >= SHORT_BLOCK {
            self.method = Method::Any;
        }
        self
    }

    /// Adds an IP header from `ends.local` to `ends.remote` in front of the template.
    pub(crate) fn within_ip(self, ends: Endpoints, protocol: u8, dscp: u8, ttl: u8) -> Self {
        let template = ip::template(ends, protocol, dscp, ttl);
        let (fixup, header) = (Fixup::new(&template), self.within(&template));
        let udp_v4 = fixup.as_udp_v4().filter(|_| header.len() == UdpV4Fixup::HEADERS_LEN);
        Self { ip_at: 0, ip: Some(fixup), method: udp_v4.map_or(Method::Any, Method::EndsInUdpV4), ..header }
    }

    /// Adds an Ethernet header in front of a template that starts with IP or with MPLS. Its destination is
    /// zero until [`set_destination`](Self::set_destination) is called.
    pub(crate) fn within_ethernet(self, source: MacAddr, vlan: Option<u16>) -> Self {
        let ether_type = match self.ip.map(Fixup::header_len) {
            None => ethernet::TYPE_MPLS,
            Some(ip::V4_HEADER_LEN) => ethernet::TYPE_IPV4,
            Some(_) => ethernet::TYPE_IPV6,
        };
        let mut header = self.within(&ether_type.to_be_bytes());
        if let Some(id) = vlan {
            header = header.within(&id.to_be_bytes()).within(&ethernet::TYPE_CUSTOMER_TAG.to_be_bytes());
        }
        header.within(&source.0).within(&MacAddr::default().0)
    }

    pub(crate) fn set_destination(&mut self, mac: MacAddr) {
        let start = BLOCK - self.len();
        self.block[start..][..mac.0.len()].copy_from_slice(&mac.0);
    }

    /// Puts the headers in front of `frame`. A `source_port` replaces that of the template's UDP header.
    #[inline(always)]
    pub(crate) fn push(&self, frame: &mut Frame, source_port: Option<u16>) -> Result<(), DropReason> {
        match self.method {
            Method::Short => frame.push_tail_of(&self.block[BLOCK - SHORT_BLOCK..], self.len() % SHORT_BLOCK),
            Method::EndsInUdpV4(fixup) => {
                let (link, ip_and_udp) = self.block.split_at(BLOCK - UdpV4Fixup::HEADERS_LEN);
                let total_len = (ip_and_udp.len() + frame.len()) as u16;
                let headers = frame.push_array(ip_and_udp.try_into().map_err(|_| DropReason::Malformed)?)?;
                set_source_port(&mut headers[ip::V4_HEADER_LEN..], source_port);
                fixup.apply(headers, total_len);
                frame.push_tail_of(&link[link.len() - SHORT_BLOCK..], usize::from(self.ip_at) % SHORT_BLOCK)
            }
            Method::Any => {
                cold_path();
                frame.push_tail_of(&self.block, self.len())?;
                if let Some(fixup) = self.ip {
                    let packet = frame.bytes_mut().get_mut(self.ip_at.into()..).unwrap_or_default();
                    set_source_port(packet.get_mut(fixup.header_len()..).unwrap_or_default(), source_port);
                    fixup.apply(packet);
                }
                Ok(())
            }
        }
    }
}

#[inline(always)]
fn set_source_port(udp_header: &mut [u8], port: Option<u16>) {
    if let (Some(field), Some(port)) = (udp_header.first_chunk_mut(), port) {
        *field = port.to_be_bytes();
    }
}
