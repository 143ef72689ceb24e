//! The handler of the `show` request. It turns the request's filter into a `Selection`, and calls the
//! submodule for the subject, which sends one row for each selected item.

mod drops;
mod ldp;
mod lmi;
mod ports;
mod pseudowires;
mod selection;

use self::selection::Selection;
use super::connection::Connection;
use super::protocol::{Filter, Subject};
use crate::control::Refusal;

pub(super) fn answer(subject: Subject, filter: &Filter, connection: &mut Connection) -> Result<(), Refusal> {
    let port = filter.port.as_deref().map(|name| connection.port(name)).transpose()?;
    let tunnels = 0..connection.state.config.tunnels.len();
    let tunnel_ports =
        connection.call(|controller| tunnels.map(|index| controller.tunnel_port(index)).collect())?;
    let selection = Selection { name: filter.name.as_deref(), only_down: filter.down, port, tunnel_ports };
    match subject {
        Subject::Pseudowires => pseudowires::show(&selection, connection),
        Subject::Ports => ports::show_ports(&selection, connection),
        Subject::Tunnels => ports::show_tunnels(&selection, connection),
        Subject::Lmi => lmi::show(&selection, connection),
        Subject::Ldp => ldp::show(&selection, connection),
        Subject::Drops => drops::show(&selection, connection),
    }
}
