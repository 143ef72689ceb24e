//! An item of `tunnels`.

use std::net::Ipv4Addr;

use super::claims::{Named, Names};
use super::ldp::{self, LdpDraft};
use super::ports::{self, PortDraft};
use super::problem::{Checked, Quoted};
use super::scalar::{Parsed, choice, label, whole_number, word_for};
use super::schema::Schema;
use super::section::{Keys, Section};
use super::{Encap, IpEncap, MAX_TUNNEL_LABELS, NextHop, Purpose, Role, Tunnel, address};

pub(super) const KEYS: Keys =
    &["name", "port", "next_hop", "next_hop_mac", "mtu", "labels", "encap", "source", "destination", "peer"];

const ENCAPS: &[(&str, Option<IpEncap>)] = &[
    ("mpls", None),
    ("mpls-udp", Some(IpEncap::MplsUdp)),
    ("mpls-gre", Some(IpEncap::MplsGre)),
    ("mpls-ip", Some(IpEncap::MplsIp)),
    ("l2tpv3", Some(IpEncap::L2tp)),
    ("l2tpv3-udp", Some(IpEncap::L2tpUdp)),
];

impl Encap {
    /// As the file spells it.
    pub fn name(self) -> &'static str {
        word_for(ENCAPS, if let Self::Ip(encap, _) = self { Some(encap) } else { None })
    }
}

/// A tunnel whose values may each be wrong.
pub(super) struct TunnelDraft<'a> {
    pub(super) section: Section<'a>,
    name: Checked<String>,
    pub(super) port: Checked<usize>,
    pub(super) next_hop: Checked<NextHop>,
    mtu: Checked<u16>,
    labels: Checked<Vec<u32>>,
    /// `None` for plain MPLS. It is known even where the addresses in `encap` are wrong.
    pub(super) ip_encap: Checked<Option<IpEncap>>,
    pub(super) encap: Checked<Encap>,
    pub(super) peer: Checked<Option<Ipv4Addr>>,
}

impl<'a> TunnelDraft<'a> {
    pub(super) fn read(
        (mut section, name): Named<'a>,
        port_names: &Names,
        ports: &[PortDraft],
        ldp: &Checked<Option<LdpDraft>>,
    ) -> Self {
        let ip_encap = section.or("encap", None, choice(ENCAPS));
        if ip_encap.is_ok_and(is_l2tp) {
            section.discard(&["labels"], "to an L2TPv3 tunnel");
        }
        let peer = peer(&section, ldp, ip_encap);
        let (port, next_hop, mtu) = match is_routed(&section, ip_encap) {
            // `route` settles the port and the MTU.
            Ok(true) => (peer.map(|_| 0), peer.map(|_| NextHop::Routed), peer.map(|_| 0)),
            Ok(false) => {
                let port = port_names.resolve(&section, "port");
                let port = port.and_then(|index| check_port(&section, "port", &ports[index]).map(|()| index));
                (port, next_hop(&section), mtu(&section, port.and_then(|index| ports[index].mtu)))
            }
            Err(reported) => (Err(reported), Err(reported), Err(reported)),
        };
        Self {
            name,
            port,
            next_hop,
            mtu,
            peer,
            labels: section.list_up_to(MAX_TUNNEL_LABELS, "labels", tunnel_label),
            ip_encap,
            encap: ip_encap.and_then(|ip_encap| encap(&section, ip_encap)),
            section,
        }
    }

    pub(super) fn is_routed(&self) -> bool {
        self.next_hop == Ok(NextHop::Routed)
    }

    /// Gives a routed tunnel the ports that it may take.
    pub(super) fn route(&mut self, cores: Checked<Option<Cores>>) {
        let no_way = "alone needs a core port that Linux can route through; name one in `ldp.interfaces`";
        let cores = cores.and_then(|cores| cores.ok_or_else(|| self.section.error("peer", no_way)));
        self.port = cores.map(|cores| cores.first);
        self.mtu = mtu(&self.section, cores.map(|cores| cores.largest_mtu));
    }

    pub(super) fn finish(&self) -> Checked<Tunnel> {
        Ok(Tunnel {
            name: self.name.clone()?,
            port: self.port?,
            next_hop: self.next_hop?,
            mtu: self.mtu?,
            labels: self.labels.clone()?,
            encap: self.encap?,
            peer: self.peer?,
        })
    }
}

/// The core ports that Linux can route through.
#[derive(Clone, Copy)]
pub(super) struct Cores {
    first: usize,
    largest_mtu: u16,
}

impl Cores {
    pub(super) fn among(ports: &[PortDraft], purpose: Purpose) -> Checked<Option<Self>> {
        let mut cores: Option<Self> = None;
        for (index, port) in ports.iter().enumerate() {
            if port.role? == Some(Role::Core) && (purpose == Purpose::Replay || ldp::reaches_linux(port)?) {
                let cores = cores.get_or_insert(Self { first: index, largest_mtu: 0 });
                cores.largest_mtu = cores.largest_mtu.max(port.mtu?);
            }
        }
        Ok(cores)
    }
}

fn peer(
    section: &Section,
    ldp: &Checked<Option<LdpDraft>>,
    ip_encap: Checked<Option<IpEncap>>,
) -> Checked<Option<Ipv4Addr>> {
    let Some(peer) = section.optional("peer", ldp::router_id)? else { return Ok(None) };
    section.ensure(!ip_encap.is_ok_and(is_l2tp), "peer", "does not apply to an L2TPv3 tunnel; remove it")?;
    match ldp.as_ref().map_err(|&reported| reported)? {
        Some(ldp) => ldp::check_foreign(section, "peer", peer, ldp.router_id).map(|()| Some(peer)),
        None => Err(section.error("peer", "needs LDP; add `ldp: {router_id: ADDRESS}` at the top level")),
    }
}

/// Whether the tunnel has a `peer`, and none of the keys that say how to get there.
fn is_routed(section: &Section, ip_encap: Checked<Option<IpEncap>>) -> Checked<bool> {
    let is_static = ["port", "next_hop", "next_hop_mac", "labels"].iter().any(|key| section.has(key));
    Ok(!is_static && section.given("peer")? && ip_encap?.is_none())
}

pub(super) fn is_l2tp(ip_encap: Option<IpEncap>) -> bool {
    matches!(ip_encap, Some(IpEncap::L2tp | IpEncap::L2tpUdp))
}

pub(super) fn check_port(section: &Section, key: &str, port: &PortDraft) -> Checked<()> {
    let is_customer = port.role == Ok(Some(Role::Customer));
    let Some(fault) = port.unfit_to_carry()?.or(is_customer.then_some("has `role: customer`")) else {
        return Ok(());
    };
    let name = port.name.clone()?;
    Err(section
        .error(key, format_args!("{} {fault}; name an Ethernet port that faces the core", Quoted(&name))))
}

fn next_hop(section: &Section) -> Checked<NextHop> {
    if section.one_of(&["next_hop", "next_hop_mac"])? == Some("next_hop_mac") {
        return section.required("next_hop_mac", "a MAC address", address::mac).map(NextHop::Mac);
    }
    section
        .required("next_hop", "the next router's IP address, or `next_hop_mac`", address::host)
        .map(NextHop::Address)
}

fn mtu(section: &Section, port_mtu: Checked<u16>) -> Checked<u16> {
    let (mtu, port_mtu) = (section.optional("mtu", ports::mtu)?, port_mtu?);
    let mtu = mtu.unwrap_or(port_mtu);
    let too_large =
        format_args!("{mtu} is above the port's mtu of {port_mtu}; lower it, or raise the port's");
    section.ensure(mtu <= port_mtu, "mtu", too_large)?;
    Ok(mtu)
}

fn tunnel_label(text: &str) -> Parsed<u32> {
    match whole_number(text) {
        Some(explicit_null @ (0 | 2)) => Ok(explicit_null as u32),
        Some(3) => Err("is implicit null, a reserved label that is never sent; leave it out".into()),
        _ => label(text),
    }
}

fn encap(section: &Section, ip_encap: Option<IpEncap>) -> Checked<Encap> {
    match ip_encap {
        Some(ip_encap) => Ok(Encap::Ip(ip_encap, address::endpoints(section, "source", "destination")?)),
        None => {
            section.refuse(&["source", "destination"], "unless `encap` is one over IP").map(|()| Encap::Mpls)
        }
    }
}

pub(super) fn schema() -> Schema {
    Schema::mapping(KEYS).with("labels", Schema::Values).with("encap", Schema::choice(ENCAPS))
}
