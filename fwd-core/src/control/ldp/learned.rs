//! What a peer has advertised in one session: its addresses, and its labels for prefixes and pseudowires.
//!
//! The speaker uses liberal label retention (RFC 5036 §2.6.2.2), so it also keeps labels that it has no use
//! for yet. The code that inserts them applies the limits of the `limits` module.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::net::Ipv4Addr;

use super::binding::LastSegment;
use super::key::PwKey;
use super::limits::MAX_SWITCHING_POINT_OCTETS;
use crate::wire::ldp::{Fec, LabelMessage, Parameters, PwFec, SwitchingPoints};

#[derive(Default)]
pub(super) struct Learned {
    /// The peer's interface addresses, by which we recognise it as the next hop of a route.
    pub(super) addresses: HashSet<Ipv4Addr>,
    /// The peer's label for each /32 prefix. Tunnels end at router ids, so shorter prefixes are not kept.
    pub(super) host_labels: BTreeMap<Ipv4Addr, u32>,
    pub(super) pws: PwMappings,
}

/// The peer's Label Mapping for one pseudowire.
#[derive(Clone)]
pub(super) struct PwMapping {
    pub(super) label: u32,
    pub(super) control_word: bool,
    pub(super) group: u32,
    /// The interface parameters, without the description.
    pub(super) parameters: Parameters,
    pub(super) path: SwitchingPath,
    /// The latest status word, from the mapping or from a notification.
    pub(super) status: u32,
    /// The SP-PE TLV of the notification that set `status`.
    pub(super) status_origin: SwitchingPoints,
    /// Whether the first mapping of this label had a PW Status TLV, and so the peer supports notifications.
    pub(super) has_status_tlv: bool,
    /// Whether we have released the label. The entry stays, to explain why the pseudowire is unbound and to
    /// show that we must request the next label.
    pub(super) released: bool,
    pub(super) relay_state: RelayState,
}

/// How far a switching PE has passed a mapping on to the other segment.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum RelayState {
    /// We have advertised no label for it. A mapping that is not for a stitched segment stays in this state.
    New,
    Relayed,
    /// We have relayed it, and the peer has since repeated its label with other contents.
    Changed,
}

/// What the SP-PE TLVs of a mapping say about the switching PEs that it has passed (RFC 6073 §7.4).
#[derive(Clone, PartialEq, Eq)]
pub(super) struct SwitchingPath {
    /// The TLVs themselves, or `None` if they were too long to keep.
    pub(super) tlvs: Option<SwitchingPoints>,
    /// Whether any of them has our router id as an address.
    pub(super) includes_this_pe: bool,
    pub(super) last_segment: LastSegment,
}

impl SwitchingPath {
    fn new(tlvs: &SwitchingPoints, peer: Ipv4Addr, own_router_id: Ipv4Addr) -> Self {
        Self {
            tlvs: (tlvs.octets().len() <= MAX_SWITCHING_POINT_OCTETS).then(|| tlvs.clone()),
            includes_this_pe: tlvs.iter().any(|pe| [pe.local, pe.remote].contains(&Some(own_router_id))),
            last_segment: last_segment(tlvs, peer),
        }
    }
}

/// Finds the segment that ends at the far terminating PE, in the TLVs of a mapping from `peer`. The mapping
/// crossed that segment first, so the first TLV describes it (RFC 6073 §9.6.1.1).
fn last_segment(tlvs: &SwitchingPoints, peer: Ipv4Addr) -> LastSegment {
    let mut points = tlvs.iter();
    let Some(first) = points.next() else { return LastSegment::Own };
    // A switching PE may leave its own address out. The next PE then gives it, or else it is our peer.
    let switching_pe = first.local.or_else(|| points.next().map_or(Some(peer), |second| second.remote));
    match (switching_pe, first.remote, first.pw_id) {
        (Some(switching_pe), Some(terminating_pe), Some(pw_id)) => {
            LastSegment::Signalled { switching_pe, terminating_pe, pw_id }
        }
        _ => LastSegment::Unknown,
    }
}

impl PwMapping {
    /// Makes the mapping of `label` to `fec`, which is an element of a `message` from `peer`.
    pub(super) fn new(
        fec: &PwFec,
        label: u32,
        message: &LabelMessage,
        peer: Ipv4Addr,
        own_router_id: Ipv4Addr,
    ) -> Self {
        Self {
            label,
            control_word: fec.control_word,
            group: fec.group,
            parameters: Parameters { description: None, ..fec.parameters.clone() },
            path: SwitchingPath::new(&message.switching_points, peer, own_router_id),
            status: message.pw_status.unwrap_or(0),
            status_origin: SwitchingPoints::default(),
            has_status_tlv: message.pw_status.is_some(),
            released: false,
            relay_state: RelayState::New,
        }
    }

    /// Returns a new mapping of `label` that has the contents of this one.
    pub(super) fn with_new_label(&self, label: u32) -> Self {
        Self { label, released: false, relay_state: RelayState::New, ..self.clone() }
    }

    /// Takes over what still holds of `old`, whose label this mapping repeats.
    pub(super) fn continue_from(&mut self, old: Self) {
        let is_same = self.control_word == old.control_word
            && self.parameters == old.parameters
            && self.path == old.path;
        self.relay_state = match old.relay_state {
            RelayState::Relayed if !is_same => RelayState::Changed,
            state => state,
        };
        if !self.has_status_tlv || self.status == old.status {
            (self.status, self.status_origin) = (old.status, old.status_origin);
        }
        self.has_status_tlv = old.has_status_tlv;
    }

    /// Returns the FEC element for a release of this mapping's label.
    pub(super) fn fec(&self, key: PwKey) -> Fec {
        key.fec(self.control_word, self.group, Parameters::default())
    }
}

/// All of one peer's pseudowire mappings.
#[derive(Default)]
pub(super) struct PwMappings {
    by_key: BTreeMap<PwKey, PwMapping>,
    /// The keys in order of group id, so that a group wildcard takes time in proportion to its group.
    by_group: BTreeSet<(u32, PwKey)>,
    /// The released mappings whose successors we have requested, each with the id of that request. They are
    /// not in `by_key`.
    requested: HashMap<PwKey, (u32, PwMapping)>,
    /// The keys of `requested`, by request id.
    requests: HashMap<u32, PwKey>,
    /// Whether a mapping has been dropped at the limit. If so, a pseudowire that is configured later and
    /// finds no mapping must request one.
    pub(super) incomplete: bool,
}

impl PwMappings {
    pub(super) fn len(&self) -> usize {
        self.by_key.len()
    }

    pub(super) fn get(&self, key: PwKey) -> Option<&PwMapping> {
        self.by_key.get(&key)
    }

    pub(super) fn get_mut(&mut self, key: PwKey) -> Option<&mut PwMapping> {
        self.by_key.get_mut(&key)
    }

    /// Works like [`Self::get_mut`], but also finds a mapping whose successor we have requested.
    pub(super) fn last_received_mut(&mut self, key: PwKey) -> Option<&mut PwMapping> {
        self.by_key.get_mut(&key).or_else(|| self.requested.get_mut(&key).map(|(_, mapping)| mapping))
    }

    /// Returns the pseudowire type of a mapping that has the PW id of `key`, and whose label we hold.
    pub(super) fn type_with_id(&self, key: PwKey) -> Option<u16> {
        self.by_key.range(key.of_any_type()).find(|(_, held)| !held.released).map(|(key, _)| key.pw_type)
    }

    pub(super) fn insert(&mut self, key: PwKey, mapping: PwMapping) {
        self.remove(key);
        self.by_group.insert((mapping.group, key));
        self.by_key.insert(key, mapping);
    }

    /// Removes and returns the mapping for `key`, even if it only awaits its successor.
    pub(super) fn remove(&mut self, key: PwKey) -> Option<PwMapping> {
        if let Some((request_id, mapping)) = self.requested.remove(&key) {
            self.requests.remove(&request_id);
            return Some(mapping);
        }
        let mapping = self.by_key.remove(&key)?;
        self.by_group.remove(&(mapping.group, key));
        Some(mapping)
    }

    /// Sets the released mapping for `key` aside, until the peer answers our request for its successor.
    pub(super) fn await_answer(&mut self, key: PwKey, request_id: u32) {
        if let Some(mapping) = self.remove(key) {
            self.requested.insert(key, (request_id, mapping));
            self.requests.insert(request_id, key);
        }
    }

    /// Returns the mapping that our request with this id was to replace.
    pub(super) fn requested_by(&self, request_id: u32) -> Option<(PwKey, &PwMapping)> {
        let key = *self.requests.get(&request_id)?;
        Some((key, &self.requested.get(&key)?.1))
    }

    /// Returns the keys that `fec` stands for. If it names one pseudowire, there may be no such mapping.
    pub(super) fn named_by(&self, fec: &Fec) -> Vec<PwKey> {
        match fec {
            Fec::Wildcard => self.by_key.keys().copied().collect(),
            Fec::Prefix(_) => Vec::new(),
            Fec::Pw(pw) => match PwKey::of(pw) {
                Some(key) => vec![key],
                None => {
                    let group = (pw.group, PwKey::MIN)..=(pw.group, PwKey::MAX);
                    self.by_group.range(group).map(|&(_, key)| key).collect()
                }
            },
        }
    }
}
