//! The settings that the caller gives the speaker: [`Settings`] for discovery, and a [`PwSettings`] for each
//! pseudowire. The `from_model` module derives the latter from the model.

use std::collections::{BTreeSet, HashSet};
use std::net::Ipv4Addr;

use super::key::PwKey;

/// The settings of the speaker as a whole, apart from its router id.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Settings {
    /// The Linux indices of the interfaces that exchange link hellos.
    pub interfaces: BTreeSet<u32>,
    /// The router ids to exchange targeted hellos with, besides the peers of pseudowires.
    pub targeted: BTreeSet<Ipv4Addr>,
    /// The addresses for which the sockets have a TCP MD5 key (RFC 5036 §2.9).
    pub signed: BTreeSet<Ipv4Addr>,
    /// The incoming labels that the configuration uses, and that LDP therefore must not allocate.
    pub static_labels: HashSet<u32>,
}

/// This PE's position in the negotiation of the control word (RFC 8077 §7).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ControlWord {
    /// The pseudowire stays down unless the peer uses a control word too.
    Required,
    /// A control word is used unless the peer declines it.
    Preferred,
    /// We never set the C bit.
    NotWanted,
}

/// The capabilities of a PE for VCCV, the OAM channel within a pseudowire (RFC 5085 §5.3.1). One bit mask
/// says how OAM packets can be told from data, and the other which protocols can be run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Vccv {
    pub(crate) control_channels: u8,
    pub(crate) verifications: u8,
}

impl Vccv {
    /// The control channel of a pseudowire that has a control word (RFC 5085 §5.1.1).
    pub(super) const CHANNEL_ACH: u8 = 0x01;
    /// The control channel whose packets are marked by a TTL that expires (RFC 5085 §5.1.3).
    pub(super) const CHANNEL_TTL_EXPIRY: u8 = 0x04;
    /// The control channel of a pseudowire that has no control word (RFC 7708 §6).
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

/// What LDP is to signal for one pseudowire, or for one segment of a stitched pseudowire. A segment that is
/// stitched to another LDP segment relays the parameters of that segment's peer in place of those here.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PwSettings {
    /// The router id of the PE at the other end.
    pub peer: Ipv4Addr,
    pub(crate) pw_id: u32,
    /// The pseudowire type, as a 15-bit code of RFC 4446 §3.2.
    pub pw_type: u16,
    pub control_word: ControlWord,
    /// The MTU to signal, which the peer's must equal. ATM cell relay has none.
    pub mtu: Option<u16>,
    /// The length of a Frame Relay address in octets. Only the DLCI types have it.
    pub fr_header_length: Option<u16>,
    /// The most ATM cells that we accept in one packet.
    pub max_cells: Option<u16>,
    /// Whether we reassemble fragments, and send them to a peer that does too.
    pub(crate) fragmentation: bool,
    /// Whether packets are numbered. If so, a change of settings gets both directions a new label.
    pub sequencing: bool,
    pub(crate) vccv: Option<Vccv>,
    /// Whether we offer to send and to receive flow labels.
    pub(crate) flow_label: bool,
    /// The interface description, which is truncated to 80 octets when it is sent.
    pub(crate) description: Option<String>,
    /// This is `None` for a pseudowire that ends at a circuit of this PE.
    pub(super) stitch: Option<Stitch>,
}

impl PwSettings {
    /// Returns the settings of a pseudowire that prefers the control word and has no parameters.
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

    /// Returns the slot of the other segment, if this one is stitched to another LDP segment.
    pub(super) fn other_slot(&self) -> Option<usize> {
        if let Some(Stitch::Signalled { slot }) = self.stitch { Some(slot) } else { None }
    }
}

/// The error for a pseudowire whose peer, id and type another slot already has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("another pseudowire of this type has id {pw_id} towards {peer}")]
#[non_exhaustive]
pub struct DuplicatePwId {
    pub(crate) peer: Ipv4Addr,
    pub(crate) pw_id: u32,
    /// The slot of the pseudowire that has the id.
    pub(crate) slot: usize,
}
