//! Works out from a port's configuration which driver it uses and which MAC address it has. Both the start of
//! a PE and a reload use these rules.
//!
//! [`crate::ports`] defines *subport* and *kernel port*.

use fwd_core::model::{Device, InterfaceDriver, Link, MacAddr, Port};

use crate::dpdk::{Probed, Source};

/// The MAC address of an Ethernet port that has no configured one, no device and no IP address.
pub(crate) const DEFAULT_MAC: MacAddr = MacAddr([2, 0, 0, 0, 0, 1]);

/// Returns the device to probe, if workers poll the port directly. Kernel ports and subports have none.
pub(super) fn source(port: &Port) -> Option<Source<'_>> {
    match port.device.as_ref()? {
        Device::Dpdk(arguments) => Some(Source::Devargs(arguments)),
        Device::Interface { name, driver } if port.link == Link::Ethernet => {
            Some(Source::Interface { name, driver: *driver })
        }
        _ => None,
    }
}

/// Returns the name of the port's interface, if Linux gets its own copy of each received frame. That is so
/// with AF_PACKET, but not with AF_XDP, which takes the frames before Linux sees them.
pub(crate) fn shared_with_linux(port: &Port) -> Option<&str> {
    match source(port)? {
        Source::Interface { name, driver: InterfaceDriver::AfPacket } => Some(name),
        _ => None,
    }
}

/// Chooses a port's MAC address: the configured one, the device's own, one derived from the port's first IP
/// address, or [`DEFAULT_MAC`], in that order.
pub(super) fn mac(port: &Port, device: Option<&Probed>) -> MacAddr {
    // Two PEs that are joined by UDP sockets and run ARP need different MAC addresses. This one is locally
    // administered, and ends in the last four octets of the IP address.
    let from_ip_address = port.addresses.first().map(|address| {
        let [.., a, b, c, d] = match address.addr() {
            std::net::IpAddr::V4(address) => address.to_ipv6_mapped().octets(),
            std::net::IpAddr::V6(address) => address.octets(),
        };
        MacAddr([2, 0, a, b, c, d])
    });
    port.mac.or(device.map(|device| device.info.mac)).or(from_ip_address).unwrap_or(DEFAULT_MAC)
}
