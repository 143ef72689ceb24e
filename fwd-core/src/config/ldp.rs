//! Reads the `ldp` section: this PE's router id, the ports that send link hellos, and the listed neighbours.
//!
//! It is read after the ports, which it names, and before the tunnels, whose `peer` needs it.

use std::collections::HashSet;
use std::net::{IpAddr, Ipv4Addr};
use std::path::PathBuf;

use super::address;
use super::claims::Names;
use super::ports::PortDraft;
use super::problem::{Checked, Quoted, all, attempt};
use super::purpose::Purpose;
use super::reserved::{ReservedAddresses, Scope};
use super::scalar::{self, Parsed};
use super::schema::Schema;
use super::section::{Keys, Section};
use crate::model::{Ldp, MAX_PORTS};

const KEYS: Keys = &["router_id", "interfaces", "neighbors"];
const NEIGHBOR_KEYS: Keys = &["address", "password_file"];

/// Each neighbour's router id, with the file that holds its password if it has one.
type Neighbors = Vec<(Ipv4Addr, Option<PathBuf>)>;

/// The `ldp` section as it was read. Each field is valid or invalid by itself, so that other checks can use
/// the valid ones. [`Self::finish`] succeeds if all are valid.
pub(super) struct LdpDraft<'a> {
    section: Section<'a>,
    pub(super) router_id: Checked<Ipv4Addr>,
    /// The indices of the ports that send link hellos, in ascending order and without duplicates.
    pub(super) interfaces: Checked<Vec<usize>>,
    neighbors: Checked<Neighbors>,
}

impl<'a> LdpDraft<'a> {
    /// Returns `None` if the file has no `ldp` section, or has `ldp: off`.
    pub(super) fn read(
        root: &Section<'a>,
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
            section,
        }))
    }

    /// Checks that the router id can be this PE's, and that each neighbour's can be another router's.
    pub(super) fn check_addresses(&self, reserved: &ReservedAddresses) {
        attempt(|| reserved.check_local(&self.section, "router_id", Scope::AllPorts, self.router_id?.into()));
        for &(address, _) in self.neighbors.iter().flatten() {
            attempt(|| reserved.check_remote(&self.section, "neighbors", Scope::AllPorts, address.into()));
        }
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

/// Reports an error at `key` if `theirs`, which should be another router's id, is this PE's own.
pub(super) fn check_not_own_id(
    section: &Section,
    key: &str,
    theirs: Ipv4Addr,
    ours: Checked<Ipv4Addr>,
) -> Checked<()> {
    let message = format_args!("{theirs} is this PE's own `router_id`; give the other router's");
    section.ensure(ours != Ok(theirs), key, message)
}

fn interfaces(
    section: &Section,
    port_names: &Names,
    ports: &[PortDraft],
    purpose: Purpose,
) -> Checked<Vec<usize>> {
    let index = |name: &String| {
        let index = port_names.look_up(section, "interfaces", name)?;
        ports[index].check_can_face_core(section, "interfaces")?;
        let message =
            format_args!("Linux cannot send hellos on {}; give that port an `address`", Quoted(name));
        section.ensure(purpose == Purpose::Replay || ports[index].reaches_linux()?, "interfaces", message)?;
        Ok(index)
    };
    let mut indices = all(section.list("interfaces", scalar::name)?.iter().map(index))?;
    indices.sort_unstable();
    indices.dedup();
    Ok(indices)
}

fn neighbors(section: &Section, own_id: Checked<Ipv4Addr>) -> Checked<Neighbors> {
    section.limit("neighbors", MAX_PORTS)?;
    let mut seen = HashSet::new();
    all(section.sections("neighbors", NEIGHBOR_KEYS)?.map(|item| {
        let item = item?;
        let address = item.required("address", "the neighbour's router id", router_id);
        let password_file = item.optional("password_file", scalar::argument);
        let address = address?;
        check_not_own_id(&item, "address", address, own_id)?;
        item.ensure(seen.insert(address), "address", format_args!("{address} is listed twice; keep one"))?;
        Ok((address, password_file?.map(PathBuf::from)))
    }))
}

pub(super) fn schema() -> Schema {
    Schema::mapping(KEYS)
        .with("interfaces", Schema::Values)
        .with("neighbors", Schema::mapping(NEIGHBOR_KEYS).listed())
}
