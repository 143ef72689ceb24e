//! Reads the ports, the tunnels and the `ldp` section, and checks the rules that concern several of them.
//!
//! The result is a [`Topology`], in which the readers of pseudowires and connections look up the ports and
//! tunnels that their items name. It holds drafts, so those readers can use the valid keys of a port that
//! has an error in another key.
//!
//! A *subport* is a port without a device, whose frames travel in UDP or GRE over the port that its `via`
//! names.

use std::collections::HashMap;
use std::net::IpAddr;

use super::claims::{Claims, Names};
use super::devices;
use super::file::{Encap, IpEncap, NextHop};
use super::ldp::{LdpDraft, check_not_own_id};
use super::neighbours::check_resolves;
use super::ports::{self, PortDraft};
use super::problem::{Checked, Quoted, Reported, attempt};
use super::purpose::Purpose;
use super::reserved::{ReservedAddresses, Scope, check_neighbour_mac, check_port_addresses};
use super::section::Section;
use super::sources::{check_host_interface, claim_source};
use super::tunnels::{self, CorePorts, ENCAPS, TunnelDraft};
use crate::model::{Carrier, Endpoints, Role};
use crate::wire::tunnel::Transport;

pub(super) struct Topology<'a> {
    pub(super) port_names: Names<'a>,
    pub(super) ports: Vec<PortDraft<'a>>,
    pub(super) tunnel_names: Names<'a>,
    pub(super) tunnels: Vec<TunnelDraft<'a>>,
    pub(super) ldp: Checked<Option<LdpDraft<'a>>>,
    pub(super) purpose: Purpose,
    /// Maps the index of each port that has subports to the index of the first of them.
    pub(super) first_subports: HashMap<usize, usize>,
}

impl<'a> Topology<'a> {
    /// `lcores` holds the CPUs of the workers, which a port may name.
    pub(super) fn read(root: &Section<'a>, lcores: Checked<&[usize]>, purpose: Purpose) -> Self {
        let (port_names, items) = Names::open(root, "ports", "port", ports::KEYS);
        let mut ports: Vec<_> =
            items.into_iter().map(|item| PortDraft::read(item, &port_names, purpose)).collect();
        let (tunnel_names, items) = Names::open(root, "tunnels", "tunnel", tunnels::KEYS);
        let ldp = LdpDraft::read(root, &port_names, &ports, purpose);
        let mut tunnels: Vec<_> =
            items.into_iter().map(|item| TunnelDraft::read(item, &port_names, &ports, &ldp)).collect();
        // A port faces the core if a static tunnel leaves by it, or if LDP sends hellos on it.
        let of_tunnels =
            tunnels.iter().filter(|tunnel| !tunnel.is_routed()).filter_map(|tunnel| tunnel.port.ok());
        for port in of_tunnels.chain(ldp_interfaces(&ldp).unwrap_or_default().iter().copied()) {
            ports[port].role = ports[port].role.map(|_| Some(Role::Core));
        }
        let cores = ldp_interfaces(&ldp).and_then(|_| CorePorts::find(&ports, purpose));
        tunnels
            .iter_mut()
            .filter(|tunnel| tunnel.is_routed())
            .for_each(|tunnel| tunnel.set_core_ports(cores));
        // Of two entries with the same key, `collect` keeps the later, so the ports are taken in reverse.
        let first_subports = ports
            .iter()
            .enumerate()
            .rev()
            .filter_map(|(index, port)| Some((port.via()?.port, index)))
            .collect();
        let topology = Self { port_names, ports, tunnel_names, tunnels, ldp, purpose, first_subports };
        topology.check(lcores);
        topology
    }

    fn check(&self, lcores: Checked<&[usize]>) {
        let mut sources = Claims::default();
        let reserved = ReservedAddresses::new(&self.ports);
        let unknown_use = self.error_hiding_a_use();
        let ip_tunnels = self.tunnels.iter().rev().filter_map(|tunnel| match tunnel.encap {
            Ok(Encap::Ip(encap, ends)) => Some(((encap, ends), &tunnel.section)),
            _ => None,
        });
        let ip_tunnels = ip_tunnels.collect();
        for (index, port) in self.ports.iter().enumerate() {
            attempt(|| check_core_port(port));
            attempt(|| self.check_own_vlan(index, unknown_use));
            attempt(|| check_lcore(port, lcores?));
            attempt(|| check_queues(port, lcores?));
            attempt(|| self.check_parent(port, &reserved));
            attempt(|| check_udp_ports(port, &ip_tunnels));
            attempt(|| claim_source(port, &mut sources, self.purpose));
        }
        if self.purpose == Purpose::Replay {
            return;
        }
        self.ports.iter().for_each(|port| attempt(|| check_host_interface(port, &sources)));
        self.ports.iter().for_each(|port| attempt(|| check_port_addresses(port)));
        for tunnel in &self.tunnels {
            attempt(|| self.check_next_hop(tunnel, &reserved));
            attempt(|| self.check_tunnel_ends(tunnel, &reserved));
            attempt(|| {
                let Some(peer) = tunnel.peer? else { return Ok(()) };
                reserved.check_remote(&tunnel.section, "peer", Scope::AllPorts, peer.into())
            });
        }
        if let Ok(Some(ldp)) = &self.ldp {
            ldp.check_addresses(&reserved);
        }
    }

    fn check_next_hop(&self, tunnel: &TunnelDraft, reserved: &ReservedAddresses) -> Checked<()> {
        match tunnel.next_hop? {
            NextHop::Address(address) => {
                let port = (tunnel.port?, &self.ports[tunnel.port?]);
                check_resolves(&tunnel.section, "next_hop", port, address, "next_hop_mac", reserved)?;
                self.check_not_router_id(&tunnel.section, "next_hop", address)
            }
            NextHop::Mac(mac) => check_neighbour_mac(&tunnel.section, "next_hop_mac", mac),
            NextHop::Routed => Ok(()),
        }
    }

    fn check_tunnel_ends(&self, tunnel: &TunnelDraft, reserved: &ReservedAddresses) -> Checked<()> {
        let Encap::Ip(_, ends) = tunnel.encap? else { return Ok(()) };
        for scope in [Scope::Port(tunnel.port?), Scope::AllPorts] {
            reserved.check_ends(&tunnel.section, ["source", "destination"], scope, ends)?;
        }
        self.check_not_router_id(&tunnel.section, "destination", ends.remote)
    }

    fn check_not_router_id(&self, section: &Section, key: &str, address: IpAddr) -> Checked<()> {
        match (&self.ldp, address) {
            (Ok(Some(ldp)), IpAddr::V4(address)) => check_not_own_id(section, key, address, ldp.router_id),
            _ => Ok(()),
        }
    }

    /// Returns an earlier error because of which some port's use by a tunnel, LDP or a subport may be
    /// unknown.
    fn error_hiding_a_use(&self) -> Option<Reported> {
        let tunnel =
            self.tunnels.iter().find_map(|tunnel| tunnel.port.err()).or(ldp_interfaces(&self.ldp).err());
        tunnel.or(self.tunnel_names.incomplete).or(self.ports.iter().find_map(|port| port.device().err()))
    }

    /// Checks that a port with a `vlan` has traffic of the PE's own to put in it. If `unknown_use` is an
    /// error, the port may have such traffic after all, so nothing more is reported.
    fn check_own_vlan(&self, index: usize, unknown_use: Option<Reported>) -> Checked<()> {
        let port = &self.ports[index];
        if port.vlan?.is_none() || port.role? == Some(Role::Core) || self.first_subports.contains_key(&index)
        {
            return Ok(());
        }
        let fault = "is the own tag of a core port, or of one that carries `via` circuits; \
                     put a customer's VLAN on its pseudowire or connection";
        Err(unknown_use.unwrap_or_else(|| port.section.error("vlan", fault)))
    }

    /// If `port` is a subport, checks that its parent can carry it and can reach its remote address.
    fn check_parent(&self, port: &PortDraft, reserved: &ReservedAddresses) -> Checked<()> {
        let (Some(via), Some(device)) = (port.via(), port.device()?) else { return Ok(()) };
        let (parent, key) = (&self.ports[via.port], devices::key_of(device));
        if let Some(fault) = parent.unfit_to_carry()? {
            let name = parent.name.clone()?;
            let fault = format_args!(
                "`via` names {}, which {fault}; name an Ethernet port with a device",
                Quoted(&name)
            );
            return Err(port.section.error(key, fault));
        }
        if self.purpose == Purpose::Replay {
            return Ok(());
        }
        let section = &port.section;
        match via.remote_mac {
            Some(mac) => check_neighbour_mac(section, key, mac)?,
            None => {
                check_resolves(section, key, (via.port, parent), via.ends.remote, "remote_mac", reserved)?
            }
        }
        // With a `remote_mac`, Linux takes no part, so a customer may use the addresses of the other ports.
        reserved.check_ends(section, [key; 2], Scope::Port(via.port), via.ends)
    }
}

/// Checks that a subport does not use the UDP port of a tunnel between the same two addresses. It would take
/// that tunnel's packets, or send its own frames into the tunnel.
fn check_udp_ports(port: &PortDraft, tunnels: &HashMap<(IpEncap, Endpoints), &Section>) -> Checked<()> {
    let Some(via) = port.via() else { return Ok(()) };
    let Carrier::Udp { local_port, remote_port } = via.carrier else { return Ok(()) };
    for encap in ENCAPS.iter().filter_map(|&(_, encap)| encap) {
        if let Some(Transport::Udp { destination: number, .. }) = encap.to_model().format().transport
            && [local_port, remote_port].contains(&number)
            && let Some(tunnel) = tunnels.get(&(encap, via.ends))
        {
            let fault = format!("{tunnel} has UDP port {number} between these addresses");
            return Err(port.section.error("udp", format_args!("{fault}; choose another port number")));
        }
    }
    Ok(())
}

/// Returns the indices of the ports on which LDP sends hellos.
fn ldp_interfaces<'a>(ldp: &'a Checked<Option<LdpDraft>>) -> Checked<&'a [usize]> {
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
