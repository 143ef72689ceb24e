//! Answers `show ports` and `show tunnels` with one row for each selected port or tunnel.

use fwd_core::config::{self, Carrier, Config, Device, Encap, NextHop, SerialLine};
use fwd_core::control::Reason;
use fwd_core::wire::ethernet::MacAddr;

use super::selection::{Selection, by_reason};
use crate::api::connection::{Connection, find};
use crate::api::rows::{Port, State, Tunnel, up_or_down};
use crate::control::Controller;
use crate::control::Refusal;

pub(super) fn show_ports(selection: &Selection, connection: &mut Connection) -> Result<(), Refusal> {
    selection.name.map(|name| connection.port(name)).transpose()?;
    let state = connection.state.clone();
    let config = &*state.config;
    let ends = present(config).flat_map(|pw| [Some(pw.port), selection.tunnel_ports[pw.tunnel]]).flatten();
    let users = count_by_index(config.ports.len(), ends);
    for index in selection.ports(config).filter(|&port| selection.has_state(state.link_is_up(port))) {
        let (port, totals) = (&config.ports[index], state.dataplane.port_totals(index));
        connection.send(&Port {
            name: port.name.clone(),
            link: port.link.name().into(),
            role: port.role.name().into(),
            device: port.device.as_ref().map(|device| describe(device, config)).unwrap_or_default(),
            state: up_or_down(state.link_is_up(index)),
            pseudowires: users[index],
            rx_packets: totals.rx_packets,
            rx_bytes: totals.rx_bytes,
            tx_packets: totals.tx_packets,
            tx_bytes: totals.tx_bytes,
            control: totals.control,
            drops: by_reason(totals.drops()),
        })?;
    }
    Ok(())
}

pub(super) fn show_tunnels(selection: &Selection, connection: &mut Connection) -> Result<(), Refusal> {
    let config = connection.state.config.clone();
    let tunnels = &config.tunnels;
    selection
        .name
        .map(|name| find("tunnel", name, tunnels.iter().map(|tunnel| &*tunnel.name)))
        .transpose()?;
    let users = count_by_index(tunnels.len(), present(&config).map(|pw| pw.tunnel));
    let picked = (0..tunnels.len())
        .filter(|&index| selection.has_name(&tunnels[index].name) && selection.tunnel_uses_port(index));
    connection.call_for_each(picked, tunnel_state, |connection, index, (tunnel, fault, mac)| {
        if !selection.has_state(fault.is_none()) {
            return Ok(());
        }
        let ends = if let Encap::Ip(_, ends) = tunnel.encap { Some(ends) } else { None };
        connection.send(&Tunnel {
            name: tunnel.name.clone(),
            encap: tunnel.encap.name().into(),
            peer: tunnel.peer,
            port: (!tunnel.is_routed()).then(|| config.ports[tunnel.port].name.clone()),
            next_hop: if let NextHop::Address(address) = tunnel.next_hop { Some(address) } else { None },
            next_hop_mac: mac.map(|mac| mac.to_string()),
            labels: tunnel.labels.clone(),
            source: ends.map(|ends| ends.local),
            destination: ends.map(|ends| ends.remote),
            mtu: tunnel.mtu,
            pseudowires: users[index],
            state: State::of(fault.as_ref()),
        })
    })
}

/// Returns a tunnel with its current route filled in, the reason if it is down, and its next hop's MAC
/// address.
fn tunnel_state(controller: &Controller, index: usize) -> (config::Tunnel, Option<Reason>, Option<MacAddr>) {
    let tunnel = controller.tunnel_as_routed(index);
    let mac = match tunnel.next_hop {
        NextHop::Address(address) => controller.links.mac_of(tunnel.port, address),
        NextHop::Mac(mac) => Some(mac),
        NextHop::Routed => None,
    };
    (tunnel, controller.supervisor.tunnel_fault(index), mac)
}

/// Returns the configured pseudowires, without the indices that a reload has freed.
fn present(config: &Config) -> impl Iterator<Item = &config::Pseudowire> {
    config.pseudowires.iter().filter(|pw| !pw.is_vacant())
}

/// Returns how often each index below `len` occurs in `indices`.
fn count_by_index(len: usize, indices: impl Iterator<Item = usize>) -> Vec<usize> {
    let mut counts = vec![0; len];
    indices.for_each(|index| counts[index] += 1);
    counts
}

/// Returns the text of a port's `device` field.
fn describe(device: &Device, config: &Config) -> String {
    match device {
        Device::Dpdk(arguments) => format!("dpdk {arguments}"),
        Device::Interface { name, .. } => format!("interface {name}"),
        Device::Udp { local, remote } => format!("udp {local} to {remote}"),
        Device::Via(via) => {
            let carrier = if matches!(via.carrier, Carrier::Udp { .. }) { "udp" } else { "gre" };
            format!("{carrier} to {} via {}", via.ends.remote, config.ports[via.port].name)
        }
        Device::Serial(serial) => match &serial.line {
            SerialLine::Tty(path) => format!("serial {}", path.display()),
            SerialLine::Connect(address) => format!("serial to {address}"),
            SerialLine::Listen(address) => format!("serial at {address}"),
        },
    }
}
