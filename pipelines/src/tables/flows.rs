//! The IP flows that end in the fast path of one port: `via` circuits and IP tunnels.

use fwd_core::config::{Carrier, Endpoints, IpEncap};
use fwd_core::wire::{ethernet, gre, ip, udp};
use rustc_hash::{FxHashMap, FxHashSet};

/// What tells flows between two addresses apart. The low 33 bits are those that the sender chooses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Selector(u64);

impl Selector {
    #[inline(always)]
    fn new(protocol: u8, service: u16, sender: Option<u32>) -> Self {
        Self(
            u64::from(protocol) << 56
                | u64::from(service) << 40
                | sender.map_or(0, |value| 1 << 32 | u64::from(value)),
        )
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

    pub(super) fn of_carrier(carrier: Carrier) -> Self {
        match carrier {
            Carrier::Udp { local_port, remote_port } => Self::udp(remote_port, local_port),
            Carrier::Gre { key } => Self::gre(gre::FRAME_RELAY, key),
        }
    }

    pub(super) fn of_tunnel(encap: IpEncap) -> Self {
        match encap {
            IpEncap::MplsUdp => Self::new(ip::UDP, udp::MPLS_PORT, None),
            IpEncap::L2tpUdp => Self::new(ip::UDP, udp::L2TP_PORT, None),
            IpEncap::MplsGre => Self::gre(ethernet::TYPE_MPLS, None),
            IpEncap::MplsIp => Self::protocol(ip::MPLS),
            IpEncap::L2tp => Self::protocol(ip::L2TP),
        }
    }

    /// Without the source port or key, which a tunnel leaves to its sender.
    #[inline]
    fn any_sender(self) -> Self {
        Self(self.0 >> 40 << 40)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Target {
    Circuit {
        port: u16,
    },
    /// `entrance` stands for the tunnel's two addresses and its encapsulation.
    Tunnel {
        encap: IpEncap,
        entrance: u16,
    },
}

/// The flow of the previous packet, which is most often that of the next.
pub(crate) type LastFlow<const N: usize> = Option<([u8; N], Selector, Target)>;

/// `N` is the length of two addresses.
#[derive(Debug, Default)]
pub(crate) struct Flows<const N: usize> {
    targets: FxHashMap<([u8; N], Selector), Target>,
    /// Our side of each flow, with the far address zeroed.
    services: FxHashSet<([u8; N], Selector)>,
    /// Each flow without what a fragment does not show.
    peers: FxHashSet<([u8; N], u8)>,
}

impl<const N: usize> Flows<N> {
    /// Does nothing for a flow of the other IP version.
    pub(super) fn insert(&mut self, ends: Endpoints, selector: Selector, target: Target) {
        let Ok(addresses) = <[u8; N]>::try_from(ip::addresses(ends.remote, ends.local)) else { return };
        self.targets.insert((addresses, selector), target);
        self.services.insert((without_source(addresses), selector.any_sender()));
        self.peers.insert((addresses, (selector.0 >> 56) as u8));
    }

    #[inline(always)]
    pub(crate) fn find(
        &self,
        addresses: &[u8; N],
        selector: Selector,
        last: &mut LastFlow<N>,
    ) -> Option<Target> {
        match *last {
            Some((last_addresses, last_selector, target))
                if last_addresses == *addresses && last_selector == selector =>
            {
                Some(target)
            }
            _ => {
                let target = self.look_up(*addresses, selector)?;
                *last = Some((*addresses, selector, target));
                Some(target)
            }
        }
    }

    #[inline(never)]
    pub(crate) fn look_up(&self, addresses: [u8; N], selector: Selector) -> Option<Target> {
        let exact = self.targets.get(&(addresses, selector));
        let tunnel = || {
            self.targets
                .get(&(addresses, selector.any_sender()))
                .filter(|target| matches!(target, Target::Tunnel { .. }))
        };
        exact.or_else(tunnel).copied()
    }

    /// Whether a packet that matches no flow is a stranger's attempt at one.
    #[cold]
    pub(crate) fn is_served(&self, addresses: [u8; N], selector: Selector) -> bool {
        self.services.contains(&(without_source(addresses), selector.any_sender()))
    }

    /// Whether a fragment or a damaged packet may belong to a flow.
    #[cold]
    pub(crate) fn is_from_peer(&self, addresses: [u8; N], protocol: u8) -> bool {
        self.peers.contains(&(addresses, protocol))
    }
}

fn without_source<const N: usize>(mut addresses: [u8; N]) -> [u8; N] {
    addresses[..N / 2].fill(0);
    addresses
}
