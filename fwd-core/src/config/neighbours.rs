//! Checks that Linux will be able to resolve a neighbour's IP address to a MAC address.
//!
//! A neighbour here is a tunnel's next hop, or the far end of a `via` circuit. The PE leaves ARP and
//! neighbour discovery to Linux, so the port needs an `address` of the right IP version, or must be an
//! interface that Linux already uses. The check is not made where the file gives the MAC address itself.

use std::net::IpAddr;

use ipnet::IpNet;

use super::ports::PortDraft;
use super::problem::{Checked, Quoted};
use super::section::Section;

/// Checks that Linux can resolve `neighbour` on `port`, and reports any problem at `key` of `section`.
/// `mac_key` is the key that would give the MAC address directly, which the messages suggest.
pub(super) fn check_resolves(
    section: &Section,
    key: &str,
    port: &PortDraft,
    neighbour: IpAddr,
    mac_key: &str,
) -> Checked<()> {
    let mut prefixes = port.addresses()?.to_vec();
    prefixes.retain(|prefix| prefix.addr().is_ipv4() == neighbour.is_ipv4());
    if !prefixes.is_empty() {
        return check_is_neighbour(section, key, &prefixes, neighbour, mac_key);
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

/// Rejects a `neighbour` that is the port's own address, and warns of one that is outside its `prefixes`.
fn check_is_neighbour(
    section: &Section,
    key: &str,
    prefixes: &[IpNet],
    neighbour: IpAddr,
    mac_key: &str,
) -> Checked<()> {
    let is_own = prefixes.iter().any(|prefix| prefix.addr() == neighbour);
    section.ensure(
        !is_own,
        key,
        format_args!("{neighbour} is the port's own `address`; give the neighbour's"),
    )?;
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
    Ok(())
}
