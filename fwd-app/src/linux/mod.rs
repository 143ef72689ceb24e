//! The services that the PE takes from Linux.
//!
//! The PE has no ARP, ND or routing of its own. Linux does those on each port's host interface, which is a
//! [`HostTap`] or an existing interface. The PE reads the results over rtnetlink: neighbours through
//! [`NetlinkMonitor`], interfaces through [`LinkTable`] and [`LinkNotifications`], and routes and addresses
//! through [`routes`].

mod host_tap;
mod link;
mod monitor;
mod names;
mod neighbour;
mod netlink;
mod pages;
pub(crate) mod routes;
mod sink;
#[cfg(test)]
pub(crate) mod testing;
#[cfg(test)]
mod tests;
mod thread;
pub(crate) mod tun;
mod vlan;

pub(crate) use host_tap::HostTap;
pub(crate) use link::{Link, LinkNotifications, LinkTable};
pub(crate) use monitor::{Event, NetlinkMonitor};
pub(crate) use names::name_of;
pub(crate) use pages::advise_hugepages;
pub(crate) use sink::Sinks;
pub(crate) use thread::NetlinkThread;
pub(crate) use vlan::vlan_ifindex;
