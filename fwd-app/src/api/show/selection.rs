//! Decides which ports, tunnels and cross-connects a `show` request lists, from its name, `--down` and
//! `--port`.
//!
//! [`crate::ports`] defines *subport*.

use fwd_core::DropReason;
use fwd_core::model::{EndpointRef, Model, PortId, Side, Table, TunnelId, XcId};

use crate::api::rows::Drops;

/// The filter of a `show` request, with its port's name resolved to an id.
pub(super) struct Selection<'a> {
    pub(super) name: Option<&'a str>,
    pub(super) only_down: bool,
    pub(super) port: Option<PortId>,
    /// The port by which each tunnel leaves at present. A tunnel without a route has no entry.
    pub(super) tunnel_ports: Table<TunnelId, PortId>,
}

impl Selection<'_> {
    /// Returns whether an item with this name is selected.
    pub(super) fn has_name(&self, name: &str) -> bool {
        self.name.is_none_or(|selection| selection == name)
    }

    /// Returns whether an item in this state is selected.
    pub(super) fn has_state(&self, is_up: bool) -> bool {
        !(self.only_down && is_up)
    }

    /// Returns whether `port` is the selected port, or one of its subports.
    fn uses_port(&self, model: &Model, port: PortId) -> bool {
        self.port.is_none_or(|selection| selection == port || selection == model.device_of(port))
    }

    pub(super) fn tunnel_uses_port(&self, tunnel: TunnelId) -> bool {
        self.port.is_none() || self.port.as_ref() == self.tunnel_ports.get(tunnel)
    }

    /// Returns the ports that match the name and the port. The caller checks their state.
    pub(super) fn ports(&self, model: &Model) -> impl Iterator<Item = PortId> {
        model
            .ports
            .ids()
            .filter(move |&port| self.has_name(&model.ports[port].name) && self.uses_port(model, port))
    }

    /// Returns the pseudowires and connections that match the name, and of which either end uses the port.
    pub(super) fn cross_connects(&self, model: &Model) -> impl Iterator<Item = XcId> {
        let uses_port = move |end| match end {
            EndpointRef::Ac(ac) => self.uses_port(model, ac.port),
            EndpointRef::Pw(pw) => self.tunnel_uses_port(pw.tunnel),
        };
        model.cross_connects.ids().filter(move |&xc| {
            self.has_name(&model.cross_connects[xc].name)
                && model.ends_of(xc.from(Side::A)).into_iter().any(uses_port)
        })
    }
}

/// Converts drop counts to the form that rows have.
pub(super) fn by_reason(drops: impl Iterator<Item = (DropReason, u64)>) -> Drops {
    drops.map(|(reason, count)| (reason.name().into(), count)).collect()
}
