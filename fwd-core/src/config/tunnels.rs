//! Reads one item of the `tunnels` list into a [`TunnelDraft`].
//!
//! A *static* tunnel names its port and next hop. A *routed* tunnel gives only a `peer`, and takes its path
//! from Linux's routes and its label from LDP at run time. It may leave by any core port, so `topology`
//! completes it with [`TunnelDraft::set_core_ports`] once every port's role is known.

use std::net::Ipv4Addr;

use super::address;
use super::claims::{Named, Names};
use super::file::{Encap, IpEncap, NextHop, Tunnel};
use super::ldp::{self, LdpDraft};
use super::ports::{self, PortDraft};
use super::problem::Checked;
use super::purpose::Purpose;
use super::scalar::{Parsed, choice, label, whole_number, word_for};
use super::schema::Schema;
use super::section::{Keys, Section};
use crate::model::{MAX_TUNNEL_LABELS, Role, TunnelType};
use crate::wire::mpls;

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

impl Encap {
    /// Returns the word that stands for this value in the configuration file.
    pub fn name(self) -> &'static str {
        word_for(ENCAPS, if let Self::Ip(encap, _) = self { Some(encap) } else { None })
    }
}

impl TunnelType {
    /// Returns the value of `encap` that stands for this type in the configuration file.
    pub fn name(self) -> &'static str {
        let is_this = |encap: Option<IpEncap>| encap.map_or(Self::Mpls, IpEncap::to_model) == self;
        ENCAPS.iter().find(|&&(_, encap)| is_this(encap)).map_or("", |&(word, _)| word)
    }
}

/// A tunnel as it was read. Each field is valid or invalid by itself, so that an error in one key does not
/// stop the checks that need only the others.
pub(super) struct TunnelDraft<'a> {
    pub(super) section: Section<'a>,
    name: Checked<String>,
    pub(super) port: Checked<usize>,
    pub(super) next_hop: Checked<NextHop>,
    mtu: Checked<u16>,
    labels: Checked<Vec<u32>>,
    /// The kind of IP encapsulation, or `None` for plain MPLS. Unlike `encap`, it is valid even when the
    /// tunnel's addresses are wrong.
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
            // The port and the MTU are placeholders, which `set_core_ports` replaces.
            Ok(true) => (peer.map(|_| 0), peer.map(|_| NextHop::Routed), peer.map(|_| 0)),
            Ok(false) => {
                let port = port_names.resolve(&section, "port");
                let port =
                    port.and_then(|index| ports[index].check_can_face_core(&section, "port").map(|()| index));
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

    /// Completes a routed tunnel. Its control traffic is counted on the first core port, and its MTU is at
    /// most the largest of the core ports' MTUs.
    pub(super) fn set_core_ports(&mut self, core_ports: Checked<Option<CorePorts>>) {
        let message = "alone needs a core port that Linux can route through; name one in `ldp.interfaces`";
        let core_ports =
            core_ports.and_then(|core_ports| core_ports.ok_or_else(|| self.section.error("peer", message)));
        self.port = core_ports.map(|core_ports| core_ports.first);
        self.mtu = mtu(&self.section, core_ports.map(|core_ports| core_ports.largest_mtu));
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

/// A summary of the core ports that Linux can route through, which are those that a routed tunnel may use.
#[derive(Clone, Copy)]
pub(super) struct CorePorts {
    /// The index of the first such port.
    first: usize,
    largest_mtu: u16,
}

impl CorePorts {
    /// Summarises the usable core ports among `ports`. Returns `None` if there are none.
    pub(super) fn find(ports: &[PortDraft], purpose: Purpose) -> Checked<Option<Self>> {
        let mut core_ports: Option<Self> = None;
        for (index, port) in ports.iter().enumerate() {
            if port.role? == Some(Role::Core) && (purpose == Purpose::Replay || port.reaches_linux()?) {
                let core_ports = core_ports.get_or_insert(Self { first: index, largest_mtu: 0 });
                core_ports.largest_mtu = core_ports.largest_mtu.max(port.mtu?);
            }
        }
        Ok(core_ports)
    }
}

/// Reads `peer`, the far PE's LDP router id, which needs an `ldp` section and an MPLS tunnel.
fn peer(
    section: &Section,
    ldp: &Checked<Option<LdpDraft>>,
    ip_encap: Checked<Option<IpEncap>>,
) -> Checked<Option<Ipv4Addr>> {
    let Some(peer) = section.optional("peer", ldp::router_id)? else { return Ok(None) };
    section.ensure(!ip_encap.is_ok_and(is_l2tp), "peer", "does not apply to an L2TPv3 tunnel; remove it")?;
    match ldp.as_ref().map_err(|&reported| reported)? {
        Some(ldp) => ldp::check_not_own_id(section, "peer", peer, ldp.router_id).map(|()| Some(peer)),
        None => Err(section.error("peer", "needs LDP; add `ldp: {router_id: ADDRESS}` at the top level")),
    }
}

/// Returns whether the tunnel is plain MPLS with a `peer`, and has none of the keys that give a static path.
fn is_routed(section: &Section, ip_encap: Checked<Option<IpEncap>>) -> Checked<bool> {
    let is_static = ["port", "next_hop", "next_hop_mac", "labels"].iter().any(|key| section.has(key));
    Ok(!is_static && section.given("peer")? && ip_encap?.is_none())
}

pub(super) fn is_l2tp(ip_encap: Option<IpEncap>) -> bool {
    ip_encap.is_some_and(|encap| encap.to_model().format().has_sessions)
}

fn next_hop(section: &Section) -> Checked<NextHop> {
    if section.one_of(&["next_hop", "next_hop_mac"])? == Some("next_hop_mac") {
        return section.required("next_hop_mac", "a MAC address", address::mac).map(NextHop::Mac);
    }
    section
        .required("next_hop", "the next router's IP address, or `next_hop_mac`", address::host)
        .map(NextHop::Address)
}

/// Reads the tunnel's `mtu`, which defaults to `port_mtu` and cannot exceed it.
fn mtu(section: &Section, port_mtu: Checked<u16>) -> Checked<u16> {
    let (mtu, port_mtu) = (section.optional("mtu", ports::mtu)?, port_mtu?);
    let mtu = mtu.unwrap_or(port_mtu);
    let too_large =
        format_args!("{mtu} is above the port's mtu of {port_mtu}; lower it, or raise the port's");
    section.ensure(mtu <= port_mtu, "mtu", too_large)?;
    Ok(mtu)
}

/// Parses one of `labels`. Explicit null is the only reserved label that a tunnel may push.
fn tunnel_label(text: &str) -> Parsed<u32> {
    match whole_number(text).and_then(|number| u32::try_from(number).ok()) {
        Some(label) if mpls::EXPLICIT_NULLS.contains(&label) => Ok(label),
        Some(mpls::IMPLICIT_NULL) => {
            Err("is implicit null, a reserved label that is never sent; leave it out".into())
        }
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
