//! Reads `l2tp`, the static L2TPv3 session that takes the place of labels on an L2TPv3 tunnel.

use super::context::Context;
use crate::config::address::hex_octets;
use crate::config::cross_connect::count::Count;
use crate::config::cross_connect::demux::{DemuxDraft, StaticDraft};
use crate::config::problem::{Checked, attempt};
use crate::config::scalar::{Parsed, number, switch_or_choice};
use crate::config::schema::Schema;
use crate::config::section::{Keys, Section};

const KEYS: Keys = &["local_session", "remote_session", "local_cookie", "remote_cookie", "sublayer"];
const SUBLAYERS: &[(&str, bool)] = &[("default", true), ("none", false), ("true", true), ("false", false)];

/// Returns the session of the item's first pseudowire, and the value of `l2tp.sublayer` if it is given.
pub(super) fn read(context: Context, count: Count) -> (DemuxDraft, Checked<Option<bool>>) {
    let section = context.section;
    attempt(|| {
        let spec = context.spec?;
        let fault = format_args!("type {} is not carried over L2TPv3; name an MPLS tunnel", spec.name);
        section.ensure(spec.allows_l2tp || !context.over_l2tp?, "tunnel", fault)
    });
    let missing = || section.error("l2tp", "is missing; add `l2tp: {local_session: ID, remote_session: ID}`");
    match section.section("l2tp", KEYS).and_then(|l2tp| l2tp.ok_or_else(missing)) {
        Ok(l2tp) => (session(&l2tp, count), l2tp.optional("sublayer", switch_or_choice(SUBLAYERS))),
        Err(reported) => (DemuxDraft::invalid(reported), Err(reported)),
    }
}

fn session(l2tp: &Section, count: Count) -> DemuxDraft {
    let read = |key, what| {
        let first = l2tp.required(key, what, number(1..=u32::MAX))?;
        count.check(key, first, u32::MAX).map(|()| first)
    };
    let [local, remote] = ["local_cookie", "remote_cookie"].map(|key| l2tp.or(key, Vec::new(), cookie));
    DemuxDraft::Static(StaticDraft {
        incoming: read("local_session", "the session id that the far PE sends"),
        outgoing: read("remote_session", "the session id that the far PE expects"),
        cookies: Some(local.and_then(|local| Ok([local, remote?]))),
    })
}

fn cookie(text: &str) -> Parsed<Vec<u8>> {
    let text = text.trim().to_ascii_lowercase();
    hex_octets(text.strip_prefix("0x").unwrap_or(&text))
        .filter(|octets| matches!(octets.len(), 4 | 8))
        .ok_or_else(|| "is not a cookie of 4 or 8 octets; write 8 or 16 hexadecimal digits, in quotes".into())
}

pub(super) fn schema() -> Schema {
    Schema::mapping(KEYS).with("sublayer", Schema::choice(SUBLAYERS))
}
