//! A validated configuration: defaults filled in, `count` expanded, names resolved to indices.

mod lmi;
mod port;
mod pseudowire;
mod tunnel;

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;

pub use self::lmi::*;
pub use self::port::*;
pub use self::pseudowire::*;
pub use self::tunnel::*;
use crate::wire::ip;

/// The most labels in a tunnel's `labels`.
pub(crate) const MAX_TUNNEL_LABELS: usize = 8;
/// The most pseudowires in one PE, after `count` is expanded.
pub const MAX_PSEUDOWIRES: usize = 1 << 20;
/// The most ports, the most tunnels, and the most LDP neighbours.
pub(crate) const MAX_PORTS: usize = 16_384;
/// The most workers.
pub const MAX_WORKERS: usize = 64;
/// The largest `mtu` of a port, tunnel or pseudowire.
pub(crate) const MAX_MTU: u16 = 16_000;

#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Config {
    pub dataplane: Dataplane,
    pub metrics_listen: SocketAddr,
    /// `None` leaves the path to the default, which depends on the user.
    pub control_socket: Option<PathBuf>,
    pub local_labels: Vec<u32>,
    pub ldp: Option<Ldp>,
    pub ports: Vec<Port>,
    pub tunnels: Vec<Tunnel>,
    pub pseudowires: Vec<Pseudowire>,
}

impl Config {
    /// The port whose device carries the frames of `port`: itself, unless it is a `via` port.
    pub fn device_of(&self, port: usize) -> usize {
        self.ports[port].via().map_or(port, |via| via.port)
    }
}

/// What is `None` or empty here depends on the host, and is settled when the PE starts.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Dataplane {
    pub lcores: Vec<usize>,
    pub control_cpus: Vec<usize>,
    pub hugepages: Hugepages,
    pub idle: Option<Idle>,
    pub eal_args: Vec<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Hugepages {
    #[default]
    Auto,
    Required,
    Off,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Idle {
    Poll,
    Sleep,
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Ldp {
    pub router_id: Ipv4Addr,
    /// Indices into [`Config::ports`].
    pub interfaces: Vec<usize>,
    /// Router ids, each with its password file if it has one.
    pub neighbors: Vec<(Ipv4Addr, Option<PathBuf>)>,
}

/// Two addresses of one IP version.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Endpoints {
    pub local: IpAddr,
    pub remote: IpAddr,
}

impl Endpoints {
    /// Of the IP header between them.
    pub(super) fn header_len(self) -> usize {
        if self.local.is_ipv4() { ip::V4_HEADER_LEN } else { ip::V6_HEADER_LEN }
    }
}
