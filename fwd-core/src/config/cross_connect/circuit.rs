//! Reads the keys that identify an attachment circuit: its `port`, and its DLCI, VLAN ids, or VPI and VCI.
//!
//! The caller says with a [`CircuitKeys`] which of the keys apply. [`Circuits::read`] then checks that the
//! circuit, and those that `count` adds after it, are ones that the port can carry.

use std::ops::RangeInclusive;

use super::count::Count;
use crate::config::ports::PortDraft;
use crate::config::problem::{Checked, Quoted};
use crate::config::scalar::{VLANS, number};
use crate::config::section::{Keys, Section};
use crate::config::topology::Topology;
use crate::model::{AddressLength, CircuitId, Role};
use crate::payload::CircuitKeys;

/// The circuit keys of all links.
pub(in crate::config) const KEYS: Keys = &["dlci", "vlan", "inner_vlan", "vpi", "vci"];

const VPIS: RangeInclusive<u16> = 0..=4095;
const VCIS: RangeInclusive<u16> = 1..=u16::MAX;
const FIRST_USER_VCI: u16 = 32;
const LMI_DLCI: u32 = 0;
/// Cisco's LMI uses this DLCI, and exists only with a two-octet address.
const CISCO_LMI_DLCI: u32 = 1023;
/// The DLCIs that most equipment leaves to customers when the address has two octets.
const USER_DLCIS: RangeInclusive<u32> = 16..=1007;

/// Returns those of [`KEYS`] that a circuit of this kind may have.
pub(in crate::config) fn keys(kind: CircuitKeys) -> Keys {
    match kind {
        CircuitKeys::None => &[],
        CircuitKeys::Dlci => &["dlci"],
        CircuitKeys::OptionalVlans => &["vlan", "inner_vlan"],
        CircuitKeys::Vlan => &["vlan"],
        CircuitKeys::Cells | CircuitKeys::Vc => &["vpi", "vci"],
    }
}

/// Returns the index of the port that `end` names, which must not be a core port.
pub(in crate::config) fn port(end: &Section, topology: &Topology) -> Checked<usize> {
    let index = topology.port_names.resolve(end, "port")?;
    let name = Quoted(end.peek("port").unwrap_or_default());
    let fault = format_args!("{name} is a core port; name the port that faces the customer");
    end.ensure(topology.ports[index].role != Ok(Some(Role::Core)), "port", fault)?;
    Ok(index)
}

/// The circuits at one end of an item: `count` of them in a row, beginning with `first`.
#[derive(Clone, Copy)]
pub(in crate::config) struct Circuits {
    pub(in crate::config) first: CircuitId,
    /// This is 1 for a whole port, which has no number to count up. The caller refuses `count` there.
    pub(in crate::config) count: u32,
}

impl Circuits {
    /// Reads the circuit keys of `end`. Only a DLCI needs `port`, whose address length limits it.
    pub(in crate::config) fn read(
        end: &Section,
        kind: CircuitKeys,
        port: Checked<&PortDraft>,
        count: Count,
    ) -> Checked<Self> {
        let first = read_first(end, kind)?;
        let (key, number) = counted_key(first);
        let circuits = Self { first, count: count.value };
        match first {
            CircuitId::WholePort => return Ok(Self { first, count: 1 }),
            CircuitId::Dlci(dlci) => check_dlcis(end, dlci, port?.address_length?, count)?,
            CircuitId::Vlan(_) | CircuitId::QinQ { .. } => count.check(key, number, (*VLANS.end()).into())?,
            CircuitId::Vp(_) => count.check(key, number, (*VPIS.end()).into())?,
            CircuitId::Vc { vci, .. } => {
                count.check(key, number, (*VCIS.end()).into())?;
                if vci < FIRST_USER_VCI {
                    let advice = format_args!("customers' channels start at {FIRST_USER_VCI}");
                    end.warn(
                        "vci",
                        format_args!("{vci} is reserved for signalling and management; {advice}"),
                    );
                }
            }
        }
        Ok(circuits)
    }

    pub(in crate::config) fn iter(self) -> impl Iterator<Item = CircuitId> {
        (0..self.count).map(move |step| nth(self.first, step))
    }

    /// Returns how many of these circuits come before `circuit`, or `None` if it is not among them.
    pub(in crate::config) fn position(self, circuit: CircuitId) -> Option<u32> {
        let step = counted_key(circuit).1.checked_sub(counted_key(self.first).1)?;
        (step < self.count && nth(self.first, step) == circuit).then_some(step)
    }
}

/// Returns the circuit that comes `step` places after `first`. [`Circuits::read`] has checked that it exists.
pub(in crate::config) fn nth(first: CircuitId, step: u32) -> CircuitId {
    let short_step = step as u16;
    match first {
        CircuitId::WholePort => CircuitId::WholePort,
        CircuitId::Dlci(dlci) => CircuitId::Dlci(dlci + step),
        CircuitId::Vlan(vlan) => CircuitId::Vlan(vlan + short_step),
        CircuitId::QinQ { outer, inner } => CircuitId::QinQ { outer, inner: inner + short_step },
        CircuitId::Vp(vpi) => CircuitId::Vp(vpi + short_step),
        CircuitId::Vc { vpi, vci } => CircuitId::Vc { vpi, vci: vci + short_step },
    }
}

/// Returns the innermost key of `circuit`, which is the one that `count` counts up, and its value.
pub(in crate::config) fn counted_key(circuit: CircuitId) -> (&'static str, u32) {
    match circuit {
        CircuitId::WholePort => ("port", 0),
        CircuitId::Dlci(dlci) => ("dlci", dlci),
        CircuitId::Vlan(vlan) => ("vlan", vlan.into()),
        CircuitId::QinQ { inner, .. } => ("inner_vlan", inner.into()),
        CircuitId::Vp(vpi) => ("vpi", vpi.into()),
        CircuitId::Vc { vci, .. } => ("vci", vci.into()),
    }
}

fn read_first(end: &Section, kind: CircuitKeys) -> Checked<CircuitId> {
    let vlan = || end.required("vlan", "the (outer) VLAN id", number(VLANS));
    let vpi = || end.required("vpi", "the virtual path", number(VPIS));
    let vci = || end.required("vci", "the virtual channel", number(VCIS));
    let widest_dlci = (1 << AddressLength::Four.dlci_bits()) - 1;
    Ok(match kind {
        CircuitKeys::Dlci => {
            CircuitId::Dlci(end.required("dlci", "the circuit's DLCI", number(0..=widest_dlci))?)
        }
        CircuitKeys::OptionalVlans if end.given("inner_vlan")? => {
            let (outer, inner) = (vlan(), end.required("inner_vlan", "the inner VLAN id", number(VLANS)));
            CircuitId::QinQ { outer: outer?, inner: inner? }
        }
        CircuitKeys::OptionalVlans if !end.given("vlan")? => CircuitId::WholePort,
        CircuitKeys::OptionalVlans | CircuitKeys::Vlan => CircuitId::Vlan(vlan()?),
        CircuitKeys::Cells if !end.given("vci")? => match end.given("vpi")? {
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

/// Checks that the `count` DLCIs from `first` fit the port's address, and that none of them belongs to LMI.
fn check_dlcis(end: &Section, first: u32, address_length: AddressLength, count: Count) -> Checked<()> {
    let (octets, highest) = (address_length.octets(), (1 << address_length.dlci_bits()) - 1);
    let advice = "use a lower DLCI, or raise the port's `address_length`";
    let too_wide = format_args!("{first} does not fit an address of {octets} octets; {advice}");
    end.ensure(first <= highest, "dlci", too_wide)?;
    count.check("dlci", first, highest)?;
    let last = first + (count.value - 1);
    let cisco = (address_length == AddressLength::Two).then_some(CISCO_LMI_DLCI);
    if let Some(lmi) = [LMI_DLCI].into_iter().chain(cisco).find(|lmi| (first..=last).contains(lmi)) {
        let advice = "use 16 to 1007, or more with a longer address";
        let (section, key) = if lmi == first { (end, "dlci") } else { (count.item, "count") };
        let of_end = count.end.filter(|_| lmi != first).map(|end| format!(" of end `{}`", end.name()));
        let of_end = of_end.unwrap_or_default();
        return Err(section.error(key, format_args!("DLCI {lmi}{of_end} is reserved for LMI; {advice}")));
    }
    let reserved = [first, last].into_iter().find(|dlci| !USER_DLCIS.contains(dlci));
    if let (Some(dlci), AddressLength::Two) = (reserved, address_length) {
        end.warn("dlci", format_args!("DLCI {dlci} is reserved on most equipment; prefer 16 to 1007"));
    }
    Ok(())
}
