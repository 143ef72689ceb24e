//! Whether a next hop, or the far end of a `via` circuit, can be resolved.

use std::net::IpAddr;

use ipnet::IpNet;

use super::ports::PortDraft;
use super::problem::{Checked, Quoted};
use super::section::Section;

/// Whether Linux can find the MAC address of `neighbour` on `port`.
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
    // A host prefix, as on an unnumbered link, says nothing of who else is there.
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
