//! Reads each item of `connections`, and expands its `count` into that many [`Connection`]s.
//!
//! An end with a `port` is a circuit, and an end with a `tunnel` is a pseudowire segment. This module decides
//! which kind each end is, refuses the keys of the other kind, and leaves the rest to `switching` or
//! `stitching`.

use super::draft::{Context, Draft};
use super::{stitching, switching};
use crate::config::cross_connect::count::Numbering;
use crate::config::cross_connect::usage::Usage;
use crate::config::cross_connect::{circuit, demux, payload, police, sizes};
use crate::config::file::{Connection, ConnectionEnd};
use crate::config::problem::{Checked, Quoted, Reported, attempt};
use crate::config::scalar;
use crate::config::schema::Schema;
use crate::config::section::{Keys, Section};
use crate::config::topology::Topology;
use crate::model::Side;

const KEYS: Keys = &["name", "a", "b", "mtu", "count", "type", "control_word", "cell_mode"];
/// The keys of an item that apply only if its ends are segments.
const STITCHING_KEYS: Keys = &["type", "control_word", "cell_mode"];

/// The keys of an end: first those of a circuit, and then those of a segment.
#[rustfmt::skip]
const END_KEYS: Keys = &[
    "port", "dlci", "vlan", "inner_vlan", "vpi", "vci", "police",
    "tunnel", "in_label", "out_label", "pw_id", "ttl", "status",
];
const CIRCUIT_KEYS: Keys = END_KEYS.split_at(7).0;
const SEGMENT_KEYS: Keys = END_KEYS.split_at(CIRCUIT_KEYS.len()).1;

#[derive(Clone, Copy, PartialEq, Eq)]
enum EndKind {
    Circuit,
    Segment,
}

/// The section of an end, and its kind.
type End<'a> = (Section<'a>, EndKind);

/// Reads the `connections` of `root`, and records in `usage` what they use.
pub(in crate::config) fn read(
    root: &Section,
    topology: &Topology,
    usage: &mut Usage,
) -> Checked<Vec<Connection>> {
    let mut connections = Vec::new();
    let items = root.sections("connections", KEYS)?.map(|item| {
        let (first, numbering) = read_item(item?, topology, usage)?;
        connections.extend(numbering.names(&first.name).zip(0..).map(|(name, step)| Connection {
            name,
            a: nth(&first.a, step),
            b: nth(&first.b, step),
            ..first
        }));
        Ok(())
    });
    items.fold(Ok(()), Result::and)?;
    Ok(connections)
}

/// Returns the item's first connection under the item's own name, and how all its connections are named.
fn read_item(mut item: Section, topology: &Topology, usage: &mut Usage) -> Checked<(Connection, Numbering)> {
    let name = item.required("name", "a name for metrics and logs", scalar::name);
    let count = usage.reserve(&item, "pseudowires and connections");
    let ends = Side::BOTH.map(|side| open_end(&item, side));
    let kind = common_kind(&item, &ends);
    if kind == Ok(EndKind::Circuit) {
        item.discard(STITCHING_KEYS, "to a connection of two circuits, whose ports decide what it carries");
    }
    let context = Context {
        item: &item,
        ends: ends
            .each_ref()
            .map(|end| end.as_ref().map(|(section, _)| section).map_err(|&reported| reported)),
        count: count.unwrap_or(None).unwrap_or(1),
        topology,
    };
    let draft = match kind {
        Ok(EndKind::Circuit) => switching::read(context, usage),
        Ok(EndKind::Segment) => stitching::read(context, usage),
        Err(reported) => Draft {
            number: Err(reported),
            pw_type: Err(reported),
            mtu: sizes::mtu(&item, Err(reported), Ok(1)),
            ends: [Err(reported), Err(reported)],
        },
    };
    let numbering = count.and_then(|count| Ok(Numbering { first: draft.number?, count }));
    attempt(|| usage.claim_names(&item, &item.to_string().into(), &name.clone()?, numbering));
    let [a, b] = draft.ends;
    Ok((Connection { name: name?, pw_type: draft.pw_type?, mtu: draft.mtu?, a: a?, b: b? }, numbering?))
}

/// Opens the end `side` of `item`, and reports the keys that belong to the other kind of end.
fn open_end<'a>(item: &Section<'a>, side: Side) -> Checked<End<'a>> {
    let advice = "add a circuit, like `{port: ce0, dlci: 102}`, or a segment, like `{tunnel: t, pw_id: 1}`";
    let missing = || item.error(side.name(), format_args!("is missing; {advice}"));
    let mut end = item.section(side.name(), END_KEYS)?.ok_or_else(missing)?;
    let kind = kind_of(&end)?;
    match kind {
        EndKind::Circuit => end.discard(SEGMENT_KEYS, "to a circuit, which is an end with a `port`"),
        EndKind::Segment => end.discard(CIRCUIT_KEYS, "to a segment, which is an end with a `tunnel`"),
    }
    Ok((end, kind))
}

fn kind_of(end: &Section) -> Checked<EndKind> {
    // If `port` or `tunnel` is missing or misspelt, the other keys may still show which kind was meant.
    let has_any = |keys: Keys| keys.iter().any(|key| end.has(key));
    match (end.has("port"), end.has("tunnel"), has_any(CIRCUIT_KEYS), has_any(SEGMENT_KEYS)) {
        (true, true, ..) => {
            let advice = "keep one of them, or join this port to this tunnel with an item of `pseudowires`";
            Err(end.error("tunnel", format_args!("cannot stand beside `port`; {advice}")))
        }
        (true, ..) | (_, _, true, false) => Ok(EndKind::Circuit),
        (_, true, ..) | (_, _, false, true) => Ok(EndKind::Segment),
        _ => {
            end.given("port").and(end.given("tunnel"))?;
            Err(end.error("", "is neither a circuit nor a segment; add a `port`, or a `tunnel`"))
        }
    }
}

/// Returns the kind that both ends have, or that of the one end which could be opened.
fn common_kind(item: &Section, ends: &[Checked<End>; 2]) -> Checked<EndKind> {
    match ends {
        [Ok(a), Ok(b)] if a.1 != b.1 => Err(refuse_mixed_ends(item, a, b)),
        [Ok((_, kind)), _] | [_, Ok((_, kind))] => Ok(*kind),
        [Err(reported), _] => Err(*reported),
    }
}

fn refuse_mixed_ends(item: &Section, a: &End, b: &End) -> Reported {
    let [a, b] = [a, b].map(|(end, kind)| {
        let (what, key) = if *kind == EndKind::Circuit { ("circuit", "port") } else { ("segment", "tunnel") };
        let place = end.peek(key).map(|name| format!(" on {key} {}", Quoted(name)));
        format!("a {what}{}", place.unwrap_or_default())
    });
    let advice = "a circuit joined to a tunnel is an item of `pseudowires`, so move it there";
    item.error("b", format_args!("end `a` is {a}, and end `b` is {b}; {advice}"))
}

/// Returns the end that comes `step` places after `first`.
fn nth(first: &ConnectionEnd, step: u32) -> ConnectionEnd {
    let mut end = first.clone();
    match &mut end {
        ConnectionEnd::Circuit { circuit, .. } => *circuit = circuit::nth(*circuit, step),
        ConnectionEnd::Segment { demux, .. } => *demux = demux::nth(demux, step),
    }
    end
}

/// Returns the shape of one item.
pub(in crate::config) fn schema() -> Schema {
    let end = || Schema::mapping(END_KEYS).with("police", police::schema()).with("status", Schema::switch());
    stitching::schema(payload::schema(Schema::mapping(KEYS))).with("a", end()).with("b", end())
}
