//! What a running PE consists of: ports, tunnels, endpoints, and the cross-connects that join them.
//!
//! The terms are those of RFC 3985 §4.2. An [`Endpoint`] is an attachment circuit ([`Ac`]) or a pseudowire
//! ([`Pw`]), and a [`CrossConnect`] forwards between two endpoints:
//!
//! | End `a` | End `b` | In the configuration file |
//! |---|---|---|
//! | Circuit | Pseudowire | An item of `pseudowires` |
//! | Circuit | Circuit | An item of `connections`: local switching |
//! | Pseudowire | Pseudowire | An item of `connections`: stitching (RFC 6073) |
//!
//! A [`Model`] is plain data, and this module imports no other module of the crate. `Config::model` builds
//! one from a configuration file. What the PE learns while it runs, such as labels from LDP and routes from
//! Linux, is never written into the model.

mod ac;
mod address;
mod cross_connect;
mod id;
mod lmi;
mod port;
mod pw;
mod settings;
mod table;
mod tunnel;

use std::net::SocketAddr;
use std::path::PathBuf;

pub use self::ac::*;
pub use self::address::*;
pub use self::cross_connect::*;
pub use self::id::*;
pub use self::lmi::*;
pub use self::port::*;
pub use self::pw::*;
pub use self::settings::*;
pub use self::table::*;
pub use self::tunnel::*;

/// The most cross-connects in one PE: its pseudowires and connections together, after `count` is expanded.
pub const MAX_PSEUDOWIRES: usize = 1 << 20;
/// The most ports in one PE. Tunnels and LDP neighbours have the same limit.
pub(crate) const MAX_PORTS: usize = 16_384;
/// The most workers in one PE.
pub const MAX_WORKERS: usize = 64;
/// The largest `mtu` of a port, tunnel or cross-connect.
pub(crate) const MAX_MTU: u16 = 16_000;

/// Everything that one PE is set up to do. An entry keeps its id for as long as reloads keep its name.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Model {
    pub dataplane: Dataplane,
    pub metrics_listen: SocketAddr,
    /// `None` leaves the path to the default, which depends on the user.
    pub control_socket: Option<PathBuf>,
    /// The folder for what must survive a restart. `None` leaves it to the default.
    pub state_dir: Option<PathBuf>,
    /// Tunnel labels that end at this PE and are popped on arrival, in ascending order.
    pub local_labels: Vec<u32>,
    pub ldp: Option<Ldp>,
    pub ports: Table<PortId, Port>,
    pub tunnels: Table<TunnelId, Tunnel>,
    pub acs: Table<AcId, Ac>,
    pub pws: Table<PwId, Pw>,
    pub cross_connects: Table<XcId, CrossConnect>,
}

/// The settings of an [`Endpoint`], borrowed from the model.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum EndpointRef<'a> {
    Ac(&'a Ac),
    Pw(&'a Pw),
}

impl Model {
    /// Returns the port whose device carries the frames of `port`. That is `port` itself, unless it is a
    /// subport.
    pub fn device_of(&self, port: PortId) -> PortId {
        self.ports[port].parent().unwrap_or(port)
    }

    pub fn endpoint(&self, endpoint: Endpoint) -> EndpointRef<'_> {
        match endpoint {
            Endpoint::Ac(ac) => EndpointRef::Ac(&self.acs[ac]),
            Endpoint::Pw(pw) => EndpointRef::Pw(&self.pws[pw]),
        }
    }

    /// Returns the endpoint that receives the frames of `direction`, and then the one that transmits them.
    pub fn ends_of(&self, direction: DirectionId) -> [EndpointRef<'_>; 2] {
        let cross_connect = &self.cross_connects[direction.xc];
        [direction.from, direction.from.opposite()].map(|side| self.endpoint(cross_connect.end(side)))
    }

    /// Returns both directions of every cross-connect.
    pub fn directions(&self) -> impl Iterator<Item = DirectionId> {
        self.cross_connects.ids().flat_map(XcId::directions)
    }

    /// Returns the cross-connect that the pseudowire `pw` is an end of.
    pub fn cross_connect_of(&self, pw: PwId) -> &CrossConnect {
        &self.cross_connects[self.pws[pw].inbound.xc]
    }

    /// Returns the endpoint at the other end of the cross-connect that `pw` is an end of.
    pub fn opposite_of(&self, pw: PwId) -> Endpoint {
        self.cross_connect_of(pw).end(self.pws[pw].inbound.from.opposite())
    }

    /// Returns the port on which the control messages of `pw` are counted.
    pub fn core_port_of(&self, pw: PwId) -> PortId {
        self.tunnels[self.pws[pw].tunnel].home_port
    }
}
