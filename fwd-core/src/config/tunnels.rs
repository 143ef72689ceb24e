//! An item of `tunnels`.

use super::claims::{Named, Names};
use super::ports::{self, PortDraft};
use super::problem::{Checked, Quoted};
use super::scalar::{Parsed, choice, label, whole_number};
use super::section::{Keys, Section};
use super::{Encap, IpEncap, MAX_TUNNEL_LABELS, NextHop, Role, Tunnel, address, unsupported};

pub(super) const KEYS: Keys =
    &["name", "port", "next_hop", "next_hop_mac", "mtu", "labels", "encap", "source", "destination", "peer"];

pub(super) const ENCAPS: &[(&str, Option<IpEncap>)] = &[
    ("mpls", None),
    ("mpls-udp", Some(IpEncap::MplsUdp)),
    ("mpls-gre", Some(IpEncap::MplsGre)),
    ("mpls-ip", Some(IpEncap::MplsIp)),
    ("l2tpv3", Some(IpEncap::L2tp)),
    ("l2tpv3-udp", Some(IpEncap::L2tpUdp)),
];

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
}

impl<'a> TunnelDraft<'a> {
    pub(super) fn read((mut section, name): Named<'a>, port_names: &Names, ports: &[PortDraft]) -> Self {
        unsupported::refuse(&mut section);
        let port = port_names.resolve(&section, "port").and_then(|index| {
            check_port(&section, &ports[index])?;
            Ok(index)
        });
        let ip_encap = section.or("encap", None, choice(ENCAPS));
        if ip_encap.is_ok_and(is_l2tp) {
            section.discard(&["labels"], "to an L2TPv3 tunnel");
        }
        Self {
            name,
            port,
            next_hop: next_hop(&section),
            mtu: mtu(&section, port.and_then(|index| ports[index].mtu)),
            labels: labels(&section),
            ip_encap,
            encap: ip_encap.and_then(|ip_encap| encap(&section, ip_encap)),
            section,
        }
    }

    pub(super) fn finish(&self) -> Checked<Tunnel> {
        Ok(Tunnel {
            name: self.name.clone()?,
            port: self.port?,
            next_hop: self.next_hop?,
            mtu: self.mtu?,
            labels: self.labels.clone()?,
            encap: self.encap?,
        })
    }
}

pub(super) fn is_l2tp(ip_encap: Option<IpEncap>) -> bool {
    matches!(ip_encap, Some(IpEncap::L2tp | IpEncap::L2tpUdp))
}

fn check_port(section: &Section, port: &PortDraft) -> Checked<()> {
    let is_customer = port.role == Ok(Some(Role::Customer));
    let Some(fault) = port.unfit_to_carry()?.or(is_customer.then_some("has `role: customer`")) else {
        return Ok(());
    };
    let name = port.name.clone()?;
    Err(section
        .error("port", format_args!("{} {fault}; name an Ethernet port that faces the core", Quoted(&name))))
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

fn labels(section: &Section) -> Checked<Vec<u32>> {
    let labels = section.list("labels", tunnel_label)?;
    let too_many = format_args!("has {} labels; keep to {MAX_TUNNEL_LABELS}", labels.len());
    section.ensure(labels.len() <= MAX_TUNNEL_LABELS, "labels", too_many)?;
    Ok(labels)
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
