//! The entries of the fast classifier's [flow tables](super::flows::FlowTable). They repeat what the generic
//! classifier's tables say, in the form that a pass can use at once. The default of each matches no packet.

use fwd_core::lanes::{Lanes, Mask, Word};
use fwd_core::model::{Id, PortId, TunnelType};

use super::circuit_array::CircuitArray;
use super::terminations::RxTunnelId;
use crate::handle::FwdHandle;

/// A subport in UDP.
#[derive(Debug)]
pub(crate) struct UdpSubport {
    pub(crate) port: PortId,
    /// This is false only in the default.
    pub(crate) exists: bool,
    pub(crate) is_ethernet: bool,
    pub(crate) circuits: CircuitArray,
}

impl Default for UdpSubport {
    fn default() -> Self {
        Self { port: PortId::new(0), exists: false, is_ethernet: false, circuits: CircuitArray::default() }
    }
}

/// An IP tunnel, as one word:
///
/// ```text
///  31    27 26 25 24 23        16 15                     0
/// +--------+--+--+--+------------+------------------------+
/// |   0    |P |S |E | header_len |           id           |
/// +--------+--+--+--+------------+------------------------+
/// ```
///
/// E is set for every tunnel, S for one of L2TPv3, and P if its session id follows a preamble.
#[derive(Clone, Copy)]
pub(crate) struct RxTunnel<L>(pub(crate) Word<L>);

const EXISTS: u32 = 1 << 24;
const HAS_SESSIONS: u32 = 1 << 25;
const HAS_PREAMBLE: u32 = 1 << 26;

impl RxTunnel<u32> {
    pub(super) fn pack(kind: TunnelType, id: RxTunnelId) -> u32 {
        let format = kind.format();
        let header_len = format.after_ip().map_or(0, |(_, octets)| octets.len() as u32);
        let sessions = if format.has_sessions { HAS_SESSIONS } else { 0 };
        let preamble = if format.preamble.is_empty() { 0 } else { HAS_PREAMBLE };
        EXISTS | sessions | preamble | header_len << 16 | id.index() as u32
    }
}

impl<L: Lanes> RxTunnel<L> {
    /// Returns the index of its [`RxTunnelId`].
    #[inline(always)]
    pub(crate) fn id(self) -> Word<L> {
        self.0 & 0xffff
    }

    /// Returns the octets between the IP header and the labels or the session id.
    #[inline(always)]
    pub(crate) fn header_len(self) -> Word<L> {
        self.0 >> 16 & 0xff
    }

    #[inline(always)]
    pub(crate) fn exists(self) -> Mask<L> {
        self.0.has(EXISTS)
    }

    #[inline(always)]
    pub(crate) fn has_sessions(self) -> Mask<L> {
        self.0.has(HAS_SESSIONS)
    }

    #[inline(always)]
    pub(crate) fn has_preamble(self) -> Mask<L> {
        self.0.has(HAS_PREAMBLE)
    }
}

/// An L2TPv3 session. Its cookie is compared as one number, which takes the same time wherever a guessed
/// cookie is wrong.
#[derive(Debug, Default)]
pub(crate) struct RxSession {
    /// The bits of its [`FwdHandle`].
    pub(crate) handle: u32,
    pub(crate) cookie_len: u32,
    /// The cookie is the high octets of a big-endian number, and the mask has those octets set.
    pub(crate) cookie: u64,
    pub(crate) cookie_mask: u64,
}

impl RxSession {
    pub(super) fn new(handle: FwdHandle, cookie: &[u8]) -> Self {
        let high_octets = |octet: fn(u8) -> u8| {
            u64::from_be_bytes(std::array::from_fn(|index| cookie.get(index).copied().map_or(0, octet)))
        };
        Self {
            handle: handle.0,
            cookie_len: cookie.len() as u32,
            cookie: high_octets(|octet| octet),
            cookie_mask: high_octets(|_| u8::MAX),
        }
    }
}
