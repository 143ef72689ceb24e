//! Reads `status` and `bfd`, which turn on messages in a pseudowire's associated channel (RFC 4385 §5).

use std::time::Duration;

use super::context::Context;
use crate::config::cross_connect::demux;
use crate::config::problem::Checked;
use crate::config::quantity;
use crate::config::scalar::number;
use crate::config::schema::Schema;
use crate::config::section::{Keys, Section};
use crate::model::{Bfd, Dialect};

const BFD_KEYS: Keys = &["interval", "multiplier"];
const DEFAULT_INTERVAL: Duration = Duration::from_millis(300);
const SHORTEST_INTERVAL: Duration = Duration::from_millis(10);
const LONGEST_INTERVAL: Duration = Duration::from_secs(60);
const DEFAULT_MULTIPLIER: u8 = 3;
const MPLS_ONLY: &str = "messages exist only on MPLS; remove it, and use `bfd` to carry faults over L2TPv3";
const NO_CHANNEL: &str =
    "needs an associated channel, which the drafts lack; remove it, or use `dialect: rfc`";

/// Returns whether the pseudowire sends and acts on status messages (RFC 6478).
pub(super) fn status(context: Context, dialect: Checked<Dialect>) -> Checked<bool> {
    let ruled_out = context.over_l2tp.and_then(|over_l2tp| match (over_l2tp, dialect?) {
        (true, _) => Ok(Some(MPLS_ONLY)),
        (false, Dialect::Rfc) => Ok(None),
        (false, _) => Ok(Some(NO_CHANNEL)),
    });
    demux::status(context.section, ruled_out)
}

/// Returns the pseudowire's BFD settings, or `None` if the key is absent or `off`.
pub(super) fn bfd(pseudowire: &Section, dialect: Checked<Dialect>) -> Checked<Option<Bfd>> {
    if pseudowire.is_off("bfd") {
        return Ok(None);
    }
    let Some(section) = pseudowire.section("bfd", BFD_KEYS)? else { return Ok(None) };
    let interval = section.or(
        "interval",
        DEFAULT_INTERVAL,
        quantity::duration_within(SHORTEST_INTERVAL, LONGEST_INTERVAL),
    );
    let multiplier = section.or("multiplier", DEFAULT_MULTIPLIER, number(1..=u8::MAX));
    pseudowire.ensure(dialect? == Dialect::Rfc, "bfd", NO_CHANNEL)?;
    Ok(Some(Bfd { interval: interval?, multiplier: multiplier? }))
}

/// Sets the shapes of this module's keys in the schema of an item.
pub(super) fn schema(pseudowire: Schema) -> Schema {
    pseudowire.with("status", Schema::switch()).with("bfd", Schema::mapping(BFD_KEYS).or_off())
}
