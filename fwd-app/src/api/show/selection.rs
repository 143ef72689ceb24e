//! The filter of a `show` request.

use fwd_core::DropReason;
use fwd_core::config::Config;

use crate::api::rows::Drops;

pub(super) struct Selection<'a> {
    pub(super) name: Option<&'a str>,
    pub(super) only_down: bool,
    pub(super) port: Option<usize>,
    /// By tunnel: the port that it leaves by at present.
    pub(super) tunnel_ports: Vec<Option<usize>>,
}

impl Selection<'_> {
    /// A vacant entry has none.
    pub(super) fn has_name(&self, name: &str) -> bool {
        !name.is_empty() && self.name.is_none_or(|selection| selection == name)
    }

    pub(super) fn has_state(&self, is_up: bool) -> bool {
        !(self.only_down && is_up)
    }

    /// A port that rides on the wanted one uses it too.
    pub(super) fn uses_port(&self, config: &Config, port: usize) -> bool {
        let carrier = config.ports[port].via().map(|via| via.port);
        self.port.is_none_or(|selection| selection == port || Some(selection) == carrier)
    }

    pub(super) fn tunnel_uses_port(&self, tunnel: usize) -> bool {
        self.port.is_none() || self.port == self.tunnel_ports[tunnel]
    }

    pub(super) fn ports(&self, config: &Config) -> impl Iterator<Item = usize> {
        (0..config.ports.len())
            .filter(move |&port| self.has_name(&config.ports[port].name) && self.uses_port(config, port))
    }

    pub(super) fn pseudowires(&self, config: &Config) -> impl Iterator<Item = usize> {
        (0..config.pseudowires.len()).filter(move |&index| {
            let pw = &config.pseudowires[index];
            self.has_name(&pw.name) && (self.uses_port(config, pw.port) || self.tunnel_uses_port(pw.tunnel))
        })
    }
}

pub(super) fn by_reason(drops: impl Iterator<Item = (DropReason, u64)>) -> Drops {
    drops.map(|(reason, count)| (reason.name().into(), count)).collect()
}
