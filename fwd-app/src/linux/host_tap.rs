//! Creates the TAP that serves as a port's host interface, and restores what others change on it.
//!
//! Linux cannot see a port that DPDK or a socket drives. So a port with IP addresses gets a TAP of the same
//! name, MAC address and MTU. Workers punt ARP, ND and the IP packets for those addresses to it, and transmit
//! what Linux sends on it.

use std::os::fd::OwnedFd;
use std::{fs, io};

use anyhow::{Context, ensure};
use fwd_core::wire::ethernet::MacAddr;
use ipnet::IpNet;
use nix::net::if_::if_nametoindex;
use rtnetlink::packet_route::address::{AddressAttribute, AddressHeaderFlags};
use rtnetlink::{Handle, LinkUnspec};

use super::link::{Link, LinkTable};
use super::{netlink, tun};

const IPV6_MIN_MTU: u16 = 1280;
const FLAGS: libc::c_int = libc::IFF_TAP | libc::IFF_NO_PI;

/// A TAP interface, and the properties that it should have. It is deleted once this and every
/// [`descriptor`](Self::descriptor) have been dropped.
#[derive(Debug)]
pub(crate) struct HostTap {
    fd: OwnedFd,
    name: String,
    pub(crate) ifindex: u32,
    /// A new value takes effect at the next [`restore`](Self::restore).
    pub(crate) mac: MacAddr,
    mtu: u16,
    addresses: Vec<IpNet>,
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
        let fd = tun::create(name, FLAGS)?;
        let ifindex = if_nametoindex(name)?;
        let tap = Self { fd, name: name.to_owned(), ifindex, mac, mtu, addresses: addresses.to_vec() };
        tap.configure_new(&LinkTable::connect()?).await?;
        Ok(tap)
    }

    /// Returns a descriptor on which each read or write moves one Ethernet frame. It goes on working if the
    /// TAP is created again.
    pub(crate) fn descriptor(&self) -> io::Result<OwnedFd> {
        self.fd.try_clone()
    }

    /// Sets the TAP's carrier, which is on at first.
    pub(crate) fn set_carrier(&self, up: bool) -> io::Result<()> {
        tun::set_carrier(&self.fd, up)
    }

    /// Creates the TAP again if it has been deleted, and gives it back its properties, except for its
    /// administrative state. Logs what it restores, and returns the TAP as it found it.
    pub(crate) async fn restore(&mut self, links: &LinkTable) -> anyhow::Result<Link> {
        if tun::name_of(&self.fd).is_none() {
            tun::create_on(&self.fd, &self.name, FLAGS)
                .context("it was deleted, and cannot be made again")?;
            self.ifindex = if_nametoindex(self.name.as_str())?;
            tracing::warn!(interface = ?self.name, "the host interface was deleted, and is made again");
            self.configure_new(links).await?;
        }
        let link = self.find(links).await?.context("it has left the network namespace; move it back")?;
        let restored = self.configure(links, &link).await?;
        if !restored.is_empty() {
            tracing::warn!(interface = ?self.name, "restored the host interface's {}", restored.join(", "));
        }
        Ok(link)
    }

    /// Finds the TAP in this network namespace. One that has been away may come back with another index, and
    /// meanwhile another interface may have its name or its index.
    async fn find(&mut self, links: &LinkTable) -> io::Result<Option<Link>> {
        let Some(ifindex) = tun::name_of(&self.fd).and_then(|name| if_nametoindex(name.as_str()).ok()) else {
            return Ok(None);
        };
        // The port's own interface has the same MAC address, but is not a TAP.
        let is_ours = |link: &Link| link.is_tap && (ifindex == self.ifindex || link.mac == self.mac);
        let link = links.read(ifindex).await?.filter(is_ours);
        self.ifindex = if link.is_some() { ifindex } else { self.ifindex };
        Ok(link)
    }

    async fn configure_new(&self, links: &LinkTable) -> anyhow::Result<()> {
        self.configure(links, &Link { name: self.name.clone(), has_arp: true, ..Link::default() }).await?;
        let up = LinkUnspec::new_with_index(self.ifindex).up().build();
        links.set(up).await.context("Linux refuses to bring it up")
    }

    /// Sets each property that `found` lacks, and returns their names. Addresses that others have added stay.
    /// If Linux refuses one property, the others are still set before that error is returned.
    async fn configure(&self, links: &LinkTable, found: &Link) -> anyhow::Result<Vec<String>> {
        let Self { name, mac, mtu, .. } = self;
        let link = || LinkUnspec::new_with_index(self.ifindex);
        let changes = [
            (found.name != *name).then(|| (format!("name {name}"), link().name(name.clone()))),
            (found.mac != *mac).then(|| (format!("mac {mac}"), link().address(mac.0.to_vec()))),
            (found.mtu != u32::from(*mtu)).then(|| (format!("mtu {mtu}"), link().mtu((*mtu).into()))),
            (!found.has_arp).then(|| ("arp on".to_owned(), link().arp(true))),
        ];
        let mut outcomes = Vec::new();
        for (property, message) in changes.into_iter().flatten() {
            let outcome =
                links.set(message.build()).await.with_context(|| format!("Linux refuses the {property}"));
            outcomes.push(outcome.map(|()| Some(property)));
        }
        outcomes.extend(tune_ipv6(name).into_iter().map(|setting| Ok(Some(setting))));
        for &prefix in &self.addresses {
            let outcome = add_address(&links.0, self.ifindex, prefix).await.with_context(|| {
                let fix = if prefix.addr().is_ipv6() { " (is IPv6 enabled on this host?)" } else { "" };
                format!("Linux refuses the address {prefix}{fix}")
            });
            outcomes.push(outcome.map(|is_added| is_added.then(|| format!("address {prefix}"))));
        }
        outcomes.into_iter().filter_map(Result::transpose).collect()
    }
}

/// Turns off duplicate address detection, and keeps the addresses while the interface is down. Returns the
/// names of the settings that it has changed.
///
/// Neighbour solicitations are sent from the link-local address, so detection would delay every next hop by a
/// second or two. Where /proc/sys is read-only, as in a container, the settings fail and that delay remains.
fn tune_ipv6(name: &str) -> Vec<String> {
    let set = |(setting, value): (&str, &str)| {
        let path = format!("/proc/sys/net/ipv6/conf/{name}/{setting}");
        let is_changed = fs::read_to_string(&path).ok()?.trim() != value && fs::write(&path, value).is_ok();
        is_changed.then(|| setting.to_owned())
    };
    [("accept_dad", "0"), ("keep_addr_on_down", "1")].into_iter().filter_map(set).collect()
}

/// Returns false if the interface has the address already.
async fn add_address(kernel: &Handle, ifindex: u32, prefix: IpNet) -> io::Result<bool> {
    let mut request = kernel.address().add(ifindex, prefix.addr(), prefix.prefix_len());
    let message = request.message_mut();
    if prefix.addr().is_ipv6() {
        message.header.flags |= AddressHeaderFlags::Nodad;
    } else if prefix.prefix_len() >= 31 {
        // On a /31 the would-be broadcast address is one of the two hosts (RFC 3021).
        message.attributes.retain(|attribute| !matches!(attribute, AddressAttribute::Broadcast(_)));
    }
    match request.execute().await.map_err(netlink::io_error) {
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => Ok(false),
        outcome => outcome.map(|()| true),
    }
}
