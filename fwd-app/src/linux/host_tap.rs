//! Creates the TAP that serves as a port's host interface.
//!
//! Linux cannot see a port that DPDK or a socket drives. So a port with IP addresses gets a TAP of the same
//! name, MAC address and MTU. Workers punt ARP, ND and the IP packets for those addresses to it, and transmit
//! what Linux sends on it.

use std::os::fd::OwnedFd;
use std::{fs, io};

use anyhow::{Context, ensure};
use fwd_core::wire::ethernet::MacAddr;
use ipnet::IpNet;
use rtnetlink::packet_route::address::{AddressAttribute, AddressHeaderFlags};
use rtnetlink::{Handle, LinkUnspec};

use super::{netlink, tun};

const IPV6_MIN_MTU: u16 = 1280;

/// A TAP interface. It is deleted once both `fd` and `carrier` have been dropped.
#[derive(Debug)]
pub(crate) struct HostTap {
    /// Each read or write on this descriptor moves one Ethernet frame.
    pub(crate) fd: OwnedFd,
    pub(crate) ifindex: u32,
    pub(crate) carrier: Carrier,
}

/// A handle that sets the TAP's carrier to match the port's link. The carrier is on at first.
#[derive(Debug)]
pub(crate) struct Carrier(OwnedFd);

impl Carrier {
    pub(crate) fn set_carrier(&self, up: bool) -> io::Result<()> {
        tun::set_carrier(&self.0, up)
    }
}

impl HostTap {
    /// Creates and configures the TAP. Returns once it is up and its addresses are usable.
    pub(crate) async fn create(
        name: &str,
        mac: MacAddr,
        mtu: u16,
        addresses: &[IpNet],
    ) -> anyhow::Result<Self> {
        let host_tap = Self::build(name, mac, mtu, addresses).await;
        host_tap.with_context(|| format!("cannot create the Linux interface {name:?}"))
    }

    async fn build(name: &str, mac: MacAddr, mtu: u16, addresses: &[IpNet]) -> anyhow::Result<Self> {
        let has_ipv6 = addresses.iter().any(|prefix| prefix.addr().is_ipv6());
        ensure!(!has_ipv6 || mtu >= IPV6_MIN_MTU, "an IPv6 address needs an mtu of at least {IPV6_MIN_MTU}");
        let fd = tun::create(name, libc::IFF_TAP | libc::IFF_NO_PI)?;
        let ifindex = nix::net::if_::if_nametoindex(name)?;
        let kernel = netlink::connect()?;
        let link = || LinkUnspec::new_with_index(ifindex);
        let set = async |message| kernel.link().set(message).execute().await.map_err(netlink::io_error);

        set(link().address(mac.0.to_vec()).build())
            .await
            .with_context(|| format!("Linux refuses the mac {mac}"))?;
        set(link().mtu(mtu.into()).build()).await.with_context(|| format!("Linux refuses the mtu {mtu}"))?;
        tune_ipv6(name);
        set(link().up().build()).await.context("Linux refuses to bring it up")?;
        for &prefix in addresses {
            add_address(&kernel, ifindex, prefix).await.with_context(|| {
                let fix = if prefix.addr().is_ipv6() { " (is IPv6 enabled on this host?)" } else { "" };
                format!("Linux refuses the address {prefix}{fix}")
            })?;
        }
        Ok(Self { carrier: Carrier(fd.try_clone()?), fd, ifindex })
    }
}

/// Turns off duplicate address detection, and keeps the addresses while the interface is down.
///
/// Neighbour solicitations are sent from the link-local address, so detection would delay every next hop by a
/// second or two. Where /proc/sys is read-only, as in a container, the settings fail and that delay remains.
fn tune_ipv6(name: &str) {
    for (setting, value) in [("accept_dad", "0"), ("keep_addr_on_down", "1")] {
        if let Err(error) = fs::write(format!("/proc/sys/net/ipv6/conf/{name}/{setting}"), value) {
            tracing::debug!(interface = name, setting, %error, "an IPv6 setting stays as it is");
        }
    }
}

async fn add_address(kernel: &Handle, ifindex: u32, prefix: IpNet) -> io::Result<()> {
    let mut request = kernel.address().add(ifindex, prefix.addr(), prefix.prefix_len()).replace();
    let message = request.message_mut();
    if prefix.addr().is_ipv6() {
        message.header.flags |= AddressHeaderFlags::Nodad;
    } else if prefix.prefix_len() >= 31 {
        // On a /31 the would-be broadcast address is one of the two hosts (RFC 3021).
        message.attributes.retain(|attribute| !matches!(attribute, AddressAttribute::Broadcast(_)));
    }
    request.execute().await.map_err(netlink::io_error)
}
