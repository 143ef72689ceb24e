//! `show`: picks what the filter asks for, and sends a row for each.

mod drops;
mod ldp;
mod lmi;
mod ports;
mod pseudowires;
mod selection;

use self::selection::Selection;
use super::protocol::{Filter, Subject};
use super::session::Session;
use crate::control::Refusal;

pub(super) fn answer(subject: Subject, filter: &Filter, session: &mut Session) -> Result<(), Refusal> {
    let port = filter.port.as_deref().map(|name| session.port(name)).transpose()?;
    let tunnels = 0..session.state.config.tunnels.len();
    let tunnel_ports =
        session.ask(|controller| tunnels.map(|index| controller.tunnel_port(index)).collect())?;
    let selection = Selection { name: filter.name.as_deref(), only_down: filter.down, port, tunnel_ports };
    match subject {
        Subject::Pseudowires => pseudowires::show(&selection, session),
        Subject::Ports => ports::show_ports(&selection, session),
        Subject::Tunnels => ports::show_tunnels(&selection, session),
        Subject::Lmi => lmi::show(&selection, session),
        Subject::Ldp => ldp::show(&selection, session),
        Subject::Drops => drops::show(&selection, session),
    }
}
