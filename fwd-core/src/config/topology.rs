//! The ports and tunnels together: what must hold between them.

use std::collections::HashMap;

use super::claims::{Claims, Names};
use super::ldp::LdpDraft;
use super::neighbours::check_resolves;
use super::ports::{self, PortDraft};
use super::problem::{Checked, Quoted, Reported, attempt};
use super::section::Section;
use super::sources::{check_host_interface, claim_source};
use super::tunnels::{self, CorePorts, TunnelDraft};
use super::{Carrier, Encap, Endpoints, IpEncap, NextHop, Purpose, Role, devices};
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
        let cores = ldp_interfaces(&ldp).and_then(|_| CorePorts::find(&ports, purpose));
        tunnels
            .iter_mut()
            .filter(|tunnel| tunnel.is_routed())
            .for_each(|tunnel| tunnel.set_core_ports(cores));
        let riders = ports
            .iter()
            .enumerate()
            .rev()
            .filter_map(|(index, port)| Some((port.via()?.port, index)))
            .collect();
        let topology = Self { port_names, ports, tunnel_names, tunnels, ldp, purpose, riders };
        topology.check(lcores);
        topology
    }

    fn check(&self, lcores: Checked<&[usize]>) {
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
            attempt(|| self.check_via(port));
            attempt(|| check_tunnel_ports(port, &flows));
            attempt(|| claim_source(port, &mut sources, self.purpose));
        }
        if self.purpose == Purpose::Replay {
            return;
        }
        self.ports.iter().for_each(|port| attempt(|| check_host_interface(port, &sources)));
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

    fn check_via(&self, port: &PortDraft) -> Checked<()> {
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
        if self.purpose == Purpose::Run && via.remote_mac.is_none() {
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
