//! The handler of the `show` request. It turns the request's filter into a `Selection`, and calls the
//! submodule for the subject, which sends one row for each selected item.

mod cross_connects;
mod drops;
mod ldp;
mod lmi;
mod ports;
mod selection;

use fwd_core::model::{Id, TunnelId};

use self::selection::Selection;
use super::context::RequestContext;
use super::protocol::{Filter, Subject};
use crate::control::Refusal;

pub(super) fn answer(subject: Subject, filter: &Filter, context: &mut RequestContext) -> Result<(), Refusal> {
    let port = filter.port.as_deref().map(|name| context.port(name)).transpose()?;
    let tunnel_ports = context.call(|controller| {
        let tunnels = &controller.state.model.tunnels;
        let port_of = |id| Some(tunnels.get(id).and_then(|_| controller.present_path(id))?.port);
        (0..tunnels.id_count()).map(TunnelId::new).map(port_of).collect()
    })?;
    let selection = Selection { name: filter.name.as_deref(), only_down: filter.down, port, tunnel_ports };
    match subject {
        Subject::Pseudowires => cross_connects::show_pseudowires(&selection, context),
        Subject::Connections => cross_connects::show_connections(&selection, context),
        Subject::Ports => ports::show_ports(&selection, context),
        Subject::Tunnels => ports::show_tunnels(&selection, context),
        Subject::Lmi => lmi::show(&selection, context),
        Subject::Ldp => ldp::show(&selection, context),
        Subject::Drops => drops::show(&selection, context),
    }
}
