//! Checks that no two ports use the same device, socket address or Linux interface name.
//!
//! `topology` calls [`claim_source`] for every port, which records the port's device in a shared table and
//! reports a second use. It then calls [`check_host_interface`] for every port, with the finished table.
//!
//! A port's *host interface* is the Linux interface on which the kernel does ARP, ND and routing for it.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;

use super::address::{INTERFACE_NAME_RULE, is_interface_name};
use super::claims::{Claims, Owner};
use super::ports::PortDraft;
use super::problem::{Checked, Quoted};
use super::purpose::Purpose;
use super::{devargs, devices};
use crate::model::{Carrier, Device, Endpoints, InterfaceDriver, SerialLine};

/// Something that a port receives frames from, and that two ports cannot share.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Source {
    /// A DPDK device, as [`devargs::identity`] names it.
    Dpdk(String),
    Interface(String),
    /// The local address of a UDP socket.
    Socket(SocketAddr),
    /// A UDP port number that is bound on some specific address. A wildcard address cannot then bind it.
    SocketPort {
        is_ipv4: bool,
        port: u16,
    },
    Tty(PathBuf),
    /// The `HOST:PORT` on which a serial port accepts TCP connections.
    Listener(String),
    /// A `via` circuit: the index of the port that carries it, its IP addresses, and its UDP ports or GRE
    /// key.
    Via(usize, Endpoints, Carrier),
}

/// Records the source of `port` in `sources`, and reports an error if an earlier port has it. `pwfwd replay`
/// opens no devices, so it checks only `via` circuits.
pub(super) fn claim_source(port: &PortDraft, sources: &mut Claims<Source>, purpose: Purpose) -> Checked<()> {
    let Some(device) = port.device()? else { return Ok(()) };
    let (source, what) = match device {
        Device::Via(via) => (Source::Via(via.port, via.ends, via.carrier), "flow"),
        _ if purpose == Purpose::Replay => return Ok(()),
        Device::Dpdk(arguments) => (Source::Dpdk(devargs::identity(arguments)), "device"),
        Device::Interface { name, .. } => (Source::Interface(name.clone()), "interface"),
        Device::Udp { local, .. } => (Source::Socket(*local), "local address"),
        Device::Serial(serial) => match &serial.line {
            SerialLine::Tty(path) => (Source::Tty(path.clone()), "device"),
            SerialLine::Listen(address) => (Source::Listener(address.clone()), "address"),
            SerialLine::Connect(_) => return Ok(()),
        },
    };
    let claimant = port.section.to_string().into();
    let overlap = match source {
        Source::Socket(local) => claim_port_number(local, sources, &claimant),
        _ => None,
    };
    let clash = sources.claim([source], &claimant).map(|(_, owner)| owner);
    let Some(owner) = clash.or(overlap) else { return Ok(()) };
    let message = format_args!("this {what} is already used by {owner}; give each port its own");
    Err(port.section.error(devices::key_of(device), message))
}

/// Records the port number of `local` unless its address is a wildcard. Returns the owner of an earlier
/// socket with the same port number, if exactly one of the two has a wildcard address.
fn claim_port_number(local: SocketAddr, sources: &mut Claims<Source>, claimant: &Owner) -> Option<Owner> {
    let number = Source::SocketPort { is_ipv4: local.is_ipv4(), port: local.port() };
    if local.ip().is_unspecified() {
        return sources.owner(&number).cloned();
    }
    sources.claim([number], claimant);
    let any: IpAddr =
        if local.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    sources.owner(&Source::Socket((any, local.port()).into())).cloned()
}

/// Checks that a port with an `address` can have a host interface. That is the Linux interface which the PE
/// creates to hold the address, and which takes the port's name.
pub(super) fn check_host_interface(port: &PortDraft, sources: &Claims<Source>) -> Checked<()> {
    if port.addresses()?.is_empty() {
        return Ok(());
    }
    let section = &port.section;
    match port.device()? {
        Some(Device::Via(_)) => section.refuse(&["address"], "to a port with `via`")?,
        Some(Device::Interface { name, driver: InterfaceDriver::AfPacket }) if port.vlan?.is_none() => {
            let message =
                format_args!("Linux already sees {}; remove this, and use `ip address add`", Quoted(name));
            return Err(section.error("address", message));
        }
        _ => {}
    }
    let name = port.name.clone()?;
    let reason = "a port with an `address` gives its name to a Linux interface";
    section.ensure(is_interface_name(&name), "name", format_args!("{reason}; use {INTERFACE_NAME_RULE}"))?;
    let is_free = sources.owner(&Source::Interface(name)).is_none();
    section.ensure(
        is_free,
        "name",
        format_args!("{reason}, and an `interface` has this one; rename the port"),
    )
}
