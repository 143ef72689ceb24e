//! Reads a pseudowire's `qos`, which chooses the EXP bits of its packets, and its `congestion`, which says
//! how it reacts to loss in the core.

use std::time::Duration;

use super::context::Context;
use crate::config::problem::{Checked, attempt};
use crate::config::quantity::{duration, share};
use crate::config::scalar::{Parsed, number};
use crate::config::schema::Schema;
use crate::config::section::{Keys, Section};
use crate::model::{Congestion, Contract, Link, Qos, Sequencing};

const QOS_KEYS: Keys = &["exp", "exp_de", "exp_from_priority"];
const CONGESTION_KEYS: Keys = &["notify_loss", "halt_loss", "restart_after"];

/// With a committed rate, frames within it get this EXP by default, and discard-eligible ones get
/// [`EXCESS_EXP`]. The two stand for the classes AF31 and AF32 (RFC 4619 §9).
const COMMITTED_EXP: u8 = 3;
const EXCESS_EXP: u8 = 2;
const MAX_RESTART_AFTER: Duration = Duration::from_secs(24 * 3600);

/// Reads `qos`. Its defaults depend on whether `police` gives a committed rate.
pub(super) fn qos(
    context: Context,
    police: Checked<Option<Contract>>,
    sequencing: Checked<Sequencing>,
) -> Checked<Qos> {
    let is_committed = matches!(police, Ok(Some(Contract { cir: 1.., .. })));
    let (default_exp, default_exp_de) =
        if is_committed { (COMMITTED_EXP, Some(EXCESS_EXP)) } else { (0, None) };
    let (exp, exp_de, by_priority) = match context.section.section("qos", QOS_KEYS)? {
        Some(section) => {
            let (exp, exp_de) = (section.optional("exp", exp), section.optional("exp_de", exp));
            let by_priority = exp_from_priority(context, &section, sequencing);
            (exp?, exp_de?, by_priority?)
        }
        None => (None, None, None),
    };
    // The default for discard-eligible frames is meant to go with the default EXP, not with a chosen one.
    let exp_de = if exp.is_some() || by_priority.is_some() { exp_de } else { exp_de.or(default_exp_de) };
    let exp = exp.unwrap_or(default_exp);
    Ok(Qos { exp: by_priority.unwrap_or([exp; 8]), exp_de, exp_untagged: exp })
}

fn exp(text: &str) -> Parsed<u8> {
    number(0..=7)(text)
}

/// Reads the EXP for each of the eight 802.1Q priorities. Returns `None` if the key is absent.
fn exp_from_priority(
    context: Context,
    qos: &Section,
    sequencing: Checked<Sequencing>,
) -> Checked<Option<[u8; 8]>> {
    const KEY: &str = "exp_from_priority";
    if !qos.given(KEY)? {
        return Ok(None);
    }
    if let Some(spec) = context.spec.ok().filter(|spec| spec.link != Link::Ethernet) {
        qos.refuse(&[KEY], format_args!("to type {}, which has no priorities", spec.name))?;
    }
    let values = qos.list(KEY, exp)?.try_into().map_err(|values: Vec<u8>| {
        qos.error(KEY, format_args!("has {} values; give eight, for priorities 0 to 7", values.len()))
    })?;
    if sequencing == Ok(Sequencing::On) {
        qos.warn(
            KEY,
            "lets the core reorder frames, which `sequencing` then drops; use one `exp`, or no sequencing",
        );
    }
    Ok(Some(values))
}

/// Reads `congestion`. Returns `None` if the key is absent or `off`, or sets neither threshold.
pub(super) fn congestion(
    pseudowire: &Section,
    sequencing: Checked<Sequencing>,
) -> Checked<Option<Congestion>> {
    if pseudowire.is_off("congestion") {
        return Ok(None);
    }
    let Some(section) = pseudowire.section("congestion", CONGESTION_KEYS)? else { return Ok(None) };
    let notify_loss = section.unless_off("notify_loss", share);
    let halt_loss = section.unless_off("halt_loss", share);
    let restart_after = section.unless_off("restart_after", duration(MAX_RESTART_AFTER));
    attempt(|| {
        let fault = "is measured from sequence numbers; add `sequencing: true`";
        pseudowire.ensure(sequencing? == Sequencing::On, "congestion", fault)
    });
    match (halt_loss?, restart_after) {
        (None, Ok(Some(_))) => {
            Err(section.error("restart_after", "has no halt to end; add `halt_loss`, or remove it"))
        }
        (Some(halt), _) if notify_loss?.is_some_and(|notify| halt < notify) => {
            Err(section.error("halt_loss", "is below `notify_loss`; make it at least as high"))
        }
        (None, Ok(None)) if notify_loss?.is_none() => Ok(None),
        (halt_loss, _) => {
            Ok(Some(Congestion { notify_loss: notify_loss?, halt_loss, restart_after: restart_after? }))
        }
    }
}

/// Sets the shapes of this module's keys in the schema of an item.
pub(super) fn schema(pseudowire: Schema) -> Schema {
    pseudowire
        .with("qos", Schema::mapping(QOS_KEYS).with("exp_from_priority", Schema::Values))
        .with("congestion", Schema::mapping(CONGESTION_KEYS).or_off())
}
