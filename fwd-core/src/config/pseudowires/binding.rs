//! A pseudowire's labels, its id for LDP, or its L2TPv3 session.

use std::net::Ipv4Addr;

use super::Context;
use super::circuit::check_count;
use crate::config::address::hex_octets;
use crate::config::problem::{Checked, Reported, attempt};
use crate::config::scalar::{LABELS, Parsed, label, number, switch_or_choice};
use crate::config::schema::Schema;
use crate::config::section::{Keys, Section};
use crate::config::{Binding, L2tpSession};

const L2TP_KEYS: Keys = &["local_session", "remote_session", "local_cookie", "remote_cookie", "sublayer"];
const SUBLAYERS: &[(&str, bool)] = &[("default", true), ("none", false), ("true", true), ("false", false)];

/// A binding whose values may each be wrong.
pub(super) enum BindingDraft {
    Static(StaticDraft),
    /// The peer and the id.
    Signalled(Checked<(Ipv4Addr, u32)>),
}

impl BindingDraft {
    pub(super) fn finish(self) -> Checked<Binding> {
        match self {
            Self::Static(draft) => draft.finish(),
            Self::Signalled(id) => id.map(|(peer, pw_id)| Binding::Signalled { peer, pw_id }),
        }
    }
}

pub(super) struct StaticDraft {
    /// The label or session id that arrives.
    pub(super) incoming: Checked<u32>,
    pub(super) outgoing: Checked<u32>,
    /// On L2TPv3: the local cookie and the remote one.
    pub(super) cookies: Option<Checked<[Vec<u8>; 2]>>,
}

impl StaticDraft {
    fn spoilt(reported: Reported) -> Self {
        Self { incoming: Err(reported), outgoing: Err(reported), cookies: None }
    }

    fn finish(self) -> Checked<Binding> {
        let (incoming, outgoing) = (self.incoming?, self.outgoing?);
        Ok(match self.cookies.transpose()? {
            None => Binding::Labels { in_label: incoming, out_label: outgoing },
            Some([local_cookie, remote_cookie]) => Binding::L2tp(L2tpSession {
                local_session: incoming,
                remote_session: outgoing,
                local_cookie,
                remote_cookie,
            }),
        })
    }
}

/// The binding of the first of `count` pseudowires, and `l2tp.sublayer`.
pub(super) fn read(context: Context, count: u32) -> (BindingDraft, Checked<Option<bool>>) {
    let section = context.section;
    // Where the tunnel is unknown, the keys tell which kind was meant.
    if !context.over_l2tp.unwrap_or(section.has("l2tp")) {
        let binding = match section.given("pw_id") {
            Ok(true) => BindingDraft::Signalled(pw_id(context, count)),
            Ok(false) => BindingDraft::Static(labels(section, count)),
            Err(reported) => BindingDraft::Signalled(Err(reported)),
        };
        return (binding, Ok(None));
    }
    attempt(|| {
        let spec = context.spec?;
        let fault = format_args!("type {} is not carried over L2TPv3; name an MPLS tunnel", spec.name);
        section.ensure(spec.allows_l2tp || !context.over_l2tp?, "tunnel", fault)
    });
    let missing = || section.error("l2tp", "is missing; add `l2tp: {local_session: ID, remote_session: ID}`");
    match section.section("l2tp", L2TP_KEYS).and_then(|l2tp| l2tp.ok_or_else(missing)) {
        Ok(l2tp) => (
            BindingDraft::Static(session(section, &l2tp, count)),
            l2tp.optional("sublayer", switch_or_choice(SUBLAYERS)),
        ),
        Err(reported) => (BindingDraft::Static(StaticDraft::spoilt(reported)), Err(reported)),
    }
}

/// The binding `step` pseudowires after `first`.
pub(super) fn nth(first: &Binding, step: u32) -> Binding {
    match first {
        Binding::Labels { in_label, out_label } => {
            Binding::Labels { in_label: in_label + step, out_label: out_label + step }
        }
        &Binding::Signalled { peer, pw_id } => Binding::Signalled { peer, pw_id: pw_id + step },
        Binding::L2tp(session) => Binding::L2tp(L2tpSession {
            local_session: session.local_session + step,
            remote_session: session.remote_session + step,
            ..session.clone()
        }),
    }
}

fn pw_id(context: Context, count: u32) -> Checked<(Ipv4Addr, u32)> {
    let section = context.section;
    let first = section.required("pw_id", "the number that both PEs use", number(1..=u32::MAX));
    let has_labels = section.has("in_label") || section.has("out_label");
    section.ensure(
        !has_labels,
        "pw_id",
        "cannot stand beside `in_label` and `out_label`; keep it or them",
    )?;
    let no_peer = || section.error("pw_id", "needs a tunnel with a `peer`; give it the far PE's router id");
    let peer = context.peer?.ok_or_else(no_peer)?;
    check_count(section, "pw_id", first?, count, u32::MAX)?;
    Ok((peer, first?))
}

fn labels(section: &Section, count: u32) -> StaticDraft {
    // An `l2tp` that was refused stood in the labels' place.
    if let (Err(reported), false) =
        (section.given("l2tp"), section.has("in_label") || section.has("out_label"))
    {
        return StaticDraft::spoilt(reported);
    }
    let read = |key, what| {
        let first = section.required(key, what, label)?;
        check_count(section, key, first, count, *LABELS.end()).map(|()| first)
    };
    StaticDraft {
        incoming: read("in_label", "the label that the far PE sends, or `pw_id` for LDP"),
        outgoing: read("out_label", "the label that the far PE expects"),
        cookies: None,
    }
}

fn session(pseudowire: &Section, l2tp: &Section, count: u32) -> StaticDraft {
    let read = |key, what| {
        let first = l2tp.required(key, what, number(1..=u32::MAX))?;
        check_count(pseudowire, key, first, count, u32::MAX).map(|()| first)
    };
    let [local, remote] = ["local_cookie", "remote_cookie"].map(|key| l2tp.or(key, Vec::new(), cookie));
    StaticDraft {
        incoming: read("local_session", "the session id that the far PE sends"),
        outgoing: read("remote_session", "the session id that the far PE expects"),
        cookies: Some(local.and_then(|local| Ok([local, remote?]))),
    }
}

fn cookie(text: &str) -> Parsed<Vec<u8>> {
    let text = text.trim().to_ascii_lowercase();
    hex_octets(text.strip_prefix("0x").unwrap_or(&text))
        .filter(|octets| matches!(octets.len(), 4 | 8))
        .ok_or_else(|| "is not a cookie of 4 or 8 octets; write 8 or 16 hexadecimal digits, in quotes".into())
}

pub(super) fn schema(pseudowire: Schema) -> Schema {
    pseudowire.with("l2tp", Schema::mapping(L2TP_KEYS).with("sublayer", Schema::choice(SUBLAYERS)))
}
