//! Works out from a port's configuration what carries its frames, and which MAC address it has.

use fwd_core::config::{self, InterfaceDriver, Link};
use fwd_core::wire::ethernet::MacAddr;

use crate::dpdk::{Probed, Source};

/// For an Ethernet port that has no device to give it an address.
pub(crate) const DEFAULT_MAC: MacAddr = MacAddr([2, 0, 0, 0, 0, 1]);

/// The port's device, if a worker polls it.
pub(super) fn source(port: &config::Port) -> Option<Source<'_>> {
    match port.device.as_ref()? {
        config::Device::Dpdk(arguments) => Some(Source::Devargs(arguments)),
        config::Device::Interface { name, driver } if port.link == Link::Ethernet => {
            Some(Source::Interface { name, driver: *driver })
        }
        _ => None,
    }
}

/// The interface, if Linux gets its own copy of each of the port's frames. AF_XDP takes them away.
pub(crate) fn shared_with_linux(port: &config::Port) -> Option<&str> {
    match source(port)? {
        Source::Interface { name, driver: InterfaceDriver::AfPacket } => Some(name),
        _ => None,
    }
}

pub(super) fn mac(port: &config::Port, device: Option<&Probed>) -> MacAddr {
    // Two PEs joined by UDP sockets that both speak ARP need different addresses.
    let from_ip_address = port.addresses.first().map(|address| {
        let [.., a, b, c, d] = match address.addr() {
            std::net::IpAddr::V4(address) => address.to_ipv6_mapped().octets(),
            std::net::IpAddr::V6(address) => address.octets(),
        };
        MacAddr([2, 0, a, b, c, d])
    });
    port.mac.or(device.map(|device| device.info.mac)).or(from_ip_address).unwrap_or(DEFAULT_MAC)
}
