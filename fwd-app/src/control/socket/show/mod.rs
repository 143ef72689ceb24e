//! `show`: picks what the filter asks for, and sends a row for each.

mod drops;
mod ldp;
mod lmi;
mod ports;
mod pseudowires;

use fwd_core::DropReason;
use fwd_core::config::Config;

use super::protocol::{Filter, Refusal, Subject};
use super::rows::Drops;
use super::session::Session;

pub(super) fn answer(subject: Subject, filter: &Filter, session: &mut Session) -> Result<(), Refusal> {
    let port = filter.port.as_deref().map(|name| session.port(name)).transpose()?;
    let tunnels = 0..session.readings.config.tunnels.len();
    let tunnel_ports =
        session.ask(|controller| tunnels.map(|index| controller.tunnel_port(index)).collect())?;
    let wanted = Wanted { name: filter.name.as_deref(), only_down: filter.down, port, tunnel_ports };
    match subject {
        Subject::Pseudowires => pseudowires::show(&wanted, session),
        Subject::Ports => ports::show_ports(&wanted, session),
        Subject::Tunnels => ports::show_tunnels(&wanted, session),
        Subject::Lmi => lmi::show(&wanted, session),
        Subject::Ldp => ldp::show(&wanted, session),
        Subject::Drops => drops::show(&wanted, session),
    }
}

struct Wanted<'a> {
    name: Option<&'a str>,
    only_down: bool,
    port: Option<usize>,
    /// By tunnel: the port that it leaves by at present.
    tunnel_ports: Vec<Option<usize>>,
}

impl Wanted<'_> {
    /// A vacant entry has none.
    fn has_name(&self, name: &str) -> bool {
        !name.is_empty() && self.name.is_none_or(|wanted| wanted == name)
    }

    fn has_state(&self, is_up: bool) -> bool {
        !(self.only_down && is_up)
    }

    /// A port that rides on the wanted one uses it too.
    fn uses_port(&self, config: &Config, port: usize) -> bool {
        let carrier = config.ports[port].via().map(|via| via.port);
        self.port.is_none_or(|wanted| wanted == port || Some(wanted) == carrier)
    }

    fn tunnel_uses_port(&self, tunnel: usize) -> bool {
        self.port.is_none() || self.port == self.tunnel_ports[tunnel]
    }

    fn ports(&self, config: &Config) -> impl Iterator<Item = usize> {
        (0..config.ports.len())
            .filter(move |&port| self.has_name(&config.ports[port].name) && self.uses_port(config, port))
    }

    fn pseudowires(&self, config: &Config) -> impl Iterator<Item = usize> {
        (0..config.pseudowires.len()).filter(move |&index| {
            let pw = &config.pseudowires[index];
            self.has_name(&pw.name) && (self.uses_port(config, pw.port) || self.tunnel_uses_port(pw.tunnel))
        })
    }
}

fn by_reason(drops: impl Iterator<Item = (DropReason, u64)>) -> Drops {
    drops.map(|(reason, count)| (reason.name().into(), count)).collect()
}
