//! Decides which ports, tunnels and pseudowires a `show` request lists, from its name, `--down` and `--port`.

use fwd_core::DropReason;
use fwd_core::config::Config;

use crate::api::rows::Drops;

/// The filter of a `show` request, with its port's name resolved to an index.
pub(super) struct Selection<'a> {
    pub(super) name: Option<&'a str>,
    pub(super) only_down: bool,
    pub(super) port: Option<usize>,
    /// The port by which each tunnel leaves at present, indexed by tunnel. It is `None` without a route.
    pub(super) tunnel_ports: Vec<Option<usize>>,
}

impl Selection<'_> {
    /// Returns whether an item with this name is selected. An index that a reload has freed has an empty
    /// name, and never is.
    pub(super) fn has_name(&self, name: &str) -> bool {
        !name.is_empty() && self.name.is_none_or(|selection| selection == name)
    }

    /// Returns whether an item in this state is selected.
    pub(super) fn has_state(&self, is_up: bool) -> bool {
        !(self.only_down && is_up)
    }

    /// Returns whether `port` is the selected port, or is a `via` port that is carried over it.
    pub(super) fn uses_port(&self, config: &Config, port: usize) -> bool {
        let carrier = config.ports[port].via().map(|via| via.port);
        self.port.is_none_or(|selection| selection == port || Some(selection) == carrier)
    }

    pub(super) fn tunnel_uses_port(&self, tunnel: usize) -> bool {
        self.port.is_none() || self.port == self.tunnel_ports[tunnel]
    }

    /// Returns the indices of the ports that match the name and the port. The caller checks their state.
    pub(super) fn ports(&self, config: &Config) -> impl Iterator<Item = usize> {
        (0..config.ports.len())
            .filter(move |&port| self.has_name(&config.ports[port].name) && self.uses_port(config, port))
    }

    /// Returns the indices of the pseudowires that match the name, and whose circuit or tunnel uses the port.
    pub(super) fn pseudowires(&self, config: &Config) -> impl Iterator<Item = usize> {
        (0..config.pseudowires.len()).filter(move |&index| {
            let pw = &config.pseudowires[index];
            self.has_name(&pw.name) && (self.uses_port(config, pw.port) || self.tunnel_uses_port(pw.tunnel))
        })
    }
}

/// Converts drop counts to the form that rows have.
pub(super) fn by_reason(drops: impl Iterator<Item = (DropReason, u64)>) -> Drops {
    drops.map(|(reason, count)| (reason.name().into(), count)).collect()
}
