//! Reads a connection between two circuits, which the PE switches locally without any tunnel.
//!
//! Such an item has no `type`. The link of each end's port decides which circuit keys the end may have, and
//! the two circuits together decide the payload type.

use super::draft::{Context, Draft};
use crate::config::cross_connect::circuit::{self, Circuits};
use crate::config::cross_connect::police;
use crate::config::cross_connect::sizes::{self, Sizes};
use crate::config::cross_connect::usage::Usage;
use crate::config::file::ConnectionEnd;
use crate::config::problem::{Checked, Quoted, attempt};
use crate::config::section::Section;
use crate::model::{CircuitId, Contract, Link, PwType, Side};
use crate::payload::CircuitKeys;

/// One end whose port and circuit keys are valid.
#[derive(Clone, Copy)]
struct CircuitEnd<'a> {
    section: &'a Section<'a>,
    /// The index of the end's port.
    port: usize,
    circuits: Circuits,
}

impl CircuitEnd<'_> {
    /// Words `circuit`, which is on this end's port, for an error message.
    fn describe(self, circuit: CircuitId) -> String {
        match circuit {
            CircuitId::WholePort => format!("port {}", port_name(self.section)),
            _ => format!("{circuit} of port {}", port_name(self.section)),
        }
    }

    /// Words this end's first circuit, to follow "end `a` is".
    fn summary(self) -> String {
        let all = if self.circuits.first == CircuitId::WholePort { "all of " } else { "" };
        format!("{all}{}", self.describe(self.circuits.first))
    }
}

pub(super) fn read(context: Context, usage: &mut Usage) -> Draft {
    let Context { item, topology, .. } = context;
    let ports = context.ends.map(|end| circuit::port(end?, topology));
    let links = ports.map(|port| topology.ports[port?].link);
    let same_link = check_links(context, links);
    let circuits = Side::BOTH.map(|side| read_circuits(context, side, ports[side as usize], same_link));
    let [a, b] = [0, 1].map(|end| {
        Ok(CircuitEnd { section: context.ends[end]?, port: ports[end]?, circuits: circuits[end]? })
    });
    let police = context.ends.map(|end| police::read(end?));

    let pair = a.and_then(|a| Ok([a, b?]));
    let pw_type = same_link.and_then(|()| pw_type(item, links[0]?, pair?));
    let count_applies = pw_type.and_then(|_| check_count_applies(item, pair?));
    let distinct = pair.map_or(Ok(()), |pair| check_distinct(item, pair));
    // Where the ends do not match, one may only lack its `dlci` or `vci`. It would then clash with the other
    // circuits of its port or path, which would be a second message about the same mistake.
    let is_mismatched = same_link.is_err() || (pair.is_ok() && pw_type.is_err());
    for end in [a, distinct.and(b)].into_iter().flatten() {
        let CircuitEnd { section, port, circuits } = end;
        if !(is_mismatched && matches!(circuits.first, CircuitId::WholePort | CircuitId::Vp(_))) {
            let (owner, describe) = (section.to_string().into(), |circuit| end.describe(circuit));
            attempt(|| usage.claim_circuits(section, &owner, topology, port, circuits, describe));
        }
    }

    // Each cell is switched by itself, so a payload has one cell.
    let mtu = sizes::mtu(item, pw_type.map(PwType::spec), Ok(1));
    if let (Ok(pw_type), Ok(mtu), Ok(pair)) = (pw_type, mtu, pair) {
        check_sizes(context, pw_type, mtu, pair, police);
    }
    let finish = |end: Checked<CircuitEnd>, police: Checked<Option<Contract>>| {
        Ok(ConnectionEnd::Circuit { port: end?.port, circuit: end?.circuits.first, police: police? })
    };
    Draft {
        number: count_applies.and(a).map(|a| circuit::counted_key(a.circuits.first).1),
        pw_type,
        mtu,
        ends: [finish(a, police[0]), finish(b, police[1])],
    }
}

fn port_name<'a>(end: &Section<'a>) -> Quoted<'a> {
    Quoted(end.peek("port").unwrap_or_default())
}

/// Reports an error if the links of both ports are known, and differ.
fn check_links(context: Context, links: [Checked<Link>; 2]) -> Checked<()> {
    let ([Ok(a), Ok(b)], [Ok(link_a), Ok(link_b)]) = (context.ends, links) else { return Ok(()) };
    let fault = format_args!(
        "end `a` is on port {} with `link: {}`, and end `b` is on port {} with `link: {}`; \
         name two ports with the same `link`",
        port_name(a),
        link_a.name(),
        port_name(b),
        link_b.name()
    );
    context.item.ensure(link_a == link_b, "b", fault)
}

/// Returns the circuit keys that an end on a `link` port may have. With none of them, it is the whole port.
fn keys_of(link: Link) -> CircuitKeys {
    match link {
        Link::FrameRelay => CircuitKeys::Dlci,
        Link::Ethernet => CircuitKeys::OptionalVlans,
        Link::Atm => CircuitKeys::Cells,
        Link::Hdlc | Link::Ppp => CircuitKeys::None,
    }
}

/// Reads the circuit keys of the end `side`. `same_link` is the result of [`check_links`].
fn read_circuits(
    context: Context,
    side: Side,
    port: Checked<usize>,
    same_link: Checked<()>,
) -> Checked<Circuits> {
    let (end, port) = (context.end(side)?, port.map(|index| &context.topology.ports[index]));
    let kind = match port.and_then(|port| port.link) {
        Ok(link) => refuse_keys_of_other_links(end, link, same_link).map(|()| keys_of(link))?,
        // If the port is unknown, the keys show which link was meant, so their values can still be checked.
        Err(reported) => [Link::FrameRelay, Link::Ethernet, Link::Atm]
            .map(keys_of)
            .into_iter()
            .find(|&kind| circuit::keys(kind).iter().any(|key| end.has(key)))
            .ok_or(reported)?,
    };
    let kind = if kind == CircuitKeys::Dlci && !end.given("dlci")? { CircuitKeys::None } else { kind };
    Circuits::read(end, kind, port, context.count_at(side))
}

/// Fails if `end` has a circuit key, even a misspelt one, that a `link` port does not have. Which circuit was
/// meant is then unknown.
fn refuse_keys_of_other_links(end: &Section, link: Link, same_link: Checked<()>) -> Checked<()> {
    let own = circuit::keys(keys_of(link));
    let others: Vec<_> = circuit::KEYS.iter().copied().filter(|key| !own.contains(key)).collect();
    if others.iter().any(|key| end.has(key)) {
        // If the two links differ, the port is probably the mistake, and that has been reported.
        same_link?;
    }
    end.refuse(&others, format_args!("to port {}, which has `link: {}`", port_name(end), link.name()))?;
    others.iter().try_for_each(|key| end.given(key).map(drop))
}

/// Returns the payload type that joins the two circuits, which are both on `link` ports.
fn pw_type(item: &Section, link: Link, [a, b]: [CircuitEnd; 2]) -> Checked<PwType> {
    PwType::for_local_switching(link, a.circuits.first, b.circuits.first).ok_or_else(|| {
        let advice = match link {
            Link::Atm => "give both ends the same keys: `vpi` and `vci`, `vpi` alone, or none",
            _ => "give a `dlci` to both ends, or to neither",
        };
        item.error("b", format_args!("end `a` is {}, and end `b` is {}; {advice}", a.summary(), b.summary()))
    })
}

fn check_count_applies(item: &Section, pair: [CircuitEnd; 2]) -> Checked<()> {
    match pair.iter().find(|end| end.circuits.first == CircuitId::WholePort) {
        Some(end) => item.refuse(&["count"], format_args!("to a connection that takes {}", end.summary())),
        None => Ok(()),
    }
}

/// Checks that the two ends have no circuit in common.
fn check_distinct(item: &Section, [a, b]: [CircuitEnd; 2]) -> Checked<()> {
    if a.port != b.port {
        return Ok(());
    }
    // Two runs of circuits overlap exactly if one of them contains the first circuit of the other.
    let overlap = |run: Circuits, other: Circuits| Some((run.position(other.first)?, other.first));
    match overlap(a.circuits, b.circuits).or(overlap(b.circuits, a.circuits)) {
        None => Ok(()),
        Some((0, _)) => {
            let fault = format_args!("ends `a` and `b` are both {}", a.summary());
            let advice = "a circuit cannot be connected to itself, so give one end another port or circuit";
            Err(item.error("b", format_args!("{fault}; {advice}")))
        }
        Some((distance, shared)) => {
            let (count, from_a, from_b) = (a.circuits.count, a.circuits.first, b.circuits.first);
            let fault = format_args!(
                "{count} would make end `a`, from {from_a}, and end `b`, from {from_b}, both use {}",
                a.describe(shared)
            );
            Err(item.error("count", format_args!("{fault}; keep to {distance}, or start them further apart")))
        }
    }
}

fn check_sizes(
    context: Context,
    pw_type: PwType,
    mtu: u16,
    pair: [CircuitEnd; 2],
    police: [Checked<Option<Contract>>; 2],
) {
    // A port that has both ends gets one warning, which is for the end with the longer header.
    let longer = usize::from(matches!(pair[1].circuits.first, CircuitId::QinQ { .. }));
    for (index, (end, police)) in pair.into_iter().zip(police).enumerate() {
        let circuit = Some(end.circuits.first);
        let sizes = Sizes { item: context.item, spec: pw_type.spec(), mtu, circuit, max_cells: 1 };
        if index == longer || pair[0].port != pair[1].port {
            sizes.check_port(end.port, context.topology);
        }
        sizes.check_contract(end.section, police.unwrap_or(None));
    }
}
