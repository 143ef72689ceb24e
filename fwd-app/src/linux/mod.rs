//! What Linux does for the PE: a port's twin interface, neighbour resolution, routes and link state.

mod host_tap;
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
pub(crate) mod tun;
mod vlan;

pub(crate) use host_tap::{Carrier, HostTap};
pub(crate) use monitor::{Event, NetlinkMonitor};
pub(crate) use names::{name_of, replacement_of};
pub(crate) use pages::enlarge_pages;
pub(crate) use sink::Sinks;
pub(crate) use vlan::vlan_ifindex;
