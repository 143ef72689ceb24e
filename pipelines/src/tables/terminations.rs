//! The table of the IP traffic that the workers terminate on one port: subports and IP tunnels.
//!
//! A packet is looked up by its two addresses and by a [`Selector`], which is made from its UDP ports or its
//! GRE header. Packets that match nothing are for Linux, unless they only just miss an entry.

use fwd_core::define_id;
use fwd_core::model::{Carrier, Endpoints, PortId, TunnelType};
use fwd_core::wire::tunnel::Transport;
use fwd_core::wire::{gre, ip};
use rustc_hash::{FxHashMap, FxHashSet};

define_id! {
    /// Identifies the packets that arrive between one pair of addresses in one type of tunnel.
    pub(crate) RxTunnelId(u16)
}

/// What tells apart the packets between the same two addresses.
///
/// ```text
///  63      56 55              40 39    33 32 31                               0
/// +----------+------------------+--------+--+----------------------------------+
/// | protocol |     service      |   0    |S |              sender              |
/// +----------+------------------+--------+--+----------------------------------+
/// ```
///
/// The service is the UDP destination port or the GRE protocol type. If S is set, the sender field holds the
/// UDP source port or the GRE key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Selector(u64);

impl Selector {
    const PROTOCOL_SHIFT: u32 = 56;
    const SERVICE_SHIFT: u32 = 40;
    const HAS_SENDER: u64 = 1 << 32;

    #[inline(always)]
    fn new(protocol: u8, service: u16, sender: Option<u32>) -> Self {
        let sender = sender.map_or(0, |sender| Self::HAS_SENDER | u64::from(sender));
        Self(u64::from(protocol) << Self::PROTOCOL_SHIFT | u64::from(service) << Self::SERVICE_SHIFT | sender)
    }

    #[inline(always)]
    pub(crate) fn protocol(protocol: u8) -> Self {
        Self::new(protocol, 0, None)
    }

    #[inline(always)]
    pub(crate) fn udp(source: u16, destination: u16) -> Self {
        Self::new(ip::UDP, destination, Some(source.into()))
    }

    #[inline(always)]
    pub(crate) fn gre(protocol: u16, key: Option<u32>) -> Self {
        Self::new(ip::GRE, protocol, key)
    }

    pub(super) fn of_subport(carrier: Carrier) -> Self {
        match carrier {
            Carrier::Udp { local_port, remote_port } => Self::udp(remote_port, local_port),
            Carrier::Gre { key } => Self::gre(gre::FRAME_RELAY, key),
        }
    }

    /// Returns the selector of a tunnel, which takes any source port and any key.
    pub(super) fn of_tunnel(transport: Transport) -> Self {
        match transport {
            Transport::Ip(protocol) => Self::protocol(protocol),
            Transport::Gre(protocol) => Self::gre(protocol, None),
            Transport::Udp { destination, .. } => Self::new(ip::UDP, destination, None),
        }
    }

    /// Returns the IP protocol, and the first word of the UDP header or of a GRE header without flags.
    pub(super) fn first_word(self) -> (u8, u32) {
        let (protocol, service) =
            ((self.0 >> Self::PROTOCOL_SHIFT) as u8, (self.0 >> Self::SERVICE_SHIFT) as u16);
        let source_port = if protocol == ip::UDP { self.0 as u16 } else { 0 };
        (protocol, u32::from(source_port) << 16 | u32::from(service))
    }

    #[inline]
    fn without_sender(self) -> Self {
        Self(self.0 >> Self::SERVICE_SHIFT << Self::SERVICE_SHIFT)
    }
}

/// What the payload of a matching packet is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Termination {
    /// The payload is a frame of this subport.
    Subport(PortId),
    /// The payload starts with labels or an L2TPv3 session header.
    Tunnel { kind: TunnelType, id: RxTunnelId },
}

/// The key and the result of the previous lookup. The next packet often has the same key.
pub(crate) type LastMatch<const N: usize> = Option<([u8; N], Selector, Termination)>;

/// `N` is the length of a source and a destination address together: 8 for IPv4, and 32 for IPv6.
#[derive(Debug, Default)]
pub(crate) struct TerminationTable<const N: usize> {
    terminations: FxHashMap<([u8; N], Selector), Termination>,
    /// Each key again, with the source address zeroed and without the sender.
    services: FxHashSet<([u8; N], Selector)>,
    /// The addresses and the IP protocol of each key, which is all that a fragment shows.
    peers: FxHashSet<([u8; N], u8)>,
}

impl<const N: usize> TerminationTable<N> {
    /// Adds an entry. It does nothing if `ends` are of the other IP version.
    pub(super) fn insert(&mut self, ends: Endpoints, selector: Selector, termination: Termination) {
        let Ok(addresses) = <[u8; N]>::try_from(ip::addresses(ends.remote, ends.local)) else { return };
        self.terminations.insert((addresses, selector), termination);
        self.services.insert((without_source(addresses), selector.without_sender()));
        self.peers.insert((addresses, (selector.0 >> Selector::PROTOCOL_SHIFT) as u8));
    }

    pub(super) fn entries(&self) -> impl Iterator<Item = ([u8; N], Selector, Termination)> {
        self.terminations
            .iter()
            .map(|(&(addresses, selector), &termination)| (addresses, selector, termination))
    }

    #[inline(always)]
    pub(crate) fn find(
        &self,
        addresses: &[u8; N],
        selector: Selector,
        last: &mut LastMatch<N>,
    ) -> Option<Termination> {
        match *last {
            Some((last_addresses, last_selector, termination))
                if last_addresses == *addresses && last_selector == selector =>
            {
                Some(termination)
            }
            _ => {
                let termination = self.look_up(*addresses, selector)?;
                *last = Some((*addresses, selector, termination));
                Some(termination)
            }
        }
    }

    #[inline(never)]
    fn look_up(&self, addresses: [u8; N], selector: Selector) -> Option<Termination> {
        let tunnel = || {
            let any_sender = self.terminations.get(&(addresses, selector.without_sender()));
            any_sender.filter(|termination| matches!(termination, Termination::Tunnel { .. }))
        };
        self.terminations.get(&(addresses, selector)).or_else(tunnel).copied()
    }

    /// Returns whether a packet that matches no entry is sent to the address and the service of one. It is
    /// then from a sender that is not configured, and is not for Linux.
    #[cold]
    pub(crate) fn has_service(&self, addresses: [u8; N], selector: Selector) -> bool {
        self.services.contains(&(without_source(addresses), selector.without_sender()))
    }

    /// Returns whether a fragment or a damaged packet has the addresses and the protocol of an entry.
    #[cold]
    pub(crate) fn has_peer(&self, addresses: [u8; N], protocol: u8) -> bool {
        self.peers.contains(&(addresses, protocol))
    }
}

fn without_source<const N: usize>(mut addresses: [u8; N]) -> [u8; N] {
    addresses[..N / 2].fill(0);
    addresses
}
