//! Finds the addresses that cannot be another host's, because of what the file says about this PE.
//!
//! Those are the PE's own addresses, and the network and broadcast addresses of its ports' subnets.
//! `topology` builds one [`ReservedAddresses`], and checks each next hop, tunnel end and LDP peer against it.
//! Multicast and unspecified addresses need no such context, so the parsers in `address` refuse them.

use std::collections::HashMap;
use std::net::IpAddr;

use ipnet::IpNet;

use super::ports::PortDraft;
use super::problem::{Checked, Quoted};
use super::section::Section;
use crate::model::{Endpoints, MacAddr};

/// The group address that RFC 7213 §2 gives to the next hop on a point-to-point link.
const POINT_TO_POINT_MAC: MacAddr = MacAddr([0x01, 0x00, 0x5e, 0x90, 0x00, 0x00]);

/// The ports whose addresses a check considers. A port is given by its index.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Scope {
    Port(usize),
    /// This leaves out link-local addresses, which may be used again on another link.
    AllPorts,
}

#[derive(Clone, Copy)]
enum Use {
    Own,
    Network(IpNet),
    Broadcast(IpNet),
}

pub(super) struct ReservedAddresses<'a> {
    /// The use of each address, with the name of the port that reserves it.
    uses: HashMap<(Scope, IpAddr), (Use, &'a str)>,
}

impl<'a> ReservedAddresses<'a> {
    pub(super) fn new(ports: &'a [PortDraft]) -> Self {
        let mut uses = HashMap::new();
        for (index, port) in ports.iter().enumerate() {
            let (Ok(name), Ok(prefixes)) = (&port.name, port.addresses()) else { continue };
            for (address, used_as) in prefixes.iter().copied().flat_map(reserved_by) {
                let everywhere = (!is_link_local(address)).then_some(Scope::AllPorts);
                for scope in everywhere.into_iter().chain([Scope::Port(index)]) {
                    uses.entry((scope, address)).or_insert((used_as, name.as_str()));
                }
            }
        }
        Self { uses }
    }

    /// Reports an error at `key` if `address`, which the PE is to send from, cannot be a host's.
    pub(super) fn check_local(
        &self,
        section: &Section,
        key: &str,
        scope: Scope,
        address: IpAddr,
    ) -> Checked<()> {
        let (what, subnet, port) = match self.uses.get(&(scope, address)) {
            None | Some((Use::Own, _)) => return Ok(()),
            Some(&(Use::Network(subnet), port)) => ("network", subnet, Quoted(port)),
            Some(&(Use::Broadcast(subnet), port)) => ("broadcast", subnet, Quoted(port)),
        };
        let fault = format_args!("{address} is the {what} address of {subnet} on port {port}");
        Err(section.error(key, format_args!("{fault}; give the address of one host")))
    }

    /// Reports an error at `key` if `address` cannot be another host's.
    pub(super) fn check_remote(
        &self,
        section: &Section,
        key: &str,
        scope: Scope,
        address: IpAddr,
    ) -> Checked<()> {
        if let Some(&(Use::Own, port)) = self.uses.get(&(scope, address)) {
            let fault = format_args!("{address} is this PE's own `address` on port {}", Quoted(port));
            return Err(section.error(key, format_args!("{fault}; give the other host's")));
        }
        self.check_local(section, key, scope, address)
    }

    /// Checks both addresses of the IP header that the workers write for a tunnel or a subport. `keys` are
    /// those of the local and the remote address.
    pub(super) fn check_ends(
        &self,
        section: &Section,
        [local_key, remote_key]: [&str; 2],
        scope: Scope,
        Endpoints { local, remote }: Endpoints,
    ) -> Checked<()> {
        let local_end = self.check_local(section, local_key, scope, local);
        check_is_on_the_wire(section, remote_key, remote)?;
        self.check_remote(section, remote_key, scope, remote)?;
        let fault = format_args!("{remote} is this end's address too; give the far end's");
        section.ensure(local != remote, remote_key, fault).and(local_end)
    }
}

/// Returns the addresses that a port's `prefix` reserves. Both addresses of a /31 are for hosts (RFC 3021).
/// IPv6 has no broadcast, and routers answer to its network address (RFC 4291 §2.6.1).
fn reserved_by(prefix: IpNet) -> impl Iterator<Item = (IpAddr, Use)> {
    let (subnet, has_reserved) = (prefix.trunc(), prefix.addr().is_ipv4() && prefix.prefix_len() < 31);
    let network = has_reserved.then(|| (subnet.network(), Use::Network(subnet)));
    let broadcast = has_reserved.then(|| (subnet.broadcast(), Use::Broadcast(subnet)));
    [Some((prefix.addr(), Use::Own)), network, broadcast].into_iter().flatten()
}

fn is_link_local(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => address.is_link_local(),
        IpAddr::V6(address) => address.is_unicast_link_local(),
    }
}

/// Reports an `address` of `port` that is the broadcast address of its own subnet. Linux lets an interface
/// have the network address, so that stays valid.
pub(super) fn check_port_addresses(port: &PortDraft) -> Checked<()> {
    port.addresses()?.iter().try_for_each(|&prefix| {
        let is_broadcast = reserved_by(prefix)
            .any(|(address, used_as)| address == prefix.addr() && matches!(used_as, Use::Broadcast(_)));
        let fault = format_args!("{prefix} is its subnet's broadcast address; give the port a host's");
        port.section.ensure(!is_broadcast, "address", fault)
    })
}

/// Reports an error at `key` if `address` is of a kind that never leaves a host (RFC 1122 §3.2.1.3,
/// RFC 4291 §2.5.3 and §2.5.5.2).
pub(super) fn check_is_on_the_wire(section: &Section, key: &str, address: IpAddr) -> Checked<()> {
    let fault = format_args!("{address} is a loopback address; give the other host's");
    section.ensure(!address.is_loopback(), key, fault)?;
    let plain = address.to_canonical();
    section.ensure(plain == address, key, format_args!("{address} is IPv4-mapped; write it as {plain}"))
}

/// Reports an error at `key` if `mac` is no station's. A group address gets only a warning, because the one
/// neighbour on a point-to-point link may take such frames. The port's own address is valid, because a port
/// may be looped back.
pub(super) fn check_neighbour_mac(section: &Section, key: &str, mac: MacAddr) -> Checked<()> {
    const ADVICE: &str = "give the neighbour's unicast MAC address";
    if mac.is_group() && mac != POINT_TO_POINT_MAC {
        section.warn(
            key,
            format_args!("{mac} is a group address, so every station on the link gets the frames; {ADVICE}"),
        );
    }
    section.ensure(mac != MacAddr([0; 6]), key, format_args!("{mac} is no station's address; {ADVICE}"))
}
