//! The devices, addresses and interface names that only one port may have.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;

use super::address::{INTERFACE_NAME_RULE, is_interface_name};
use super::claims::{Claims, Owner};
use super::ports::PortDraft;
use super::problem::{Checked, Quoted};
use super::{Carrier, Device, Endpoints, InterfaceDriver, Purpose, SerialLine, devargs, devices};

/// Where frames come from. Two ports cannot share one.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum Source {
    Dpdk(String),
    Interface(String),
    Socket(SocketAddr),
    /// A UDP port number, by IP version, that is bound on one address. A wildcard cannot then have it.
    SocketPort(bool, u16),
    Tty(PathBuf),
    Listener(String),
    Flow(usize, Endpoints, Carrier),
}

pub(super) fn claim_source(port: &PortDraft, sources: &mut Claims<Source>, purpose: Purpose) -> Checked<()> {
    let Some(device) = port.device()? else { return Ok(()) };
    let (source, what) = match device {
        Device::Via(via) => (Source::Flow(via.port, via.ends, via.carrier), "flow"),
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
    let fault = format_args!("this {what} is already used by {owner}; give each port its own");
    Err(port.section.error(devices::key_of(device), fault))
}

/// The owner of a socket that overlaps `local`, where one of the two is a wildcard.
fn claim_port_number(local: SocketAddr, sources: &mut Claims<Source>, claimant: &Owner) -> Option<Owner> {
    let number = Source::SocketPort(local.is_ipv4(), local.port());
    if local.ip().is_unspecified() {
        return sources.owner(&number).cloned();
    }
    sources.claim([number], claimant);
    let any: IpAddr =
        if local.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    sources.owner(&Source::Socket((any, local.port()).into())).cloned()
}

/// A port with an `address` gets a Linux interface of its own name.
pub(super) fn check_twin(port: &PortDraft, sources: &Claims<Source>) -> Checked<()> {
    if port.addresses()?.is_empty() {
        return Ok(());
    }
    let section = &port.section;
    match port.device()? {
        Some(Device::Via(_)) => section.refuse(&["address"], "to a port with `via`")?,
        Some(Device::Interface { name, driver: InterfaceDriver::AfPacket }) if port.vlan?.is_none() => {
            let fault =
                format_args!("Linux already sees {}; remove this, and use `ip address add`", Quoted(name));
            return Err(section.error("address", fault));
        }
        _ => {}
    }
    let name = port.name.clone()?;
    let twin = "a port with an `address` gives its name to a Linux interface";
    section.ensure(is_interface_name(&name), "name", format_args!("{twin}; use {INTERFACE_NAME_RULE}"))?;
    let is_free = sources.owner(&Source::Interface(name)).is_none();
    section.ensure(is_free, "name", format_args!("{twin}, and an `interface` has this one; rename the port"))
}
