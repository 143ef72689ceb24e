//! What a configuration file says, once it is validated.
//!
//! Defaults are filled in, `count` is expanded, and names are resolved to positions in the lists. A
//! [`Config`] is only a description of the file: a running PE works from the [`Model`](crate::model::Model)
//! that [`Config::model`] builds from it.

mod connection;
mod pseudowire;
mod tunnel;

use std::net::SocketAddr;
use std::path::PathBuf;

pub(crate) use self::connection::*;
pub use self::pseudowire::*;
pub use self::tunnel::*;
use crate::model::{Dataplane, Id, Ldp, Model, Port, PortId, Table, TunnelId, XcId};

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
    pub(crate) state_dir: Option<PathBuf>,
    pub(crate) connections: Vec<Connection>,
}

impl Config {
    /// Returns the index of the port whose device carries the frames of `port`. That is `port` itself, unless
    /// it is a subport.
    pub fn device_of(&self, port: usize) -> usize {
        self.ports[port].via().map_or(port, |via| via.port)
    }

    /// Builds the model of a PE that starts with this configuration.
    ///
    /// Ports and tunnels get their positions in the file as ids. So do the cross-connect, the circuit and the
    /// pseudowire of each item of `pseudowires`. The connections and their ends get the ids after those.
    pub fn model(&self) -> Model {
        let mut model = self.model_with(&self.pseudowires);
        for connection in &self.connections {
            connection.add_to(&mut model);
        }
        model
    }

    /// Builds a model with this file's ports and tunnels, and with `pseudowires` as its only cross-connects.
    #[doc(hidden)]
    pub fn model_with(&self, pseudowires: &[Pseudowire]) -> Model {
        // The reader refuses an empty name. An entry has one only where the deprecated `Reload` marks a gap.
        let ports: Table<PortId, _> =
            self.ports.iter().map(|port| (!port.name.is_empty()).then(|| port.clone())).collect();
        let tunnels: Table<TunnelId, _> =
            self.tunnels.iter().map(|tunnel| (!tunnel.name.is_empty()).then(|| tunnel.to_model())).collect();
        let present = || {
            let entry = |(index, pw): (usize, &'_ Pseudowire)| (!pw.name.is_empty()).then_some(index);
            pseudowires.iter().enumerate().map(entry)
        };
        Model {
            dataplane: self.dataplane.clone(),
            metrics_listen: self.metrics_listen,
            control_socket: self.control_socket.clone(),
            state_dir: self.state_dir.clone(),
            local_labels: self.local_labels.clone(),
            ldp: self.ldp.clone(),
            ports,
            tunnels,
            acs: present().map(|index| Some(pseudowires[index?].ac(XcId::new(index?)))).collect(),
            pws: present().map(|index| Some(pseudowires[index?].pw(XcId::new(index?)))).collect(),
            cross_connects: present()
                .map(|index| Some(pseudowires[index?].cross_connect(XcId::new(index?))))
                .collect(),
        }
    }
}
