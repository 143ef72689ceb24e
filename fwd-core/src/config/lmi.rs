//! Reads a Frame Relay port's `lmi` section, which sets up link management towards the attached router.
//!
//! [`read`] runs with the rest of the port. [`reconcile`] runs once all circuits have been read, because
//! they decide whether the port speaks LMI at all, and how many PVCs its status messages must list.
//!
//! A *connection* is a cross-connect between two circuits or between two pseudowires (see [`crate::model`]).

use std::time::Duration;

use super::problem::{Checked, all};
use super::quantity;
use super::scalar::{choice, number, switch, word_for};
use super::schema::Schema;
use super::section::{Keys, Section};
use crate::model::{CircuitId, Link, Lmi, LmiRole, LmiType, Port};
use crate::wire::q922::AddressLength;

const KEYS: Keys = &["type", "role", "t391", "t392", "n391", "n392", "n393", "required"];
const TYPES: &[(&str, Option<LmiType>)] = &[
    ("auto", None),
    ("ansi", Some(LmiType::Ansi)),
    ("q933a", Some(LmiType::Q933a)),
    ("cisco", Some(LmiType::Cisco)),
];
const ROLES: &[(&str, LmiRole)] = &[("dce", LmiRole::Dce), ("dte", LmiRole::Dte), ("nni", LmiRole::Nni)];

const SHORTEST_TIMER: Duration = Duration::from_millis(100);
const LONGEST_TIMER: Duration = Duration::from_secs(300);
/// The range that the standards give for T391 and T392. A timer outside it causes only a warning.
const STANDARD_TIMERS: std::ops::RangeInclusive<Duration> = Duration::from_secs(5)..=Duration::from_secs(30);

impl LmiType {
    /// Returns the word that stands for this value in the configuration file.
    pub fn name(self) -> &'static str {
        word_for(TYPES, Some(self))
    }
}

impl LmiRole {
    /// Returns the word that stands for this value in the configuration file.
    pub fn name(self) -> &'static str {
        word_for(ROLES, self)
    }
}

/// Returns the LMI settings of `port`, or `None` if it is not a Frame Relay port or has `lmi: off`. A Frame
/// Relay port without the key gets the defaults.
pub(super) fn read(
    port: &Section,
    link: Checked<Link>,
    address: Checked<AddressLength>,
) -> Checked<Option<Lmi>> {
    if link? != Link::FrameRelay || port.is_off("lmi") {
        return Ok(None);
    }
    let default = Lmi::default();
    let Some(section) = port.section("lmi", KEYS)? else { return Ok(Some(default)) };
    let kind = section.or("type", default.kind, choice(TYPES)).and_then(|kind| {
        let fits = kind != Some(LmiType::Cisco) || address? == AddressLength::Two;
        section
            .ensure(fits, "type", "`cisco` needs `address_length: 2`; use `ansi` or `q933a`")
            .map(|()| kind)
    });
    let role = section.or("role", default.role, choice(ROLES));
    let (t391, t392) = (timer(&section, "t391", default.t391), timer(&section, "t392", default.t392));
    let n391 = section.or("n391", default.n391, number(1..=u8::MAX));
    let required = section.or("required", default.required, switch);
    let thresholds = thresholds(&section, default);
    if role? == LmiRole::Nni && t392? <= t391? {
        section.warn(
            "t392",
            "is not above `t391`, so a neighbour with the same timers polls too late; raise it",
        );
    }
    let (n392, n393) = thresholds?;
    Ok(Some(Lmi {
        kind: kind?,
        role: role?,
        t391: t391?,
        t392: t392?,
        n391: n391?,
        n392,
        n393,
        required: required?,
    }))
}

fn timer(section: &Section, key: &str, default: Duration) -> Checked<Duration> {
    let time = section.or(key, default, quantity::duration_within(SHORTEST_TIMER, LONGEST_TIMER))?;
    if !STANDARD_TIMERS.contains(&time) {
        section.warn(key, "is outside the standard 5s to 30s; make sure that the neighbour's timers suit it");
    }
    Ok(time)
}

/// Reads N392 and N393. The link fails when N392 of the last N393 events are errors.
fn thresholds(section: &Section, default: Lmi) -> Checked<(u8, u8)> {
    let [n392, n393] =
        [("n392", default.n392), ("n393", default.n393)].map(|(key, or)| section.or(key, or, number(1..=10)));
    let (n392, n393) = (n392?, n393?);
    let message = format_args!(
        "{n392} errors (`n392`) never fit in {n393} events (`n393`); keep `n392` at most `n393`"
    );
    section.ensure(n392 <= n393, if section.has("n392") { "n392" } else { "n393" }, message)?;
    Ok((n392, n393))
}

/// An attachment circuit, whether it belongs to a pseudowire or to a connection.
#[derive(Clone, Copy)]
pub(super) struct PortCircuit {
    /// The index of the circuit's port.
    pub(super) port: usize,
    pub(super) circuit: CircuitId,
    pub(super) mtu: u16,
}

/// Turns LMI off on each port that is one circuit as a whole, and checks on the other ports that a full
/// status message fits in one frame. `sections` yields the section of each of `ports`, in the same order.
pub(super) fn reconcile<'a>(
    sections: impl Iterator<Item = &'a Section<'a>>,
    ports: &mut [Port],
    circuits: impl Iterator<Item = PortCircuit>,
) -> Checked<()> {
    let mut carried = vec![Vec::new(); ports.len()];
    circuits.for_each(|ac| carried[ac.port].push(ac));
    let ports = sections.zip(ports).zip(carried);
    all(ports.map(|((section, port), carried)| reconcile_port(section, port, &carried))).map(drop)
}

/// Does the work of [`reconcile`] for one port. `carried` holds the circuits on that port.
fn reconcile_port(section: &Section, port: &mut Port, carried: &[PortCircuit]) -> Checked<()> {
    let Some(lmi) = port.lmi else { return Ok(()) };
    if carried.iter().any(|ac| ac.circuit == CircuitId::WholePort) {
        port.lmi = None;
        return section.refuse(&["lmi"], "to a port in port mode, where LMI passes between the customers");
    }
    let frame = Lmi::frame_limit(carried.iter().map(|ac| ac.mtu));
    let limits = lmi.types(port.address_length).map(|kind| (kind.capacity(port.address_length, frame), kind));
    let exceeded: Vec<_> = limits
        .filter(|&(most, _)| carried.len() > most)
        .map(|(most, kind)| format!("{most} with `{}`", kind.name()))
        .collect();
    // The user side (DTE) never sends a full status, so it has no limit.
    if exceeded.is_empty() || lmi.role == LmiRole::Dte {
        return Ok(());
    }
    let message = format!(
        "{} PVCs do not fit in an LMI full status of {frame} octets, which lists at most {}; \
         raise their `mtu`, spread them over more ports, or write `lmi: off`",
        carried.len(),
        exceeded.join(", ")
    );
    // With `type: auto` this is only a warning, because the type that will be in use is not known yet.
    if lmi.kind.is_some() {
        return Err(section.error("lmi", message));
    }
    section.warn("lmi", message);
    Ok(())
}

pub(super) fn schema() -> Schema {
    Schema::mapping(KEYS).with("type", Schema::choice(TYPES)).with("role", Schema::choice(ROLES))
}
