//! The keys that shape a pseudowire's packets, and the rules for combining them.

use super::{Context, channel};
use crate::config::problem::{Checked, attempt};
use crate::config::scalar::{choice, number, switch, switch_or_choice, word_for};
use crate::config::schema::Schema;
use crate::config::section::{Keys, Section};
use crate::config::{Bfd, Dialect, Endpoints, LengthCounts, Sequencing, UnexpectedSequence, address};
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

/// A value is good only if its rule accepts it, so a later rule never judges by a refused one.
pub(super) struct Format {
    pub(super) dialect: Checked<Dialect>,
    pub(super) bfd: Checked<Option<Bfd>>,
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
        attempt(|| format.warn_of_idle_keys(section));
        format
    }

    fn warn_of_padding(&self, context: Context) -> Checked<()> {
        if !self.control_word? && context.spec?.needs_length && context.over_plain_mpls? {
            let risk = "without it, short frames cannot be unpadded and arrive with the core's padding";
            context.section.warn("control_word", format_args!("{risk}; turn it on at both ends"));
        }
        Ok(())
    }

    fn warn_of_idle_keys(&self, section: &Section) -> Checked<()> {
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

fn is_on(sequencing: Checked<Sequencing>) -> bool {
    sequencing.is_ok_and(|sequencing| sequencing != Sequencing::Off)
}

fn control_word(
    context: Context,
    dialect: Checked<Dialect>,
    sequencing: Checked<Sequencing>,
) -> Checked<bool> {
    if context.section.or("control_word", true, switch)? {
        return Ok(true);
    }
    let needed_by = match context.spec {
        Ok(spec) if spec.requires_control_word => format!("type {}", spec.name),
        _ if dialect == Ok(Dialect::Kamapabhava01) => "draft-kamapabhava-01".into(),
        _ if is_on(sequencing) => "`sequencing`".into(),
        _ => return Ok(false),
    };
    Err(context
        .section
        .error("control_word", format_args!("{needed_by} needs the control word; write `true`")))
}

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
        _ if is_on(sequencing) => {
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

pub(super) fn schema(pseudowire: Schema) -> Schema {
    pseudowire
        .with("control_word", Schema::switch())
        .with("dialect", Schema::choice(DIALECTS))
        .with("inner_ip", Schema::mapping(INNER_IP_KEYS))
        .with("length_counts", Schema::choice(LENGTHS))
        .with("sequencing", Schema::choice(SEQUENCING))
        .with("unexpected_sequence", Schema::choice(UNEXPECTED))
        .with("fragmentation", Schema::switch())
        .with("flow_label", Schema::switch())
}
