//! The keys that say which part of its port a pseudowire carries.

use std::ops::RangeInclusive;

use super::Context;
use crate::config::CircuitId;
use crate::config::problem::Checked;
use crate::config::scalar::{VLANS, number};
use crate::config::section::{Keys, Section};
use crate::payload::CircuitKeys;
use crate::wire::q922::AddressLength;

pub(super) const KEYS: Keys = &["dlci", "vlan", "inner_vlan", "vpi", "vci"];

const VPIS: RangeInclusive<u16> = 0..=4095;
const VCIS: RangeInclusive<u16> = 1..=u16::MAX;
const FIRST_USER_VCI: u16 = 32;
const LMI_DLCI: u32 = 0;
/// Cisco's LMI exists only with a two-octet address.
const CISCO_LMI_DLCI: u32 = 1023;
/// With a two-octet address.
const USER_DLCIS: RangeInclusive<u32> = 16..=1007;

pub(super) fn keys(kind: CircuitKeys) -> Keys {
    match kind {
        CircuitKeys::None => &[],
        CircuitKeys::Dlci => &["dlci"],
        CircuitKeys::OptionalVlans => &["vlan", "inner_vlan"],
        CircuitKeys::Vlan => &["vlan"],
        CircuitKeys::Cells | CircuitKeys::Vc => &["vpi", "vci"],
    }
}

/// The circuits of one item: one, or `count` in a row.
#[derive(Clone, Copy)]
pub(super) struct Circuits {
    pub(super) first: CircuitId,
    pub(super) count: u32,
    /// Whether `count` is given, which puts a number in each name.
    is_counted: bool,
}

impl Circuits {
    pub(super) fn read(context: Context, count: Option<u32>) -> Checked<Self> {
        let section = context.section;
        let first = first(section, context.spec?.circuit_keys)?;
        let circuits = Self { first, count: count.unwrap_or(1), is_counted: count.is_some() };
        match first {
            CircuitId::WholePort => section.refuse(&["count"], "to a pseudowire that takes a whole port")?,
            CircuitId::Dlci(_) => circuits.check_dlcis(section, context.port?.address_length?)?,
            CircuitId::Vlan(_) | CircuitId::QinQ { .. } => circuits.check_last(section, *VLANS.end())?,
            CircuitId::Vp(_) => circuits.check_last(section, *VPIS.end())?,
            CircuitId::Vc { vci, .. } => {
                circuits.check_last(section, *VCIS.end())?;
                if vci < FIRST_USER_VCI {
                    let advice = format_args!("customers' channels start at {FIRST_USER_VCI}");
                    section.warn(
                        "vci",
                        format_args!("{vci} is reserved for signalling and management; {advice}"),
                    );
                }
            }
        }
        Ok(circuits)
    }

    pub(super) fn nth(self, step: u32) -> CircuitId {
        let short_step = step as u16;
        match self.first {
            CircuitId::WholePort => CircuitId::WholePort,
            CircuitId::Dlci(dlci) => CircuitId::Dlci(dlci + step),
            CircuitId::Vlan(vlan) => CircuitId::Vlan(vlan + short_step),
            CircuitId::QinQ { outer, inner } => CircuitId::QinQ { outer, inner: inner + short_step },
            CircuitId::Vp(vpi) => CircuitId::Vp(vpi + short_step),
            CircuitId::Vc { vpi, vci } => CircuitId::Vc { vpi, vci: vci + short_step },
        }
    }

    pub(super) fn name(self, stem: &str, step: u32) -> String {
        if self.is_counted { format!("{stem}-{}", counted(self.first).1 + step) } else { stem.to_owned() }
    }

    fn numbers(self) -> RangeInclusive<u32> {
        let (_, first) = counted(self.first);
        first..=first + (self.count - 1)
    }

    fn check_last(self, section: &Section, highest: u16) -> Checked<()> {
        let (key, first) = counted(self.first);
        check_count(section, key, first, self.count, highest.into())
    }

    fn check_dlcis(self, section: &Section, address_length: AddressLength) -> Checked<()> {
        let (first, last) = self.numbers().into_inner();
        let (octets, highest) = (address_length.octets(), (1 << address_length.dlci_bits()) - 1);
        let advice = "use a lower DLCI, or raise the port's `address_length`";
        let too_wide = format_args!("{first} does not fit an address of {octets} octets; {advice}");
        section.ensure(first <= highest, "dlci", too_wide)?;
        check_count(section, "dlci", first, self.count, highest)?;
        let cisco = (address_length == AddressLength::Two).then_some(CISCO_LMI_DLCI);
        if let Some(lmi) = [LMI_DLCI].into_iter().chain(cisco).find(|lmi| self.numbers().contains(lmi)) {
            let key = if lmi == first { "dlci" } else { "count" };
            let advice = "use 16 to 1007, or more with a longer address";
            return Err(section.error(key, format_args!("DLCI {lmi} is reserved for LMI; {advice}")));
        }
        let reserved = [first, last].into_iter().find(|dlci| !USER_DLCIS.contains(dlci));
        if let (Some(dlci), AddressLength::Two) = (reserved, address_length) {
            section
                .warn("dlci", format_args!("DLCI {dlci} is reserved on most equipment; prefer 16 to 1007"));
        }
        Ok(())
    }
}

/// The key whose value `count` counts up, and that value.
pub(super) fn counted(circuit: CircuitId) -> (&'static str, u32) {
    match circuit {
        CircuitId::WholePort => ("port", 0),
        CircuitId::Dlci(dlci) => ("dlci", dlci),
        CircuitId::Vlan(vlan) => ("vlan", vlan.into()),
        CircuitId::QinQ { inner, .. } => ("inner_vlan", inner.into()),
        CircuitId::Vp(vpi) => ("vpi", vpi.into()),
        CircuitId::Vc { vci, .. } => ("vci", vci.into()),
    }
}

/// Whether `count` values of `key`, from `first`, stay within `highest`.
pub(super) fn check_count(section: &Section, key: &str, first: u32, count: u32, highest: u32) -> Checked<()> {
    let room = u64::from(highest - first) + 1;
    let fault = format_args!(
        "{count} would take `{key}` from {first} past {highest}; keep to {room}, or start lower"
    );
    section.ensure(u64::from(count) <= room, "count", fault)
}

fn first(section: &Section, kind: CircuitKeys) -> Checked<CircuitId> {
    let vlan = || section.required("vlan", "the (outer) VLAN id", number(VLANS));
    let vpi = || section.required("vpi", "the virtual path", number(VPIS));
    let vci = || section.required("vci", "the virtual channel", number(VCIS));
    let widest_dlci = (1 << AddressLength::Four.dlci_bits()) - 1;
    Ok(match kind {
        CircuitKeys::Dlci => {
            CircuitId::Dlci(section.required("dlci", "the circuit's DLCI", number(0..=widest_dlci))?)
        }
        CircuitKeys::OptionalVlans if section.given("inner_vlan")? => {
            let (outer, inner) = (vlan(), section.required("inner_vlan", "the inner VLAN id", number(VLANS)));
            CircuitId::QinQ { outer: outer?, inner: inner? }
        }
        CircuitKeys::OptionalVlans if !section.given("vlan")? => CircuitId::WholePort,
        CircuitKeys::OptionalVlans | CircuitKeys::Vlan => CircuitId::Vlan(vlan()?),
        CircuitKeys::Cells if !section.given("vci")? => match section.given("vpi")? {
            true => CircuitId::Vp(vpi()?),
            false => CircuitId::WholePort,
        },
        CircuitKeys::Cells | CircuitKeys::Vc => {
            let (vpi, vci) = (vpi(), vci());
            CircuitId::Vc { vpi: vpi?, vci: vci? }
        }
        CircuitKeys::None => CircuitId::WholePort,
    })
}
