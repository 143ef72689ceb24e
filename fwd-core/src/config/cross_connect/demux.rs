//! Reads a pseudowire's demultiplexer, which tells its packets from the others in its tunnel.
//!
//! On an MPLS tunnel that is a pair of static labels, or a `pw_id` for which LDP exchanges the labels. Only
//! an item of `pseudowires` can have an L2TPv3 session instead, so that reader fills in the draft of one.

use std::net::Ipv4Addr;

use super::count::Count;
use crate::config::problem::{Checked, Reported};
use crate::config::purpose::Purpose;
use crate::config::scalar::{LABELS, label, number, switch};
use crate::config::section::Section;
use crate::model::{Demux, L2tpSession};

/// A [`Demux`] as it was read. Each value is valid or invalid by itself, so that a valid one can still be
/// checked against those of other items.
pub(in crate::config) enum DemuxDraft {
    Static(StaticDraft),
    /// The values are the far PE's router id and the `pw_id`.
    Signalled(Checked<(Ipv4Addr, u32)>),
}

/// A pair of static labels, or an L2TPv3 session.
pub(in crate::config) struct StaticDraft {
    /// The label or session id of the packets that arrive.
    pub(in crate::config) incoming: Checked<u32>,
    /// The label or session id of the packets that are sent.
    pub(in crate::config) outgoing: Checked<u32>,
    /// The local and remote cookies of an L2TPv3 session. This is `None` for labels.
    pub(in crate::config) cookies: Option<Checked<[Vec<u8>; 2]>>,
}

impl DemuxDraft {
    /// Reads the labels or the `pw_id` of `end`. `peer` is that of its tunnel.
    pub(in crate::config) fn read_mpls(end: &Section, peer: Checked<Option<Ipv4Addr>>, count: Count) -> Self {
        match end.given("pw_id") {
            Ok(true) => Self::Signalled(pw_id(end, peer, count)),
            Ok(false) => Self::Static(labels(end, count)),
            Err(reported) => Self::invalid(reported),
        }
    }

    /// Returns a draft in which nothing could be read.
    pub(in crate::config) fn invalid(reported: Reported) -> Self {
        Self::Static(StaticDraft { incoming: Err(reported), outgoing: Err(reported), cookies: None })
    }

    /// Returns the incoming label or session id, or the `pw_id`.
    pub(in crate::config) fn local_number(&self) -> Checked<u32> {
        match self {
            Self::Static(draft) => draft.incoming,
            Self::Signalled(id) => id.map(|(_, pw_id)| pw_id),
        }
    }

    pub(in crate::config) fn finish(&self) -> Checked<Demux> {
        let draft = match self {
            Self::Static(draft) => draft,
            Self::Signalled(id) => return id.map(|(peer, pw_id)| Demux::Signalled { peer, pw_id }),
        };
        let (incoming, outgoing) = (draft.incoming?, draft.outgoing?);
        Ok(match draft.cookies.clone().transpose()? {
            None => Demux::Labels { in_label: incoming, out_label: outgoing },
            Some([local_cookie, remote_cookie]) => Demux::L2tp(L2tpSession {
                local_session: incoming,
                remote_session: outgoing,
                local_cookie,
                remote_cookie,
            }),
        })
    }
}

/// Returns the demultiplexer that comes `step` places after `first`. [`Count::check`] has ensured that its
/// numbers are in range.
pub(in crate::config) fn nth(first: &Demux, step: u32) -> Demux {
    match first {
        Demux::Labels { in_label, out_label } => {
            Demux::Labels { in_label: in_label + step, out_label: out_label + step }
        }
        &Demux::Signalled { peer, pw_id } => Demux::Signalled { peer, pw_id: pw_id + step },
        Demux::L2tp(session) => Demux::L2tp(L2tpSession {
            local_session: session.local_session + step,
            remote_session: session.remote_session + step,
            ..session.clone()
        }),
    }
}

/// Returns whether `end` gives `in_label` or `out_label`.
pub(in crate::config) fn has_labels(end: &Section) -> bool {
    end.has("in_label") || end.has("out_label")
}

/// Reads `status`, which turns on the status messages of a pseudowire with static labels (RFC 6478).
///
/// They are on by default where they are possible. `ruled_out` is the error to give if the caller knows of
/// another setting that makes them impossible.
pub(in crate::config) fn status(end: &Section, ruled_out: Checked<Option<&str>>) -> Checked<bool> {
    let asked = end.optional("status", switch)?;
    let fault = match ruled_out? {
        _ if end.has("pw_id") => "messages are for static labels, and LDP carries the status; remove it",
        Some(fault) => fault,
        None => return Ok(asked.unwrap_or(true)),
    };
    end.ensure(asked != Some(true), "status", fault).map(|()| false)
}

/// Warns of a `pw_id` in a file that is read for `pwfwd replay`, which runs no LDP.
pub(in crate::config) fn warn_if_never_signalled(end: &Section, purpose: Purpose) {
    if purpose == Purpose::Replay && end.has("pw_id") {
        let fault = "gets no labels in a replay, so its frames drop as `pw_down`";
        end.warn("pw_id", format_args!("{fault}; give `in_label` and `out_label` instead"));
    }
}

fn pw_id(end: &Section, peer: Checked<Option<Ipv4Addr>>, count: Count) -> Checked<(Ipv4Addr, u32)> {
    let first = end.required("pw_id", "the number that both PEs use", number(1..=u32::MAX));
    end.ensure(!has_labels(end), "pw_id", "cannot stand beside `in_label` and `out_label`; keep it or them")?;
    let no_peer = || end.error("pw_id", "needs a tunnel with a `peer`; give it the far PE's router id");
    let peer = peer?.ok_or_else(no_peer)?;
    count.check("pw_id", first?, u32::MAX)?;
    Ok((peer, first?))
}

fn labels(end: &Section, count: Count) -> StaticDraft {
    let read = |key, what| {
        let first = end.required(key, what, label)?;
        count.check(key, first, *LABELS.end()).map(|()| first)
    };
    StaticDraft {
        incoming: read("in_label", "the label that the far PE sends, or `pw_id` for LDP"),
        outgoing: read("out_label", "the label that the far PE expects"),
        cookies: None,
    }
}
