//! Parsers for MAC, IP and socket addresses, and for Linux interface names.
//!
//! They are passed to the methods of `Section`, like those in `scalar`. [`endpoints`] reads the two IP
//! addresses of a tunnel or a circuit together.

use std::net::{IpAddr, SocketAddr};

use ipnet::IpNet;

use super::problem::Checked;
use super::scalar::{Parsed, argument};
use super::section::Section;
use crate::model::Endpoints;
use crate::wire::ethernet::MacAddr;

/// Decodes pairs of hexadecimal digits. Returns `None` for any other character or an odd number of digits.
pub(super) fn hex_octets(digits: &str) -> Option<Vec<u8>> {
    let digit = |octet: u8| char::from(octet).to_digit(16);
    digits
        .as_bytes()
        .chunks(2)
        .map(|pair| Some((digit(pair[0])? << 4 | digit(*pair.get(1)?)?) as u8))
        .collect()
}

/// Parses a MAC address written as six groups of one or two digits, or as twelve digits in groups of equal
/// length, such as a router's `0200.0000.0102` or a plain `020000000102`.
pub(super) fn mac(text: &str) -> Parsed<MacAddr> {
    let groups: Vec<_> = text.trim().splitn(7, [':', '-', '.']).collect();
    let digits = match groups.len() {
        6 if groups.iter().all(|group| matches!(group.len(), 1 | 2)) => {
            Some(groups.iter().flat_map(|group| [&"00"[group.len()..], group]).collect())
        }
        count => groups.iter().all(|group| group.len() * count == 12).then(|| groups.concat()),
    };
    let octets = digits.and_then(|digits| hex_octets(&digits)?.try_into().ok());
    octets.map(MacAddr).ok_or_else(|| "is not a MAC address; write it like 02:00:00:00:01:02".into())
}

/// Parses a port's own MAC address, which must be unicast and not zero.
pub(super) fn own_mac(text: &str) -> Parsed<MacAddr> {
    match mac(text)? {
        mac if mac.is_group() || mac == MacAddr::default() => {
            Err("cannot be a port's own address; use a unicast one, like 02:00:00:00:01:02".into())
        }
        mac => Ok(mac),
    }
}

fn unicast(address: IpAddr) -> Parsed<IpAddr> {
    if address.is_unspecified() || address.is_multicast() || address == IpAddr::from([255; 4]) {
        return Err("is not the address of one host; use a unicast address".into());
    }
    Ok(address)
}

/// Parses a unicast IP address without a prefix length.
pub(super) fn host(text: &str) -> Parsed<IpAddr> {
    let advice = "is not an IP address; write it like 198.51.100.2 or 2001:db8::2, without a prefix length";
    unicast(text.trim().parse().map_err(|_| advice)?)
}

/// Parses a unicast IP address with its prefix length.
pub(super) fn prefix(text: &str) -> Parsed<IpNet> {
    let advice = "is not an address with a prefix length; write it like 198.51.100.1/30 or 2001:db8::1/64";
    let prefix: IpNet = text.trim().parse().map_err(|_| advice)?;
    unicast(prefix.addr()).map(|_| prefix)
}

/// Parses a socket address to listen on. Port 0 lets Linux choose the port.
pub(super) fn listener(text: &str) -> Parsed<SocketAddr> {
    let advice = "is not an IP address and port; write it like 127.0.0.1:9619 or \"[::1]:9619\"";
    text.trim().parse().map_err(|_| advice.into())
}

/// Parses a local socket address that a peer sends to, so its port cannot be 0. The IP address may be a
/// wildcard.
pub(super) fn local_socket(text: &str) -> Parsed<SocketAddr> {
    Some(listener(text)?)
        .filter(|socket| socket.port() != 0)
        .ok_or_else(|| "has port 0; use 1 to 65535".into())
}

/// Parses a socket address with a unicast IP address and a port other than 0.
pub(super) fn host_socket(text: &str) -> Parsed<SocketAddr> {
    let socket = local_socket(text)?;
    unicast(socket.ip()).map(|_| socket)
}

/// Parses `HOST:PORT`, where the host is an IP address or a name. The name is not resolved here.
pub(super) fn host_and_port(text: &str) -> Parsed<String> {
    let text = argument(text)?;
    let is_name = |host: &str| !host.is_empty() && !host.contains([':', '/', ' ', '[']);
    match text.rsplit_once(':').map(|(host, port)| (host, port.parse::<u16>())) {
        Some((host, Ok(1..))) if is_name(host) || text.parse::<SocketAddr>().is_ok() => Ok(text),
        _ => Err("is not HOST:PORT; write it like 192.0.2.7:4001 or \"[2001:db8::7]:4001\"".into()),
    }
}

pub(super) const INTERFACE_NAME_RULE: &str = "1 to 15 octets without spaces, `/`, `:` or `%`";

pub(super) fn is_interface_name(name: &str) -> bool {
    let is_refused = |c: char| c.is_whitespace() || c.is_control() || matches!(c, '/' | ':' | '%');
    (1..16).contains(&name.len()) && name != "." && name != ".." && !name.contains(is_refused)
}

pub(super) fn interface_name(text: &str) -> Parsed<String> {
    match text.trim() {
        name if is_interface_name(name) => Ok(name.to_owned()),
        _ => Err(format!("is not a Linux interface name; use {INTERFACE_NAME_RULE}")),
    }
}

/// Reads the local and remote IP addresses from two required keys of `section`.
pub(super) fn endpoints(section: &Section, local_key: &str, remote_key: &str) -> Checked<Endpoints> {
    let local = section.required(local_key, "this end's IP address", host);
    let remote = section.required(remote_key, "the far end's IP address", host);
    pair(section, remote_key, local?, remote?)
}

/// Pairs two addresses, and reports an error at `remote_key` if their IP versions differ.
pub(super) fn pair(section: &Section, remote_key: &str, local: IpAddr, remote: IpAddr) -> Checked<Endpoints> {
    section.ensure(
        local.is_ipv4() == remote.is_ipv4(),
        remote_key,
        format_args!("{remote} and {local} are of different IP versions; use one version for both ends"),
    )?;
    Ok(Endpoints { local, remote })
}
