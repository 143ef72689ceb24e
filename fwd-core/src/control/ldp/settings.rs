//! The settings that the caller gives the speaker: [`Settings`] for discovery, and a [`PwSettings`] for each
//! pseudowire. `PwSettings::for_pw` derives the latter from the model.

use std::collections::{BTreeSet, HashSet};
use std::net::Ipv4Addr;

use super::key::PwKey;
use super::label_record::LabelOwner;
pub use crate::pw_settings::{ControlWord, PwSettings, Vccv};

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

impl PwSettings {
    pub(super) fn key(&self) -> PwKey {
        PwKey { pw_id: self.pw_id, pw_type: self.pw_type }
    }

    pub(super) fn owner(&self) -> LabelOwner {
        LabelOwner { peer: self.peer, pw_type: self.pw_type, pw_id: self.pw_id }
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
