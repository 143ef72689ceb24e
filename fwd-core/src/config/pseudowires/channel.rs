//! The keys of the associated channel: `status` and `bfd`.

use std::time::Duration;

use super::Context;
use crate::config::problem::Checked;
use crate::config::scalar::{number, switch};
use crate::config::schema::Schema;
use crate::config::section::{Keys, Section};
use crate::config::{Bfd, Dialect, quantity};

const BFD_KEYS: Keys = &["interval", "multiplier"];
const DEFAULT_INTERVAL: Duration = Duration::from_millis(300);
const SHORTEST_INTERVAL: Duration = Duration::from_millis(10);
const LONGEST_INTERVAL: Duration = Duration::from_secs(60);
const DEFAULT_MULTIPLIER: u8 = 3;
const NO_CHANNEL: &str =
    "needs an associated channel, which the drafts lack; remove it, or use `dialect: rfc`";

pub(super) fn status(context: Context, dialect: Checked<Dialect>) -> Checked<bool> {
    let section = context.section;
    let asked = section.optional("status", switch)?;
    let obstacle = match (context.over_l2tp?, dialect?) {
        (true, _) => "messages exist only on MPLS; remove it, and use `bfd` to carry faults over L2TPv3",
        _ if section.has("pw_id") => "messages are for static labels, and LDP carries the status; remove it",
        (false, Dialect::Rfc) => return Ok(asked.unwrap_or(true)),
        (false, _) => NO_CHANNEL,
    };
    section.ensure(asked != Some(true), "status", obstacle).map(|()| false)
}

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

pub(super) fn schema(pseudowire: Schema) -> Schema {
    pseudowire.with("status", Schema::switch()).with("bfd", Schema::mapping(BFD_KEYS).or_off())
}
