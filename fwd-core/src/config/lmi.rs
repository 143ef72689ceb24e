//! A port's `lmi`, and whether its pseudowires allow it.

use std::time::Duration;

use super::ports::PortDraft;
use super::problem::{Checked, all};
use super::quantity;
use super::scalar::{choice, number, word_for};
use super::schema::Schema;
use super::section::{Keys, Section};
use super::{CircuitId, Link, Lmi, LmiRole, LmiType, Port, Pseudowire};
use crate::wire::q922::AddressLength;

const KEYS: Keys = &["type", "role", "t391", "t392", "n391", "n392", "n393"];
const TYPES: &[(&str, Option<LmiType>)] = &[
    ("auto", None),
    ("ansi", Some(LmiType::Ansi)),
    ("q933a", Some(LmiType::Q933a)),
    ("cisco", Some(LmiType::Cisco)),
];
const ROLES: &[(&str, LmiRole)] = &[("dce", LmiRole::Dce), ("dte", LmiRole::Dte), ("nni", LmiRole::Nni)];

const SHORTEST_TIMER: Duration = Duration::from_millis(100);
const LONGEST_TIMER: Duration = Duration::from_secs(300);
const STANDARD_TIMERS: std::ops::RangeInclusive<Duration> = Duration::from_secs(5)..=Duration::from_secs(30);

impl LmiType {
    /// As the file spells it.
    pub fn name(self) -> &'static str {
        word_for(TYPES, Some(self))
    }
}

impl LmiRole {
    /// As the file spells it.
    pub fn name(self) -> &'static str {
        word_for(ROLES, self)
    }
}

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
    let thresholds = thresholds(&section, default);
    if role? == LmiRole::Nni && t392? <= t391? {
        section.warn(
            "t392",
            "is not above `t391`, so a neighbour with the same timers polls too late; raise it",
        );
    }
    let (n392, n393) = thresholds?;
    Ok(Some(Lmi { kind: kind?, role: role?, t391: t391?, t392: t392?, n391: n391?, n392, n393 }))
}

fn timer(section: &Section, key: &str, default: Duration) -> Checked<Duration> {
    let time = section.or(key, default, quantity::duration_within(SHORTEST_TIMER, LONGEST_TIMER))?;
    if !STANDARD_TIMERS.contains(&time) {
        section.warn(key, "is outside the standard 5s to 30s; make sure that the neighbour's timers suit it");
    }
    Ok(time)
}

fn thresholds(section: &Section, default: Lmi) -> Checked<(u8, u8)> {
    let [n392, n393] =
        [("n392", default.n392), ("n393", default.n393)].map(|(key, or)| section.or(key, or, number(1..=10)));
    let (n392, n393) = (n392?, n393?);
    let fault = format_args!(
        "{n392} errors (`n392`) never fit in {n393} events (`n393`); keep `n392` at most `n393`"
    );
    section.ensure(n392 <= n393, if section.has("n392") { "n392" } else { "n393" }, fault)?;
    Ok((n392, n393))
}

/// Turns LMI off where a pseudowire takes the whole port, and checks that each full status fits in a frame.
pub(super) fn settle(drafts: &[PortDraft], ports: &mut [Port], pseudowires: &[Pseudowire]) -> Checked<()> {
    let mut carried = vec![Vec::new(); ports.len()];
    pseudowires.iter().for_each(|pw| carried[pw.port].push(pw));
    let ports = drafts.iter().zip(ports).zip(carried);
    all(ports.map(|((draft, port), carried)| settle_port(&draft.section, port, &carried))).map(drop)
}

fn settle_port(section: &Section, port: &mut Port, carried: &[&Pseudowire]) -> Checked<()> {
    let Some(lmi) = port.lmi else { return Ok(()) };
    if carried.iter().any(|pw| pw.circuit == CircuitId::WholePort) {
        port.lmi = None;
        return section.refuse(&["lmi"], "to a port in port mode, where LMI passes between the customers");
    }
    let frame = Lmi::frame_limit(carried.iter().map(|pw| pw.mtu));
    let limits = lmi.types(port.address_length).map(|kind| (kind.capacity(port.address_length, frame), kind));
    let exceeded: Vec<_> = limits
        .filter(|&(most, _)| carried.len() > most)
        .map(|(most, kind)| format!("{most} with `{}`", kind.name()))
        .collect();
    if exceeded.is_empty() || lmi.role == LmiRole::Dte {
        return Ok(());
    }
    let fault = format!(
        "{} PVCs do not fit in an LMI full status of {frame} octets, which lists at most {}; \
         raise the pseudowires' `mtu`, spread them over more ports, or write `lmi: off`",
        carried.len(),
        exceeded.join(", ")
    );
    if lmi.kind.is_some() {
        return Err(section.error("lmi", fault));
    }
    section.warn("lmi", fault);
    Ok(())
}

pub(super) fn schema() -> Schema {
    Schema::mapping(KEYS).with("type", Schema::choice(TYPES)).with("role", Schema::choice(ROLES))
}
