//! What Linux does for the PE: a port's twin interface, neighbour resolution, routes and link state.

mod follower;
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
mod twin;
mod vlan;

pub(crate) use follower::{Event, Follower};
pub(crate) use names::{name_of, successor_of};
pub(crate) use pages::enlarge_pages;
pub(crate) use sink::Sinks;
pub(crate) use twin::{Carrier, Twin};
pub(crate) use vlan::vlan_ifindex;
