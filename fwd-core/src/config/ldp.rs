//! The `ldp` section.

use std::collections::HashSet;
use std::net::{IpAddr, Ipv4Addr};
use std::path::PathBuf;

use super::claims::Names;
use super::ports::PortDraft;
use super::problem::{Checked, Quoted, all};
use super::scalar::{self, Parsed};
use super::schema::Schema;
use super::section::{Keys, Section};
use super::{Ldp, MAX_PORTS, Purpose, address, tunnels};

const KEYS: Keys = &["router_id", "interfaces", "neighbors"];
const NEIGHBOR_KEYS: Keys = &["address", "password_file"];

type Neighbors = Vec<(Ipv4Addr, Option<PathBuf>)>;

/// LDP's settings, which may each be wrong.
pub(super) struct LdpDraft {
    pub(super) router_id: Checked<Ipv4Addr>,
    pub(super) interfaces: Checked<Vec<usize>>,
    neighbors: Checked<Neighbors>,
}

impl LdpDraft {
    pub(super) fn read(
        root: &Section,
        port_names: &Names,
        ports: &[PortDraft],
        purpose: Purpose,
    ) -> Checked<Option<Self>> {
        if root.is_off("ldp") {
            return Ok(None);
        }
        let Some(section) = root.section("ldp", KEYS)? else { return Ok(None) };
        let router_id = section.required("router_id", "an IPv4 address that Linux already has", router_id);
        Ok(Some(Self {
            router_id,
            interfaces: interfaces(&section, port_names, ports, purpose),
            neighbors: neighbors(&section, router_id),
        }))
    }

    pub(super) fn finish(self) -> Checked<Ldp> {
        Ok(Ldp { router_id: self.router_id?, interfaces: self.interfaces?, neighbors: self.neighbors? })
    }
}

pub(super) fn router_id(text: &str) -> Parsed<Ipv4Addr> {
    match address::host(text)? {
        IpAddr::V4(address) => Ok(address),
        IpAddr::V6(_) => Err("is not an LDP router id; use an IPv4 address".into()),
    }
}

/// Refuses `theirs`, given under `key`, if it is this PE's own router id.
pub(super) fn check_foreign(
    section: &Section,
    key: &str,
    theirs: Ipv4Addr,
    ours: Checked<Ipv4Addr>,
) -> Checked<()> {
    let fault = format_args!("{theirs} is this PE's own `router_id`; give the other router's");
    section.ensure(ours != Ok(theirs), key, fault)
}

fn interfaces(
    section: &Section,
    port_names: &Names,
    ports: &[PortDraft],
    purpose: Purpose,
) -> Checked<Vec<usize>> {
    let index = |name: &String| {
        let index = port_names.look_up(section, "interfaces", name)?;
        tunnels::check_port(section, "interfaces", &ports[index])?;
        let fault = format_args!("Linux cannot send hellos on {}; give that port an `address`", Quoted(name));
        section.ensure(purpose == Purpose::Replay || reaches_linux(&ports[index])?, "interfaces", fault)?;
        Ok(index)
    };
    let mut indices = all(section.list("interfaces", scalar::name)?.iter().map(index))?;
    indices.sort_unstable();
    indices.dedup();
    Ok(indices)
}

/// Whether Linux can send and receive IPv4 on a port.
pub(super) fn reaches_linux(port: &PortDraft) -> Checked<bool> {
    Ok(port.is_shared_with_linux()? || !port.addresses()?.is_empty())
}

fn neighbors(section: &Section, own_id: Checked<Ipv4Addr>) -> Checked<Neighbors> {
    section.limit("neighbors", MAX_PORTS)?;
    let mut seen = HashSet::new();
    all(section.sections("neighbors", NEIGHBOR_KEYS)?.map(|item| {
        let item = item?;
        let address = item.required("address", "the neighbour's router id", router_id);
        let password_file = item.optional("password_file", scalar::argument);
        let address = address?;
        check_foreign(&item, "address", address, own_id)?;
        item.ensure(seen.insert(address), "address", format_args!("{address} is listed twice; keep one"))?;
        Ok((address, password_file?.map(PathBuf::from)))
    }))
}

pub(super) fn schema() -> Schema {
    Schema::mapping(KEYS)
        .with("interfaces", Schema::Values)
        .with("neighbors", Schema::mapping(NEIGHBOR_KEYS).listed())
}
