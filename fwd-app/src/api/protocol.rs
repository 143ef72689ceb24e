//! The lines of JSON that a client and the PE exchange on the control socket.
//!
//! The client sends one [`Request`], and the PE answers with [`Reply`] lines. [`Subject`], [`Filter`] and
//! [`CaptureRequest`] are also command-line arguments, so the comments on their members are help texts.

use std::io::{self, Write};

use serde::{Deserialize, Serialize};

use crate::control::Refusal;

/// What a client asks of the PE. Each variant serves the command of the same name, unless it says otherwise.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub(crate) enum Request {
    Show {
        subject: Subject,
        #[serde(default)]
        filter: Filter,
    },
    Reload {
        #[serde(default)]
        dry_run: bool,
        /// A client leaves this out unless it is set, because a PE of an earlier release refuses the key.
        #[serde(default, skip_serializing_if = "std::ops::Not::not")]
        force: bool,
    },
    Restart {
        name: String,
    },
    Capture(CaptureRequest),
    /// Sends a single echo request. `pwfwd ping` makes one such request for each probe.
    Ping {
        name: String,
        timeout_ms: u16,
    },
    /// Streams counters until the client disconnects. Only `pwfwd top` reads its rows, which may change
    /// between releases.
    Watch {},
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Subject {
    /// Each pseudowire's state, and why it is down
    #[value(alias = "pseudowire", alias = "pw")]
    Pseudowires,
    /// Each locally switched or stitched connection's state, and why it is down
    #[value(alias = "connection")]
    Connections,
    /// Links and traffic
    #[value(alias = "port")]
    Ports,
    /// Next hops and labels
    #[value(alias = "tunnel")]
    Tunnels,
    /// LMI on each Frame Relay port; with a port's name, its PVCs too
    Lmi,
    /// LDP peers and their sessions; a peer's name is its router id
    Ldp,
    /// Frames lost, by place and reason
    Drops,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, clap::Args)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Filter {
    /// Only the one of this name, in full
    pub(crate) name: Option<String>,
    /// Only what is down
    #[arg(long)]
    pub(crate) down: bool,
    /// Only what uses this port
    #[arg(long)]
    pub(crate) port: Option<String>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, clap::Args)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct CaptureRequest {
    /// The pseudowire, connection or port
    pub(crate) name: String,
    /// The name is a port's, though a pseudowire or connection may have it too
    #[arg(long)]
    pub(super) port: bool,
    /// End after this many frames
    #[arg(short, long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    pub(super) count: Option<u64>,
    /// End after this many seconds
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    pub(super) seconds: Option<u32>,
    /// Keep only this many octets of each frame
    #[arg(short, long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..))]
    pub(crate) snaplen: Option<u16>,
    /// Only frames that were dropped
    #[arg(long)]
    pub(super) drops: bool,
}

/// One line of an answer. An answer is any number of `Row` lines, followed by `Done` or `Error`.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Reply<Row> {
    Row(Row),
    Done {},
    Error(Refusal),
}

/// Writes `value` as one line of JSON.
pub(crate) fn write_line(out: &mut impl Write, value: &impl Serialize) -> io::Result<()> {
    serde_json::to_writer(&mut *out, value)?;
    out.write_all(b"\n")
}
