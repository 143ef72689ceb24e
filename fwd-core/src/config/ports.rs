//! Reads one item of the `ports` list into a [`PortDraft`].
//!
//! Only the port's own keys are checked here. `topology` checks the drafts against each other and against the
//! tunnels, and [`PortDraft::finish`] then turns each draft into a [`Port`].
//!
//! A port's *host interface* is the Linux interface on which the kernel does ARP, ND and routing for it.

use std::time::Duration;

use ipnet::IpNet;

use super::claims::{Named, Names};
use super::problem::{Checked, Quoted};
use super::purpose::Purpose;
use super::scalar::{Parsed, VLANS, choice, number, word_for};
use super::schema::Schema;
use super::section::{Keys, Section};
use super::{address, dataplane, devices, lmi, quantity};
use crate::model::{Device, InterfaceDriver, Link, Lmi, MAX_MTU, MAX_WORKERS, Port, Role, Shape, Via};
use crate::wire::ethernet::MacAddr;
use crate::wire::q922::AddressLength;

#[rustfmt::skip]
pub(super) const KEYS: Keys = &[
    "name", "link", "dpdk", "interface", "driver", "udp", "gre", "serial", "role", "vlan", "mac", "mtu",
    "address", "lcore", "queues", "address_length", "lmi", "shape",
];
/// The keys that only an Ethernet port may have.
const ETHERNET_KEYS: Keys = &["driver", "vlan", "mac", "mtu", "address"];
/// The keys that only a Frame Relay port may have.
const FRAME_RELAY_KEYS: Keys = &["address_length", "lmi"];
const SHAPE_KEYS: Keys = &["rate", "queue"];

const LINKS: &[(&str, Link)] = &[
    ("ethernet", Link::Ethernet),
    ("frame-relay", Link::FrameRelay),
    ("hdlc", Link::Hdlc),
    ("ppp", Link::Ppp),
    ("atm", Link::Atm),
];
const ROLES: &[(&str, Role)] = &[("core", Role::Core), ("customer", Role::Customer)];
const ADDRESS_LENGTHS: &[(&str, AddressLength)] =
    &[("2", AddressLength::Two), ("3", AddressLength::Three), ("4", AddressLength::Four)];

const MAX_ADDRESSES: usize = 256;
const MIN_MTU: u16 = 64;
const DEFAULT_MTU: u16 = 1500;
const DEFAULT_QUEUE: Duration = Duration::from_millis(100);
const MAX_QUEUE: Duration = Duration::from_secs(10);

impl Link {
    /// Returns the word that stands for this value in the configuration file.
    pub fn name(self) -> &'static str {
        word_for(LINKS, self)
    }
}

impl Role {
    /// Returns the word that stands for this value in the configuration file.
    pub fn name(self) -> &'static str {
        word_for(ROLES, self)
    }
}

/// A port as it was read. Each field is valid or invalid by itself, so that an error in one key does not stop
/// the checks that need only the others.
pub(super) struct PortDraft<'a> {
    pub(super) section: Section<'a>,
    pub(super) name: Checked<String>,
    pub(super) link: Checked<Link>,
    device: Checked<Option<Device>>,
    /// The role that the file gives, or `Core` once a tunnel or LDP is found to use the port. `None` becomes
    /// `Customer` in [`Self::finish`].
    pub(super) role: Checked<Option<Role>>,
    pub(super) vlan: Checked<Option<u16>>,
    mac: Checked<Option<MacAddr>>,
    pub(super) mtu: Checked<u16>,
    addresses: Checked<Vec<IpNet>>,
    pub(super) lcore: Checked<Option<usize>>,
    pub(super) queues: Checked<usize>,
    pub(super) address_length: Checked<AddressLength>,
    lmi: Checked<Option<Lmi>>,
    shape: Checked<Option<Shape>>,
}

impl<'a> PortDraft<'a> {
    pub(super) fn read((mut section, name): Named<'a>, ports: &Names, purpose: Purpose) -> Self {
        let link = section.or("link", Link::Ethernet, choice(LINKS));
        if let Ok(link) = link {
            refuse_keys_of_other_links(&mut section, link);
        }
        let address_length = section.or("address_length", AddressLength::Two, choice(ADDRESS_LENGTHS));
        Self {
            name,
            link,
            device: devices::read(&section, link, ports, purpose),
            role: section.optional("role", choice(ROLES)),
            vlan: section.optional("vlan", number(VLANS)),
            mac: section.optional("mac", address::own_mac),
            mtu: section.or("mtu", DEFAULT_MTU, mtu),
            addresses: section.list_up_to(MAX_ADDRESSES, "address", address::prefix),
            lcore: section.optional("lcore", dataplane::cpu),
            queues: section.or("queues", 1, number(1..=MAX_WORKERS)),
            address_length,
            lmi: lmi::read(&section, link, address_length),
            shape: shape(&section),
            section,
        }
    }

    pub(super) fn device(&self) -> Checked<Option<&Device>> {
        self.device.as_ref().map(Option::as_ref).map_err(|&reported| reported)
    }

    pub(super) fn addresses(&self) -> Checked<&[IpNet]> {
        self.addresses.as_deref().map_err(|&reported| reported)
    }

    /// Returns the port's `via` circuit, or `None` if its device is of another kind or is invalid.
    pub(super) fn via(&self) -> Option<&Via> {
        match &self.device {
            Ok(Some(Device::Via(via))) => Some(via),
            _ => None,
        }
    }

    /// Returns whether Linux sees the port's traffic without a host interface. It does with `af_packet`,
    /// which copies frames from an interface that Linux goes on using.
    pub(super) fn is_shared_with_linux(&self) -> Checked<bool> {
        Ok(matches!(self.device()?, Some(Device::Interface { driver: InterfaceDriver::AfPacket, .. })))
    }

    /// Returns whether Linux can send and receive IP on this port, directly or through a host interface.
    pub(super) fn reaches_linux(&self) -> Checked<bool> {
        Ok(self.is_shared_with_linux()? || !self.addresses()?.is_empty())
    }

    /// Returns the reason why this port can carry neither a tunnel nor a `via` circuit, or `None` if it can.
    /// The reason is worded to follow the port's name in a message.
    pub(super) fn unfit_to_carry(&self) -> Checked<Option<&'static str>> {
        Ok(match self.link? {
            Link::Ethernet => self.via().map(|_| "itself rides on another port"),
            _ => Some("is not an Ethernet port"),
        })
    }

    /// Checks that a tunnel or LDP can use this port, and reports any error at `key` of `section`, which
    /// named the port.
    pub(super) fn check_can_face_core(&self, section: &Section, key: &str) -> Checked<()> {
        let is_customer = self.role == Ok(Some(Role::Customer));
        let Some(reason) = self.unfit_to_carry()?.or(is_customer.then_some("has `role: customer`")) else {
            return Ok(());
        };
        let name = self.name.clone()?;
        let advice = "name an Ethernet port that faces the core";
        Err(section.error(key, format_args!("{} {reason}; {advice}", Quoted(&name))))
    }

    pub(super) fn finish(&self) -> Checked<Port> {
        Ok(Port {
            name: self.name.clone()?,
            link: self.link?,
            device: self.device.clone()?,
            role: self.role?.unwrap_or(Role::Customer),
            vlan: self.vlan?,
            mac: self.mac?,
            mtu: self.mtu?,
            addresses: self.addresses.clone()?,
            lcore: self.lcore?,
            queues: self.queues?,
            address_length: self.address_length?,
            lmi: self.lmi?,
            shape: self.shape?,
        })
    }
}

pub(super) fn mtu(text: &str) -> Parsed<u16> {
    number(MIN_MTU..=MAX_MTU)(text)
}

/// Reports the keys that belong to a link type other than `link`. `lmi: off` is allowed on any port.
fn refuse_keys_of_other_links(section: &mut Section, link: Link) {
    let context = format!("to a port with `link: {}`", link.name());
    for (owner, keys) in [(Link::Ethernet, ETHERNET_KEYS), (Link::FrameRelay, FRAME_RELAY_KEYS)] {
        for &key in keys.iter().filter(|_| link != owner) {
            if !(key == "lmi" && section.is_off(key)) {
                section.discard(&[key], &context);
            }
        }
    }
}

fn shape(port: &Section) -> Checked<Option<Shape>> {
    let Some(section) = port.section("shape", SHAPE_KEYS)? else { return Ok(None) };
    let rate = section.required("rate", "the line rate, like 2.048M", quantity::bits);
    let queue = section.or("queue", DEFAULT_QUEUE, quantity::duration(MAX_QUEUE));
    section.ensure(rate? > 0, "rate", "is 0, so nothing would be sent; give the line rate")?;
    Ok(Some(Shape { rate: rate?, queue: queue? }))
}

pub(super) fn schema() -> Schema {
    devices::schema(Schema::mapping(KEYS))
        .with("link", Schema::choice(LINKS))
        .with("role", Schema::choice(ROLES))
        .with("address", Schema::Values)
        .with("address_length", Schema::choice(ADDRESS_LENGTHS))
        .with("lmi", lmi::schema().or_off())
        .with("shape", Schema::mapping(SHAPE_KEYS))
}
