//! What a peer has advertised in one session.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::net::Ipv4Addr;

use super::key::PwKey;
use crate::wire::ldp::{Fec, Parameters};

#[derive(Default)]
pub(super) struct Learned {
    pub(super) addresses: HashSet<Ipv4Addr>,
    /// Tunnels end at router ids, so labels of shorter prefixes are of no use.
    pub(super) host_labels: BTreeMap<Ipv4Addr, u32>,
    pub(super) pws: PwMappings,
}

pub(super) struct PwMapping {
    pub(super) label: u32,
    pub(super) control_word: bool,
    pub(super) group: u32,
    pub(super) parameters: Parameters,
    pub(super) status: u32,
    pub(super) has_status_tlv: bool,
    /// We gave the label back. The entry stays to say why, and that we must ask to get another.
    pub(super) released: bool,
}

impl PwMapping {
    pub(super) fn fec(&self, key: PwKey) -> Fec {
        key.fec(self.control_word, self.group, Parameters::default())
    }
}

#[derive(Default)]
pub(super) struct PwMappings {
    by_key: BTreeMap<PwKey, PwMapping>,
    /// So that a group wildcard costs as much as its group, not as all mappings.
    by_group: BTreeSet<(u32, PwKey)>,
    /// Released mappings for which we have asked again, by key and by the id of the request.
    requested: HashMap<PwKey, (u32, PwMapping)>,
    requests: HashMap<u32, PwKey>,
    /// A mapping was not kept, so a pseudowire configured from now on must ask for its own.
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

    /// The type of some mapping with the id of `key`.
    pub(super) fn type_with_id(&self, key: PwKey) -> Option<u16> {
        self.by_key.range(key.of_any_type()).find(|(_, held)| !held.released).map(|(key, _)| key.pw_type)
    }

    pub(super) fn insert(&mut self, key: PwKey, mapping: PwMapping) {
        self.remove(key);
        self.by_group.insert((mapping.group, key));
        self.by_key.insert(key, mapping);
    }

    pub(super) fn remove(&mut self, key: PwKey) -> Option<PwMapping> {
        if let Some((request_id, _)) = self.requested.remove(&key) {
            self.requests.remove(&request_id);
        }
        let mapping = self.by_key.remove(&key)?;
        self.by_group.remove(&(mapping.group, key));
        Some(mapping)
    }

    /// Puts a mapping aside until the answer to a request for its successor comes.
    pub(super) fn await_answer(&mut self, key: PwKey, request_id: u32) {
        if let Some(mapping) = self.remove(key) {
            self.requested.insert(key, (request_id, mapping));
            self.requests.insert(request_id, key);
        }
    }

    /// The mapping that a request was to replace.
    pub(super) fn requested_by(&self, request_id: u32) -> Option<(PwKey, &PwMapping)> {
        let key = *self.requests.get(&request_id)?;
        Some((key, &self.requested.get(&key)?.1))
    }

    /// The keys that `fec` may stand for.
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
