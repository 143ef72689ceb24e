//! Answers `show ports` and `show tunnels` with one row for each selected port or tunnel.
//!
//! A *connection* is a cross-connect between two circuits, or between two pseudowires, which are its
//! *segments*.

use fwd_core::control::Reason;
use fwd_core::model::{
    Carrier, Device, EndpointRef, Gateway, Id, IdVec, MacAddr, Model, Path, SerialLine, Side, TunnelId,
};

use super::selection::{Selection, by_reason};
use crate::api::context::{RequestContext, find};
use crate::api::rows::{Port, State, Tunnel, up_or_down};
use crate::control::{Controller, Refusal};

pub(super) fn show_ports(selection: &Selection, context: &mut RequestContext) -> Result<(), Refusal> {
    selection.name.map(|name| context.port(name)).transpose()?;
    let state = context.state.clone();
    let model = &*state.model;
    let users = count_users(model, model.ports.id_count(), |end| match end {
        EndpointRef::Ac(ac) => Some(ac.port),
        EndpointRef::Pw(pw) => selection.tunnel_ports.get(pw.tunnel).copied(),
    });
    for id in selection.ports(model).filter(|&port| selection.has_state(state.link_is_up(port))) {
        let (port, totals) = (&model.ports[id], state.tables.totals_of_port(id));
        let problems = state.own_device(id).into_iter().flat_map(|device| device.problems().0);
        context.send(&Port {
            name: port.name.clone(),
            link: port.link.name().into(),
            role: port.role.name().into(),
            device: port.device.as_ref().map(|device| describe(device, model)).unwrap_or_default(),
            state: up_or_down(state.link_is_up(id)),
            pseudowires: users[id].pseudowires,
            connections: users[id].connections,
            rx_packets: totals.rx_packets,
            rx_bytes: totals.rx_bytes,
            tx_packets: totals.tx_packets,
            tx_bytes: totals.tx_bytes,
            control: totals.control,
            drops: by_reason(totals.drops()),
            problems: problems.map(|problem| (problem.kind.code().into(), problem.text)).collect(),
        })?;
    }
    Ok(())
}

pub(super) fn show_tunnels(selection: &Selection, context: &mut RequestContext) -> Result<(), Refusal> {
    let model = context.state.model.clone();
    let tunnels = &model.tunnels;
    selection
        .name
        .map(|name| find("tunnel", name, tunnels.values().map(|tunnel| ((), &*tunnel.name))))
        .transpose()?;
    let tunnel_of = |end| if let EndpointRef::Pw(pw) = end { Some(pw.tunnel) } else { None };
    let users = count_users(&model, tunnels.id_count(), tunnel_of);
    let selected =
        tunnels.ids().filter(|&id| selection.has_name(&tunnels[id].name) && selection.tunnel_uses_port(id));
    context.call_for_each(selected, tunnel_state, |context, id, (path, mac, fault)| {
        if !selection.has_state(fault.is_none()) {
            return Ok(());
        }
        let (tunnel, port) = (&tunnels[id], path.as_ref().map(|path| &model.ports[path.port]));
        context.send(&Tunnel {
            name: tunnel.name.clone(),
            encap: tunnel.kind.name().into(),
            peer: tunnel.peer,
            port: port.map(|port| port.name.clone()),
            next_hop: if let Some(Path { gateway: Gateway::Address(address), .. }) = path {
                Some(address)
            } else {
                None
            },
            next_hop_mac: mac.map(|mac| mac.to_string()),
            labels: path.map(|path| path.labels).unwrap_or_default(),
            source: tunnel.ends.map(|ends| ends.local),
            destination: tunnel.ends.map(|ends| ends.remote),
            mtu: port.filter(|_| tunnel.is_routed()).map_or(tunnel.mtu, |port| tunnel.mtu.min(port.mtu)),
            pseudowires: users[id].pseudowires,
            connections: users[id].connections,
            state: State::of(fault.as_ref()),
        })
    })
}

/// Returns a tunnel's present path, the MAC address of its next hop, and the reason if it is down.
fn tunnel_state(
    controller: &Controller,
    tunnel: TunnelId,
) -> (Option<Path>, Option<MacAddr>, Option<Reason>) {
    let path = controller.present_path(tunnel);
    let mac = path.as_ref().and_then(|path| controller.next_hop_mac(path));
    (path, mac, controller.oam.tunnel_fault(tunnel))
}

/// How many cross-connects use one port or tunnel.
#[derive(Clone, Copy, Default)]
struct Users {
    pseudowires: usize,
    connections: usize,
}

/// Counts the users of each id below `id_count`. `used_by` returns the id that an end uses. A connection with
/// both ends on the same id counts once.
fn count_users<'a, I: Id + PartialEq>(
    model: &'a Model,
    id_count: usize,
    used_by: impl Fn(EndpointRef<'a>) -> Option<I>,
) -> IdVec<I, Users> {
    let mut users = IdVec::<I, _>::from(vec![Users::default(); id_count]);
    for (id, xc) in model.cross_connects.iter() {
        let [a, b] = model.ends_of(id.from(Side::A)).map(&used_by);
        for used in a.into_iter().chain(b.filter(|_| a != b)) {
            let Users { pseudowires, connections } = &mut users[used];
            *if xc.is_connection() { connections } else { pseudowires } += 1;
        }
    }
    users
}

/// Returns the text of a port's `device` field.
fn describe(device: &Device, model: &Model) -> String {
    match device {
        Device::Dpdk(arguments) => format!("dpdk {arguments}"),
        Device::Interface { name, .. } => format!("interface {name}"),
        Device::Udp { local, remote } => format!("udp {local} to {remote}"),
        Device::Via(via) => {
            let carrier = if matches!(via.carrier, Carrier::Udp { .. }) { "udp" } else { "gre" };
            format!("{carrier} to {} via {}", via.ends.remote, model.ports[via.parent()].name)
        }
        Device::Serial(serial) => match &serial.line {
            SerialLine::Tty(path) => format!("serial {}", path.display()),
            SerialLine::Connect(address) => format!("serial to {address}"),
            SerialLine::Listen(address) => format!("serial at {address}"),
        },
    }
}
