//! Reads the keys that decide the format of a pseudowire's packets, and checks how they are combined.
//!
//! Many of them depend on one another: fragmentation needs sequencing, for example, and sequencing needs the
//! control word. [`Format::read`] reads each key after those that its rule depends on.

use super::channel;
use super::context::Context;
use crate::config::address;
use crate::config::cross_connect::payload;
use crate::config::problem::{Checked, attempt};
use crate::config::scalar::{choice, number, switch, switch_or_choice, word_for};
use crate::config::schema::Schema;
use crate::config::section::{Keys, Section};
use crate::model::{Bfd, Dialect, Endpoints, LengthCounts, Sequencing, UnexpectedSequence};
use crate::payload::CircuitKeys;

const INNER_IP_KEYS: Keys = &["source", "destination"];
const DIALECTS: &[(&str, Dialect)] = &[
    ("rfc", Dialect::Rfc),
    ("draft-martini-01", Dialect::Martini01),
    ("draft-kamapabhava-01", Dialect::Kamapabhava01),
];
const LENGTHS: &[(&str, LengthCounts)] =
    &[("packet", LengthCounts::Packet), ("payload", LengthCounts::Payload)];
const SEQUENCING: &[(&str, Sequencing)] =
    &[("true", Sequencing::On), ("false", Sequencing::Off), ("fragments", Sequencing::Fragments)];
const UNEXPECTED: &[(&str, UnexpectedSequence)] =
    &[("deliver", UnexpectedSequence::Deliver), ("fault", UnexpectedSequence::Fault)];
const DEFAULT_RESYNC_AFTER: u16 = 16;

/// The format keys as they were read. A value that breaks a rule is an error here, like one that cannot be
/// parsed, so that the rules which depend on it are skipped and one mistake gives one message.
pub(super) struct Format {
    pub(super) dialect: Checked<Dialect>,
    /// BFD is read with the format, because on L2TPv3 it needs the sublayer.
    pub(super) bfd: Checked<Option<Bfd>>,
    /// Whether packets have a control word, or on L2TPv3 the default sublayer.
    pub(super) control_word: Checked<bool>,
    pub(super) sequencing: Checked<Sequencing>,
    pub(super) fragmentation: Checked<bool>,
    pub(super) flow_label: Checked<bool>,
    pub(super) inner_ip: Checked<Option<Endpoints>>,
    pub(super) length_counts: Checked<LengthCounts>,
    pub(super) resync_after: Checked<u16>,
    pub(super) unexpected_sequence: Checked<UnexpectedSequence>,
}

impl Format {
    /// `sublayer` is the value of `l2tp.sublayer`, if the item gives one.
    pub(super) fn read(context: Context, sublayer: Checked<Option<bool>>) -> Self {
        let section = context.section;
        let dialect = dialect(context);
        let sequencing = sequencing(section, dialect);
        let bfd = channel::bfd(section, dialect);
        let control_word = match context.over_l2tp {
            Ok(true) => l2tp_sublayer(section, sublayer, sequencing, bfd),
            _ => control_word(context, dialect, sequencing),
        };
        let format = Self {
            dialect,
            bfd,
            control_word,
            sequencing,
            fragmentation: fragmentation(context, dialect, sequencing),
            flow_label: flow_label(context, dialect, sequencing),
            inner_ip: inner_ip(context, dialect),
            length_counts: length_counts(context, dialect),
            resync_after: section.or("resync_after", DEFAULT_RESYNC_AFTER, number(0..=u16::MAX)),
            unexpected_sequence: section.or(
                "unexpected_sequence",
                UnexpectedSequence::Deliver,
                choice(UNEXPECTED),
            ),
        };
        attempt(|| format.warn_of_padding(context));
        attempt(|| format.warn_of_keys_without_effect(section));
        format
    }

    fn warn_of_padding(&self, context: Context) -> Checked<()> {
        if context.over_plain_mpls? {
            payload::warn_of_padding(context.section, context.spec?, self.control_word?);
        }
        Ok(())
    }

    fn warn_of_keys_without_effect(&self, section: &Section) -> Checked<()> {
        let (key, when) = match self.sequencing? {
            Sequencing::Off => ("resync_after", "without"),
            Sequencing::On => ("unexpected_sequence", "with"),
            Sequencing::Fragments => return Ok(()),
        };
        if section.has(key) {
            section.warn(key, format_args!("has no effect {when} `sequencing`; remove it"));
        }
        Ok(())
    }
}

fn dialect(context: Context) -> Checked<Dialect> {
    let section = context.section;
    let dialect = section.or("dialect", Dialect::Rfc, choice(DIALECTS))?;
    if dialect != Dialect::Rfc {
        let (spec, draft) = (context.spec?, word_for(DIALECTS, dialect));
        section.ensure(
            context.over_l2tp != Ok(true),
            "dialect",
            format_args!("{draft} does not run over L2TPv3; use `rfc`"),
        )?;
        let undefined = format_args!("{draft} does not define type {}; use `rfc`", spec.name);
        section.ensure(spec.drafts.contains(&dialect), "dialect", undefined)?;
    }
    Ok(dialect)
}

fn sequencing(section: &Section, dialect: Checked<Dialect>) -> Checked<Sequencing> {
    let sequencing = section.or("sequencing", Sequencing::Off, switch_or_choice(SEQUENCING))?;
    if sequencing == Sequencing::Fragments {
        let fault = "`fragments` exists only in `dialect: draft-kamapabhava-01`; write `true`";
        section.ensure(dialect? == Dialect::Kamapabhava01, "sequencing", fault)?;
    }
    Ok(sequencing)
}

/// Returns whether any packet gets a sequence number. An invalid `sequencing` counts as off.
fn numbers_packets(sequencing: Checked<Sequencing>) -> bool {
    sequencing.is_ok_and(|sequencing| sequencing != Sequencing::Off)
}

fn control_word(
    context: Context,
    dialect: Checked<Dialect>,
    sequencing: Checked<Sequencing>,
) -> Checked<bool> {
    let needed_by = match dialect {
        Ok(Dialect::Kamapabhava01) => Some("draft-kamapabhava-01"),
        _ => numbers_packets(sequencing).then_some("`sequencing`"),
    };
    payload::control_word(context.section, context.spec, needed_by)
}

/// Returns whether packets have L2TPv3's default sublayer. Unless the item says, they have it exactly when
/// sequencing or BFD needs it.
fn l2tp_sublayer(
    section: &Section,
    sublayer: Checked<Option<bool>>,
    sequencing: Checked<Sequencing>,
    bfd: Checked<Option<Bfd>>,
) -> Checked<bool> {
    let needed_by = if sequencing? != Sequencing::Off { Some("sequencing") } else { bfd?.map(|_| "bfd") };
    match (sublayer?, needed_by) {
        (Some(false), Some(key)) => {
            Err(section.error(key, "needs the sublayer; write `sublayer: default` in `l2tp`"))
        }
        (sublayer, _) => Ok(sublayer.unwrap_or(needed_by.is_some())),
    }
}

fn fragmentation(
    context: Context,
    dialect: Checked<Dialect>,
    sequencing: Checked<Sequencing>,
) -> Checked<bool> {
    let section = context.section;
    if !section.or("fragmentation", false, switch)? {
        let fault = "`fragments` needs fragmentation; add `fragmentation: true`, or write `true` or `false`";
        return section.ensure(sequencing != Ok(Sequencing::Fragments), "sequencing", fault).map(|()| false);
    }
    let fault = match context.spec {
        Ok(spec) if !spec.allows_fragments => format!("does not apply to type {}; remove it", spec.name),
        _ if dialect == Ok(Dialect::Martini01) => {
            "does not exist in draft-martini-01; use `dialect: rfc`".into()
        }
        _ if sequencing? != Sequencing::Off => return Ok(true),
        _ if section.peek("control_word").is_some_and(|text| switch(text) == Ok(false)) => {
            "needs sequencing and the control word; write `sequencing: true` and `control_word: true`".into()
        }
        _ => "needs sequencing to find lost fragments; add `sequencing: true`".into(),
    };
    Err(section.error("fragmentation", fault))
}

fn flow_label(context: Context, dialect: Checked<Dialect>, sequencing: Checked<Sequencing>) -> Checked<bool> {
    if !context.section.or("flow_label", false, switch)? {
        return Ok(false);
    }
    let fault = match dialect {
        _ if context.over_l2tp == Ok(true) => "does not apply on an L2TPv3 tunnel; remove it",
        Ok(Dialect::Martini01 | Dialect::Kamapabhava01) => "does not exist in the drafts; use `dialect: rfc`",
        _ if numbers_packets(sequencing) => {
            "lets flows overtake each other, which `sequencing` would drop; keep one of them"
        }
        _ => return Ok(true),
    };
    Err(context.section.error("flow_label", fault))
}

fn inner_ip(context: Context, dialect: Checked<Dialect>) -> Checked<Option<Endpoints>> {
    let section = context.section;
    let Some(inner_ip) = section.section("inner_ip", INNER_IP_KEYS)? else { return Ok(None) };
    let ends = address::endpoints(&inner_ip, "source", "destination");
    let fault = "exists only in `dialect: draft-kamapabhava-01`; set that, or remove it";
    section.ensure(dialect? == Dialect::Kamapabhava01, "inner_ip", fault)?;
    section.ensure(
        context.over_plain_mpls?,
        "inner_ip",
        "does not apply on a tunnel that is itself IP; remove it",
    )?;
    ends.map(Some)
}

fn length_counts(context: Context, dialect: Checked<Dialect>) -> Checked<LengthCounts> {
    let counts = context.section.or("length_counts", LengthCounts::Packet, choice(LENGTHS))?;
    if counts == LengthCounts::Payload {
        let applies = context.spec?.circuit_keys == CircuitKeys::Dlci && dialect? == Dialect::Rfc;
        let fault = "`payload` applies only to the DLCI types in `dialect: rfc`; remove it";
        context.section.ensure(applies, "length_counts", fault)?;
    }
    Ok(counts)
}

/// Sets the shapes of this module's keys in the schema of an item.
pub(super) fn schema(pseudowire: Schema) -> Schema {
    pseudowire
        .with("dialect", Schema::choice(DIALECTS))
        .with("inner_ip", Schema::mapping(INNER_IP_KEYS))
        .with("length_counts", Schema::choice(LENGTHS))
        .with("sequencing", Schema::choice(SEQUENCING))
        .with("unexpected_sequence", Schema::choice(UNEXPECTED))
        .with("fragmentation", Schema::switch())
        .with("flow_label", Schema::switch())
}
