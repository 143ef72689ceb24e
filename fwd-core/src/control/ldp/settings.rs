//! What the speaker is told to do.

use std::collections::{BTreeSet, HashSet};
use std::net::Ipv4Addr;

use super::key::PwKey;

/// Everything but the router id and the pseudowires.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Settings {
    /// Indices of the interfaces that exchange link hellos.
    pub interfaces: BTreeSet<u32>,
    /// Router ids to exchange targeted hellos with, besides the peers of pseudowires.
    pub targeted: BTreeSet<Ipv4Addr>,
    /// Addresses for which the sockets have a TCP MD5 key.
    pub signed: BTreeSet<Ipv4Addr>,
    /// Incoming labels that the configuration has taken.
    pub static_labels: HashSet<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ControlWord {
    /// The pseudowire stays down without one.
    Required,
    /// Used unless the peer will not.
    Preferred,
    NotWanted,
}

/// Masks of VCCV control channel and connectivity verification types (RFC 5085 §5.3.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Vccv {
    pub(crate) control_channels: u8,
    pub(crate) verifications: u8,
}

impl Vccv {
    /// The control channel of a pseudowire that has a control word (RFC 5085 §5.1.1).
    pub(super) const CHANNEL_ACH: u8 = 0x01;
    /// The control channel of a pseudowire that has none (RFC 7708 §6).
    pub(super) const CHANNEL_GAL: u8 = 0x08;
    /// The verification type of LSP ping (RFC 5085 §5.3.1).
    pub(super) const LSP_PING: u8 = 0x02;
    /// The verification type of BFD without IP headers, for fault detection only (RFC 5885 §3.2).
    pub(super) const BFD: u8 = 0x10;

    /// Returns both of this PE's control channels, with LSP ping, and with BFD if `bfd` is set.
    pub(super) fn offer(bfd: bool) -> Self {
        Self {
            control_channels: Self::CHANNEL_ACH | Self::CHANNEL_GAL,
            verifications: Self::LSP_PING | if bfd { Self::BFD } else { 0 },
        }
    }
}

/// The other segment, as one segment of a stitched pseudowire sees it (RFC 6073).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stitch {
    /// The other segment has static labels.
    Static,
    /// This speaker signals the other segment too, in `slot`.
    Signalled { slot: usize },
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PwSettings {
    /// The far PE's router id.
    pub peer: Ipv4Addr,
    pub(crate) pw_id: u32,
    /// The 15-bit code of RFC 4446 §3.2.
    pub pw_type: u16,
    pub control_word: ControlWord,
    /// `None` for cell relay, which has none.
    pub mtu: Option<u16>,
    /// Octets of a Frame Relay address, for the DLCI types.
    pub fr_header_length: Option<u16>,
    /// The most cells that we take in one packet.
    pub max_cells: Option<u16>,
    /// Whether we reassemble fragments, and would send them.
    pub(crate) fragmentation: bool,
    /// Whether packets are numbered. If so, a change of settings gets both directions a new label.
    pub sequencing: bool,
    pub(crate) vccv: Option<Vccv>,
    /// Whether we offer to send and to receive flow labels.
    pub(crate) flow_label: bool,
    /// Cut to 80 octets when sent.
    pub(crate) description: Option<String>,
    /// This is `None` for a pseudowire that ends at a circuit of this PE.
    pub(super) stitch: Option<Stitch>,
}

impl PwSettings {
    /// A pseudowire that prefers the control word and has no parameters.
    pub(super) fn new(peer: Ipv4Addr, pw_id: u32, pw_type: u16) -> Self {
        Self {
            peer,
            pw_id,
            pw_type,
            control_word: ControlWord::Preferred,
            mtu: None,
            fr_header_length: None,
            max_cells: None,
            fragmentation: false,
            sequencing: false,
            vccv: None,
            flow_label: false,
            description: None,
            stitch: None,
        }
    }

    pub(super) fn key(&self) -> PwKey {
        PwKey { pw_id: self.pw_id, pw_type: self.pw_type }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("another pseudowire of this type has id {pw_id} towards {peer}")]
#[non_exhaustive]
pub struct DuplicatePwId {
    pub(crate) peer: Ipv4Addr,
    pub(crate) pw_id: u32,
    /// The slot of the pseudowire that has the id.
    pub(crate) slot: usize,
}
