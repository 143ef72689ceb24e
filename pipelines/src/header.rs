//! A template for a stack of outer headers, which is built once and then copied in front of each packet.
//!
//! A template is built from the inside out, as in `Header::EMPTY.within(udp).within_ip(..)`. Its lengths
//! and checksums are zero, and [`Header::push`] fills them in for each packet.

use fwd_core::model::{Endpoints, MacAddr};
use fwd_core::wire::fixup::{Fixup, UdpV4Fixup};
use fwd_core::wire::{ethernet, ip};
use fwd_core::{DropReason, Frame};

/// The longest template: Ethernet with a tag, IPv6, UDP and the most tunnel labels.
const BLOCK: usize = 104;

#[derive(Clone, Debug)]
#[repr(C)]
pub(crate) struct Header {
    /// The template is the last `len` octets of this.
    block: [u8; BLOCK],
    len: u8,
    /// The octets from the template's IP header to its end, or 0 if it has none.
    ip_len: u8,
    /// Whether the template has a UDP header whose source port is left to the sender (RFC 7510 §3).
    wants_entropy: bool,
    method: Method,
    udp_v4: UdpV4Fixup,
    ip: Option<Fixup>,
}

/// How a template is written. Each method but the last copies a block of a fixed size, which ends with the
/// template. The octets before the template land in the headroom.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Method {
    /// The template has no IP header and few labels.
    Labels,
    /// The template ends in an IPv4 header and a UDP header.
    Udp,
    /// The template ends in an IPv4 header, as those of L2TPv3 and MPLS over IP do.
    Ip,
    /// The template has more labels, or any other headers over IPv4.
    Long,
    /// The template is longer still, or is for IPv6. Only the generic path can write it.
    Any,
}

impl Header {
    pub(crate) const EMPTY: Self = Self {
        block: [0; BLOCK],
        len: 0,
        ip_len: 0,
        wants_entropy: false,
        method: Method::Labels,
        udp_v4: UdpV4Fixup::NONE,
        ip: None,
    };

    /// These are the sizes of the blocks of the methods. [`Method::Ip`] uses `UDP_LEN` too.
    pub(crate) const LABELS_LEN: usize = 32;
    pub(crate) const UDP_LEN: usize = 48;
    pub(crate) const LONG_LEN: usize = 64;

    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        self.len.into()
    }

    /// Adds `outer` in front of the template.
    pub(crate) fn within(mut self, outer: &[u8]) -> Self {
        let start = BLOCK - self.len();
        self.block[start - outer.len()..start].copy_from_slice(outer);
        self.len += outer.len() as u8;
        self.with_method()
    }

    /// Adds an IP header from `ends.local` to `ends.remote` in front of the template.
    pub(crate) fn within_ip(self, ends: Endpoints, protocol: u8, dscp: u8, ttl: u8) -> Self {
        let template = ip::template(ends, protocol, dscp, ttl);
        let (fixup, header) = (Fixup::new(&template), self.within(&template));
        let udp_v4 = fixup.as_udp_v4().unwrap_or(UdpV4Fixup::NONE);
        Self { ip_len: header.len, ip: Some(fixup), udp_v4, ..header }.with_method()
    }

    /// Leaves the source port of the template's UDP header to each packet, if `is_wanted`.
    pub(crate) fn with_entropy(self, is_wanted: bool) -> Self {
        Self { wants_entropy: is_wanted, ..self }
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

    /// Sets the source address of a header that begins with Ethernet's.
    pub(crate) fn set_source(&mut self, mac: MacAddr) {
        let start = BLOCK - self.len() + mac.0.len();
        self.block[start..][..mac.0.len()].copy_from_slice(&mac.0);
    }

    pub(crate) fn method(&self) -> Method {
        self.method
    }

    /// Chooses the method for the template as it is now.
    fn with_method(self) -> Self {
        let is_udp_v4 = self.ip.and_then(Fixup::as_udp_v4).is_some();
        let method = match self.ip.map(Fixup::header_len) {
            None if self.len() <= Self::LABELS_LEN => Method::Labels,
            _ if is_udp_v4 && usize::from(self.ip_len) == UdpV4Fixup::HEADERS_LEN => Method::Udp,
            Some(ip::V4_HEADER_LEN) if usize::from(self.ip_len) == ip::V4_HEADER_LEN => Method::Ip,
            None | Some(ip::V4_HEADER_LEN) if self.len() <= Self::LONG_LEN => Method::Long,
            _ => Method::Any,
        };
        Self { method, ..self }
    }

    /// Puts the headers in front of `frame`. `entropy` is the UDP source port for a template that wants one.
    #[inline(always)]
    pub(crate) fn push(&self, frame: &mut Frame, entropy: Option<u16>) -> Result<(), DropReason> {
        let payload_len = frame.len() as u16;
        match self.method {
            Method::Labels => return frame.push_tail_of(self.tail::<{ Self::LABELS_LEN }>(), self.len()),
            Method::Udp => {
                frame.push_tail_of(self.tail::<{ Self::UDP_LEN }>(), self.len())?;
                let headers = frame.bytes_mut().get_mut(self.len() - UdpV4Fixup::HEADERS_LEN..);
                self.complete_udp(headers.and_then(<[u8]>::first_chunk_mut), payload_len, entropy);
                return Ok(());
            }
            Method::Ip | Method::Long | Method::Any => frame.push_tail_of(&self.block, self.len())?,
        }
        if let Some(fixup) = self.ip {
            let packet = frame.bytes_mut().get_mut(usize::from(self.len - self.ip_len)..).unwrap_or_default();
            self.set_entropy(packet.get_mut(fixup.header_len()..).unwrap_or_default(), entropy);
            fixup.apply(packet);
        }
        Ok(())
    }

    /// Writes a template of [`Method::Labels`] into the `block` in front of a packet.
    #[inline(always)]
    pub(crate) fn write_labels(&self, block: &mut [u8; Self::LABELS_LEN], _len: u16, _entropy: Option<u16>) {
        *block = *self.tail();
    }

    /// Writes a template of [`Method::Udp`] into the `block` in front of a packet of `len` octets.
    #[inline(always)]
    pub(crate) fn write_udp(&self, block: &mut [u8; Self::UDP_LEN], len: u16, entropy: Option<u16>) {
        *block = *self.tail();
        self.complete_udp(block.last_chunk_mut(), len, entropy);
    }

    /// Fills in the IPv4 and UDP `headers` of a payload of `len` octets.
    #[inline(always)]
    fn complete_udp(
        &self,
        headers: Option<&mut [u8; UdpV4Fixup::HEADERS_LEN]>,
        len: u16,
        entropy: Option<u16>,
    ) {
        if let Some(headers) = headers {
            self.udp_v4.apply(headers, len.wrapping_add(UdpV4Fixup::HEADERS_LEN as u16));
            self.set_entropy(&mut headers[ip::V4_HEADER_LEN..], entropy);
        }
    }

    /// Writes a template of [`Method::Ip`] into the `block` in front of a packet of `len` octets.
    #[inline(always)]
    pub(crate) fn write_ip(&self, block: &mut [u8; Self::UDP_LEN], len: u16, _entropy: Option<u16>) {
        *block = *self.tail();
        if let Some(fixup) = self.ip {
            let total = len.wrapping_add(ip::V4_HEADER_LEN as u16);
            fixup.apply_to_v4_headers(&mut block[Self::UDP_LEN - ip::V4_HEADER_LEN..], total);
        }
    }

    /// Writes a template of [`Method::Long`] into the `block` in front of a packet of `len` octets.
    #[inline(always)]
    pub(crate) fn write_long(&self, block: &mut [u8; Self::LONG_LEN], len: u16, entropy: Option<u16>) {
        *block = *self.tail();
        if let Some((fixup, headers)) =
            self.ip.zip(block.get_mut(Self::LONG_LEN.wrapping_sub(self.ip_len.into())..))
        {
            fixup.apply_to_v4_headers(headers, len.wrapping_add(self.ip_len.into()));
            self.set_entropy(headers.get_mut(ip::V4_HEADER_LEN..).unwrap_or_default(), entropy);
        }
    }

    #[inline(always)]
    fn tail<const N: usize>(&self) -> &[u8; N] {
        self.block.last_chunk().expect("no method copies more than the block")
    }

    #[inline(always)]
    fn set_entropy(&self, udp_header: &mut [u8], entropy: Option<u16>) {
        if let (Some(field), Some(port), true) = (udp_header.first_chunk_mut(), entropy, self.wants_entropy) {
            *field = port.to_be_bytes();
        }
    }
}
