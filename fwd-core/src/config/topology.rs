//! The ports and tunnels together: what must hold between them.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;

use ipnet::IpNet;

use super::address::{INTERFACE_NAME_RULE, is_interface_name};
use super::claims::{Claims, Names, Owner};
use super::ldp::LdpDraft;
use super::ports::{self, PortDraft};
use super::problem::{Checked, Quoted, Reported, attempt};
use super::section::Section;
use super::tunnels::{self, Cores, TunnelDraft};
use super::{
    Carrier, Device, Encap, Endpoints, InterfaceDriver, IpEncap, NextHop, Purpose, Role, SerialLine, devices,
};
use crate::wire::udp;

pub(super) struct Topology<'a> {
    pub(super) port_names: Names<'a>,
    pub(super) ports: Vec<PortDraft<'a>>,
    pub(super) tunnel_names: Names<'a>,
    pub(super) tunnels: Vec<TunnelDraft<'a>>,
    pub(super) ldp: Checked<Option<LdpDraft>>,
    pub(super) purpose: Purpose,
    /// For each port that carries `via` circuits, the first of them.
    pub(super) riders: HashMap<usize, usize>,
}

impl<'a> Topology<'a> {
    pub(super) fn read(root: &Section<'a>, lcores: Checked<&[usize]>, purpose: Purpose) -> Self {
        let (port_names, items) = Names::open(root, "ports", "port", ports::KEYS);
        let mut ports: Vec<_> =
            items.into_iter().map(|item| PortDraft::read(item, &port_names, purpose)).collect();
        let (tunnel_names, items) = Names::open(root, "tunnels", "tunnel", tunnels::KEYS);
        let ldp = LdpDraft::read(root, &port_names, &ports, purpose);
        let mut tunnels: Vec<_> =
            items.into_iter().map(|item| TunnelDraft::read(item, &port_names, &ports, &ldp)).collect();
        let of_tunnels =
            tunnels.iter().filter(|tunnel| !tunnel.is_routed()).filter_map(|tunnel| tunnel.port.ok());
        for port in of_tunnels.chain(ldp_interfaces(&ldp).unwrap_or_default().iter().copied()) {
            ports[port].role = ports[port].role.map(|_| Some(Role::Core));
        }
        let cores = ldp_interfaces(&ldp).and_then(|_| Cores::among(&ports, purpose));
        tunnels.iter_mut().filter(|tunnel| tunnel.is_routed()).for_each(|tunnel| tunnel.route(cores));
        let riders = ports
            .iter()
            .enumerate()
            .rev()
            .filter_map(|(index, port)| Some((port.via()?.port, index)))
            .collect();
        let topology = Self { port_names, ports, tunnel_names, tunnels, ldp, purpose, riders };
        topology.check(lcores, purpose);
        topology
    }

    fn check(&self, lcores: Checked<&[usize]>, purpose: Purpose) {
        let mut sources = Claims::default();
        let doubt = self.doubt_about_uses();
        let flows = self.tunnels.iter().rev().filter_map(|tunnel| match tunnel.encap {
            Ok(Encap::Ip(encap, ends)) => Some(((encap, ends), &tunnel.section)),
            _ => None,
        });
        let flows = flows.collect();
        for (index, port) in self.ports.iter().enumerate() {
            attempt(|| check_core_port(port));
            attempt(|| self.check_own_vlan(index, doubt));
            attempt(|| check_lcore(port, lcores?));
            attempt(|| check_queues(port, lcores?));
            attempt(|| self.check_via(port, purpose));
            attempt(|| check_tunnel_ports(port, &flows));
            attempt(|| claim_source(port, &mut sources, purpose));
        }
        if purpose == Purpose::Replay {
            return;
        }
        self.ports.iter().for_each(|port| attempt(|| check_twin(port, &sources)));
        for tunnel in &self.tunnels {
            attempt(|| match tunnel.next_hop? {
                NextHop::Address(address) => check_resolves(
                    &tunnel.section,
                    "next_hop",
                    &self.ports[tunnel.port?],
                    address,
                    "next_hop_mac",
                ),
                NextHop::Mac(_) | NextHop::Routed => Ok(()),
            });
        }
    }

    /// An error that may hide a tunnel, LDP or a `via` circuit on some port.
    fn doubt_about_uses(&self) -> Option<Reported> {
        let tunnel =
            self.tunnels.iter().find_map(|tunnel| tunnel.port.err()).or(ldp_interfaces(&self.ldp).err());
        tunnel.or(self.tunnel_names.incomplete).or(self.ports.iter().find_map(|port| port.device().err()))
    }

    fn check_own_vlan(&self, index: usize, doubt: Option<Reported>) -> Checked<()> {
        let port = &self.ports[index];
        if port.vlan?.is_none() || port.role? == Some(Role::Core) || self.riders.contains_key(&index) {
            return Ok(());
        }
        let fault = "is the own tag of a core port, or of one that carries `via` circuits; \
                     put a customer's VLAN on its pseudowire";
        Err(doubt.unwrap_or_else(|| port.section.error("vlan", fault)))
    }

    fn check_via(&self, port: &PortDraft, purpose: Purpose) -> Checked<()> {
        let (Some(via), Some(device)) = (port.via(), port.device()?) else { return Ok(()) };
        let (carrier, key) = (&self.ports[via.port], devices::key_of(device));
        if let Some(fault) = carrier.unfit_to_carry()? {
            let name = carrier.name.clone()?;
            let fault = format_args!(
                "`via` names {}, which {fault}; name an Ethernet port with a device",
                Quoted(&name)
            );
            return Err(port.section.error(key, fault));
        }
        if purpose == Purpose::Run && via.remote_mac.is_none() {
            check_resolves(&port.section, key, carrier, via.ends.remote, "remote_mac")?;
        }
        Ok(())
    }
}

/// On a tunnel's UDP port, a circuit would take the tunnel's packets, or send its own into the tunnel.
fn check_tunnel_ports(port: &PortDraft, tunnels: &HashMap<(IpEncap, Endpoints), &Section>) -> Checked<()> {
    let Some(via) = port.via() else { return Ok(()) };
    let Carrier::Udp { local_port, remote_port } = via.carrier else { return Ok(()) };
    for (encap, number) in [(IpEncap::MplsUdp, udp::MPLS_PORT), (IpEncap::L2tpUdp, udp::L2TP_PORT)] {
        if [local_port, remote_port].contains(&number)
            && let Some(tunnel) = tunnels.get(&(encap, via.ends))
        {
            let fault = format!("{tunnel} has UDP port {number} between these addresses");
            return Err(port.section.error("udp", format_args!("{fault}; choose another port number")));
        }
    }
    Ok(())
}

fn ldp_interfaces(ldp: &Checked<Option<LdpDraft>>) -> Checked<&[usize]> {
    match ldp {
        Ok(None) => Ok(&[]),
        Ok(Some(LdpDraft { interfaces: Ok(ports), .. })) => Ok(ports),
        Ok(Some(LdpDraft { interfaces: Err(reported), .. })) | Err(reported) => Err(*reported),
    }
}

fn check_core_port(port: &PortDraft) -> Checked<()> {
    if port.role? != Some(Role::Core) {
        return Ok(());
    }
    if let Some(fault) = port.unfit_to_carry()? {
        return Err(port.section.error("role", format_args!("cannot be `core`, as this {fault}; remove it")));
    }
    port.section.refuse(&["shape"], "to a core port")
}

fn check_lcore(port: &PortDraft, lcores: &[usize]) -> Checked<()> {
    let Some(lcore) = port.lcore? else { return Ok(()) };
    let fault =
        format_args!("CPU {lcore} has no worker; add it to `dataplane.lcores`, or name one from there");
    port.section.ensure(lcores.contains(&lcore), "lcore", fault)
}

fn check_queues(port: &PortDraft, lcores: &[usize]) -> Checked<()> {
    let queues = port.queues?;
    let misplaced = "does not apply to a `via` circuit; give it to the port that carries the circuit";
    port.section.ensure(queues == 1 || port.via().is_none(), "queues", misplaced)?;
    let fault = format_args!("needs {queues} workers; list as many CPUs in `dataplane.lcores`, or lower it");
    port.section.ensure(queues <= lcores.len().max(1), "queues", fault)
}

/// Where frames come from. Two ports cannot share one.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Source {
    Dpdk(String),
    Interface(String),
    Socket(SocketAddr),
    /// A UDP port number, by IP version, that is bound on one address. A wildcard cannot then have it.
    SocketPort(bool, u16),
    Tty(PathBuf),
    Listener(String),
    Flow(usize, Endpoints, Carrier),
}

fn claim_source(port: &PortDraft, sources: &mut Claims<Source>, purpose: Purpose) -> Checked<()> {
    let Some(device) = port.device()? else { return Ok(()) };
    let (source, what) = match device {
        Device::Via(via) => (Source::Flow(via.port, via.ends, via.carrier), "flow"),
        _ if purpose == Purpose::Replay => return Ok(()),
        Device::Dpdk(arguments) => (Source::Dpdk(super::devargs::identity(arguments)), "device"),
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
fn check_twin(port: &PortDraft, sources: &Claims<Source>) -> Checked<()> {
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

/// Whether Linux can find the MAC address of `neighbour` on `port`.
fn check_resolves(
    section: &Section,
    key: &str,
    port: &PortDraft,
    neighbour: IpAddr,
    mac_key: &str,
) -> Checked<()> {
    let mut prefixes = port.addresses()?.to_vec();
    prefixes.retain(|prefix| prefix.addr().is_ipv4() == neighbour.is_ipv4());
    if !prefixes.is_empty() {
        return check_is_neighbour(section, key, &prefixes, neighbour, mac_key);
    }
    let (name, version) = (port.name.clone()?, if neighbour.is_ipv4() { 4 } else { 6 });
    let advice = format!("give port {} an IPv{version} `address`, or use `{mac_key}`", Quoted(&name));
    if !matches!(port.device()?, Some(Device::Interface { driver: InterfaceDriver::AfPacket, .. })) {
        return Err(section.error(key, format_args!("{neighbour} cannot be resolved; {advice}")));
    }
    if let Some(vlan) = port.vlan? {
        section.warn(
            key,
            format_args!("the interface itself cannot resolve {neighbour} on VLAN {vlan}; {advice}"),
        );
    }
    Ok(())
}

fn check_is_neighbour(
    section: &Section,
    key: &str,
    prefixes: &[IpNet],
    neighbour: IpAddr,
    mac_key: &str,
) -> Checked<()> {
    let is_own = prefixes.iter().any(|prefix| prefix.addr() == neighbour);
    section.ensure(
        !is_own,
        key,
        format_args!("{neighbour} is the port's own `address`; give the neighbour's"),
    )?;
    // A host prefix, as on an unnumbered link, says nothing of who else is there.
    let may_hold =
        |prefix: &IpNet| prefix.contains(&neighbour) || prefix.prefix_len() == prefix.max_prefix_len();
    let is_link_local = matches!(neighbour, IpAddr::V6(address) if address.is_unicast_link_local());
    if !is_link_local && !prefixes.iter().any(may_hold) {
        let advice = format_args!("give an address on the link, or the router's MAC as `{mac_key}`");
        section.warn(
            key,
            format_args!("{neighbour} is outside the port's prefixes, and may never answer; {advice}"),
        );
    }
    Ok(())
}
