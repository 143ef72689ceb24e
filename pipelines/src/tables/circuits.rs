//! The table that finds a port's circuits by DLCI, by VLAN tags, or by VPI and VCI.

use fwd_core::model::{AddressLength, CircuitId, Link, Port};
use rustc_hash::FxHashMap;

use crate::handle::FwdHandle;

/// The field of a received frame that names its circuit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum CircuitKey {
    /// Every frame belongs to the one circuit that is the whole port, if the port has one.
    #[default]
    None,
    Dlci(AddressLength),
    Tags,
    CellHeader,
}

#[derive(Debug, Default)]
pub(crate) struct CircuitTable {
    pub(crate) key: CircuitKey,
    whole_port: Option<FwdHandle>,
    /// The circuits that one number names: a DLCI, a VLAN id or a VPI.
    singles: HandleMap,
    /// The circuits that two numbers name: an outer and an inner VLAN id, or a VPI and a VCI.
    pairs: HandleMap,
    has_pairs: bool,
}

impl CircuitTable {
    pub(super) fn new(port: &Port, circuits: &[(CircuitId, FwdHandle)]) -> Self {
        let (mut whole_port, mut singles, mut pairs) = (None, Vec::new(), Vec::new());
        for &(id, handle) in circuits {
            match id {
                CircuitId::WholePort => whole_port = Some(handle),
                CircuitId::Dlci(dlci) => singles.push((dlci, handle)),
                CircuitId::Vlan(id) | CircuitId::Vp(id) => singles.push((id.into(), handle)),
                CircuitId::QinQ { outer, inner } | CircuitId::Vc { vpi: outer, vci: inner } => {
                    pairs.push((pair_key(outer, inner), handle));
                }
            }
        }
        let key = match port.link {
            Link::FrameRelay if whole_port.is_none() => CircuitKey::Dlci(port.address_length),
            Link::Ethernet => CircuitKey::Tags,
            Link::Atm => CircuitKey::CellHeader,
            Link::FrameRelay | Link::Hdlc | Link::Ppp => CircuitKey::None,
        };
        let has_pairs = !pairs.is_empty();
        Self { key, whole_port, singles: HandleMap::new(&singles), pairs: HandleMap::new(&pairs), has_pairs }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.whole_port.is_none() && self.singles.is_empty() && !self.has_pairs
    }

    #[inline(always)]
    pub(crate) fn whole_port(&self) -> Option<FwdHandle> {
        self.whole_port
    }

    #[inline(always)]
    pub(crate) fn single(&self, id: u32) -> Option<FwdHandle> {
        self.singles.get(id)
    }

    #[inline(always)]
    pub(crate) fn has_pairs(&self) -> bool {
        self.has_pairs
    }

    #[inline(always)]
    pub(crate) fn pair(&self, outer: u16, inner: u16) -> Option<FwdHandle> {
        self.pairs.get(pair_key(outer, inner))
    }
}

#[inline(always)]
fn pair_key(outer: u16, inner: u16) -> u32 {
    u32::from(outer) << 16 | u32::from(inner)
}

/// A map from numbers to handles. It is an array if the numbers lie close together and a hash table if not,
/// so its memory grows with how many numbers there are, and not with how far apart they lie.
#[derive(Debug, Default)]
struct HandleMap {
    /// The number that the first place of `array` is for.
    first: u32,
    array: Box<[FwdHandle]>,
    hashed: FxHashMap<u32, FwdHandle>,
}

impl HandleMap {
    /// An array is used if it needs no more than this many places, or no more than `PLACES_EACH` for each
    /// entry.
    const SMALL_ARRAY: usize = 1024;
    const PLACES_EACH: usize = 16;

    fn new(entries: &[(u32, FwdHandle)]) -> Self {
        let keys = || entries.iter().map(|&(key, _)| key);
        let (Some(first), Some(last)) = (keys().min(), keys().max()) else { return Self::default() };
        let places = (last - first) as usize + 1;
        if places > Self::SMALL_ARRAY.max(Self::PLACES_EACH * entries.len()) {
            return Self { hashed: entries.iter().copied().collect(), ..Self::default() };
        }
        let mut array = vec![FwdHandle::NONE; places];
        entries.iter().for_each(|&(key, handle)| array[(key - first) as usize] = handle);
        Self { first, array: array.into(), ..Self::default() }
    }

    #[inline(always)]
    fn get(&self, key: u32) -> Option<FwdHandle> {
        match self.array.get(key.wrapping_sub(self.first) as usize) {
            Some(&handle) => handle,
            None if self.hashed.is_empty() => FwdHandle::NONE,
            None => self.get_hashed(key),
        }
        .found()
    }

    /// This is a call of its own, to keep the hash table's code out of the classifier's loops.
    #[cold]
    #[inline(never)]
    fn get_hashed(&self, key: u32) -> FwdHandle {
        self.hashed.get(&key).copied().unwrap_or(FwdHandle::NONE)
    }

    fn is_empty(&self) -> bool {
        self.array.is_empty() && self.hashed.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_map_finds_just_its_keys_and_takes_little_memory_however_they_lie() {
        for keys in [&[7, 9, 1030][..], &[7, 9, 1031], &[0, u32::MAX], &[8_000_000], &[]] {
            let handle = |key: u32| FwdHandle(key | 2);
            let map = HandleMap::new(&keys.iter().map(|&key| (key, handle(key))).collect::<Vec<_>>());
            for key in keys.iter().flat_map(|key| [key.wrapping_sub(1), *key, key.wrapping_add(1)]) {
                assert_eq!(map.get(key), keys.contains(&key).then(|| handle(key)));
            }
            assert!(map.array.len() <= 1024 && map.is_empty() == keys.is_empty());
        }
    }
}
