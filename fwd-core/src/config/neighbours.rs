//! Checks that Linux will be able to resolve a neighbour's IP address to a MAC address.
//!
//! A neighbour here is a tunnel's next hop, or the far end of a `via` circuit. The PE leaves ARP and
//! neighbour discovery to Linux, so the port needs an `address` of the right IP version, or must be an
//! interface that Linux already uses. The check is not made where the file gives the MAC address itself.

use std::net::IpAddr;

use ipnet::IpNet;

use super::ports::PortDraft;
use super::problem::{Checked, Quoted};
use super::reserved::{ReservedAddresses, Scope, check_is_on_the_wire};
use super::section::Section;

/// Checks that Linux can resolve `neighbour` on `port`, which comes with its index, and reports any problem
/// at `key` of `section`. `mac_key` is the key that would give the MAC address directly, which the messages
/// suggest.
pub(super) fn check_resolves(
    section: &Section,
    key: &str,
    (index, port): (usize, &PortDraft),
    neighbour: IpAddr,
    mac_key: &str,
    reserved: &ReservedAddresses,
) -> Checked<()> {
    check_is_on_the_wire(section, key, neighbour)?;
    // Linux resolves no address that it has itself, on whichever interface.
    reserved.check_remote(section, key, Scope::Port(index), neighbour)?;
    reserved.check_remote(section, key, Scope::AllPorts, neighbour)?;
    let mut prefixes = port.addresses()?.to_vec();
    prefixes.retain(|prefix| prefix.addr().is_ipv4() == neighbour.is_ipv4());
    if !prefixes.is_empty() {
        warn_if_off_link(section, key, &prefixes, neighbour, mac_key);
        return Ok(());
    }
    let (name, version) = (port.name.clone()?, if neighbour.is_ipv4() { 4 } else { 6 });
    let advice = format!("give port {} an IPv{version} `address`, or use `{mac_key}`", Quoted(&name));
    if !port.is_shared_with_linux()? {
        return Err(section.error(key, format_args!("{neighbour} cannot be resolved; {advice}")));
    }
    if let Some(vlan) = port.vlan? {
        section.warn(
            key,
            format_args!("the interface itself cannot resolve {neighbour} on VLAN {vlan}; {advice}"),
        );
    }
    Ok(())
}

/// Warns of a `neighbour` that is outside the port's `prefixes`.
fn warn_if_off_link(section: &Section, key: &str, prefixes: &[IpNet], neighbour: IpAddr, mac_key: &str) {
    // A /32 or /128 prefix, as on an unnumbered link, does not say which addresses are on the link, so it
    // allows any neighbour.
    let may_hold =
        |prefix: &IpNet| prefix.contains(&neighbour) || prefix.prefix_len() == prefix.max_prefix_len();
    let is_link_local = matches!(neighbour, IpAddr::V6(address) if address.is_unicast_link_local());
    if !is_link_local && !prefixes.iter().any(may_hold) {
        let advice = format_args!("give an address on the link, or the router's MAC as `{mac_key}`");
        section.warn(
            key,
            format_args!("{neighbour} is outside the port's prefixes, and may never answer; {advice}"),
        );
    }
}
