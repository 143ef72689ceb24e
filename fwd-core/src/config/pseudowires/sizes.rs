//! Whether a pseudowire's largest frame fits its tunnel, its port and its contract.

use super::Context;
use crate::config::ports::PortDraft;
use crate::config::problem::{Checked, Quoted, attempt};
use crate::config::scalar::number;
use crate::config::section::Section;
use crate::config::topology::Topology;
use crate::config::{Binding, Carrier, CircuitId, Link, MAX_MTU, Pseudowire, Tunnel};
use crate::payload::CircuitKeys;
use crate::wire::ethernet::{HEADER_LEN, TAG_LEN};
use crate::wire::mpls;

/// A cell in a pseudowire: without its HEC.
pub(super) const CELL_LEN: u16 = 52;

pub(super) fn mtu(context: Context, max_cells: Checked<u16>) -> Checked<u16> {
    let (mtu, spec) = (context.section.optional("mtu", number(1..=MAX_MTU))?, context.spec?);
    let cells_len = if spec.circuit_keys == CircuitKeys::Cells { max_cells? * CELL_LEN } else { 0 };
    let mtu = mtu.unwrap_or(spec.default_mtu.max(cells_len));
    let fault = format_args!("{mtu} cannot hold `max_cells` cells, which take {cells_len} octets; raise it");
    context.section.ensure(cells_len <= mtu, "mtu", fault)?;
    Ok(mtu)
}

pub(super) fn check(section: &Section, pseudowire: &Pseudowire, topology: &Topology) {
    let port = &topology.ports[pseudowire.port];
    attempt(|| check_tunnel(section, pseudowire, port, &topology.tunnels[pseudowire.tunnel].finish()?));
    attempt(|| check_port(section, pseudowire, port));
    attempt(|| check_carrier(section, pseudowire, port, topology));
    check_buckets(section, pseudowire);
}

fn largest_payload(pseudowire: &Pseudowire) -> usize {
    let (spec, mtu) = (pseudowire.pw_type.spec(), usize::from(pseudowire.mtu));
    match (spec.link, spec.circuit_keys) {
        (_, CircuitKeys::Cells) => usize::from(pseudowire.max_cells * CELL_LEN),
        (Link::Ethernet, CircuitKeys::Vlan) => mtu + HEADER_LEN + TAG_LEN,
        (Link::Ethernet, _) => mtu + HEADER_LEN,
        _ => mtu,
    }
}

/// The largest frame as the customer sends it.
fn largest_frame(pseudowire: &Pseudowire, port: &PortDraft) -> Checked<usize> {
    const PPP_ADDRESS_AND_CONTROL_LEN: usize = 2;
    let mtu = usize::from(pseudowire.mtu);
    Ok(match (port.link?, pseudowire.circuit) {
        (Link::Atm, _) => usize::from(CELL_LEN) + 1,
        (Link::Ppp, _) => mtu + PPP_ADDRESS_AND_CONTROL_LEN,
        (_, CircuitId::Dlci(_)) => mtu + port.address_length?.octets(),
        (_, CircuitId::Vlan(_)) => mtu + HEADER_LEN + TAG_LEN,
        (_, CircuitId::QinQ { .. }) => mtu + HEADER_LEN + 2 * TAG_LEN,
        (Link::Ethernet, _) => mtu + HEADER_LEN,
        _ => mtu,
    })
}

fn check_tunnel(
    section: &Section,
    pseudowire: &Pseudowire,
    port: &PortDraft,
    tunnel: &Tunnel,
) -> Checked<()> {
    let (name, mtu) = (Quoted(&tunnel.name), usize::from(tunnel.mtu));
    let overhead = pseudowire.overhead(tunnel) + if tunnel.is_routed() { mpls::ENTRY_LEN } else { 0 };
    let no_room =
        format_args!("headers of {overhead} octets leave no payload in the mtu of {name}, {mtu}; raise that");
    section.ensure(overhead < mtu, "tunnel", no_room)?;
    let carried_address = match (&pseudowire.binding, pseudowire.circuit) {
        (Binding::L2tp(_), CircuitId::Dlci(_)) => port.address_length?.octets(),
        _ => 0,
    };
    let (spec, needed) =
        (pseudowire.pw_type.spec(), overhead + carried_address + largest_payload(pseudowire));
    if needed <= mtu || pseudowire.fragmentation {
        return Ok(());
    }
    let fault = format!("need an MTU of {needed}, and tunnel {name} has {mtu}; raise the core's `mtu`");
    if spec.circuit_keys == CircuitKeys::Cells {
        let (cells, fitting) = (pseudowire.max_cells, (mtu - overhead) / usize::from(CELL_LEN));
        return Err(section.error("max_cells", format_args!("{cells} cells {fault}, or keep to {fitting}")));
    }
    let lower = usize::from(pseudowire.mtu).saturating_sub(needed - mtu);
    section.warn(
        "mtu",
        format_args!("the largest frames will be dropped: they {fault}, or lower this to {lower}"),
    );
    Ok(())
}

fn check_port(section: &Section, pseudowire: &Pseudowire, port: &PortDraft) -> Checked<()> {
    let (mtu, port_mtu) = (pseudowire.mtu, port.mtu?);
    if port.link? == Link::Ethernet && mtu > port_mtu {
        section.warn(
            "mtu",
            format_args!("{mtu} is above the port's mtu of {port_mtu}; raise the port's, or lower this"),
        );
    }
    Ok(())
}

fn check_carrier(
    section: &Section,
    pseudowire: &Pseudowire,
    port: &PortDraft,
    topology: &Topology,
) -> Checked<()> {
    let Some(via) = port.via() else { return Ok(()) };
    let carrier_header = if via.carrier == (Carrier::Gre { key: None }) { 4 } else { 8 };
    let needed = via.ends.header_len() + carrier_header + largest_frame(pseudowire, port)?;
    let carrier = &topology.ports[via.port];
    let mtu = carrier.mtu?;
    if needed > mtu.into() {
        let name = carrier.name.clone()?;
        let fault = format_args!("they need an MTU of {needed}, and `via` port {} has {mtu}", Quoted(&name));
        section.warn(
            "mtu",
            format_args!("the largest frames will be dropped: {fault}; raise that, or lower this"),
        );
    }
    Ok(())
}

fn check_buckets(section: &Section, pseudowire: &Pseudowire) {
    let Some(contract) = pseudowire.police else { return };
    let frame = 8 * largest_payload(pseudowire) as u64;
    for (key, rate, burst) in [("bc", contract.cir, contract.bc), ("be", contract.eir, contract.be)] {
        if burst < frame && (rate > 0 || burst > 0) {
            let fault =
                format_args!("`{key}` of {burst} bits cannot hold the largest frame, of {frame} bits");
            section.warn("police", format_args!("{fault}; raise it, or lower `mtu`"));
        }
    }
    if contract.cir == 0 && contract.eir == 0 {
        section.warn("police", "`cir` and `eir` are both 0, so all frames will be dropped; raise one");
    }
}
