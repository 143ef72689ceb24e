//! The table that finds a port's circuits by DLCI, by VLAN tags, or by VPI and VCI.

use std::sync::Arc;

use fwd_core::model::{AddressLength, CircuitId, Link, Port};
use fwd_core::wire::ethernet::TAG_LEN;
use rustc_hash::FxHashMap;

use super::circuit_array::CircuitArray;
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
    /// Those of the circuits that the fast classifier can find.
    pub(crate) array: CircuitArray,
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
        // An Ethernet port's array is small however far apart its VLANs lie.
        let small_array = if key == CircuitKey::Tags { 4096 } else { HandleMap::SMALL_ARRAY };
        let (has_pairs, singles) = (!pairs.is_empty(), HandleMap::new(&singles, small_array));
        let numbered = |header_len| CircuitArray::numbered(header_len, singles.first, singles.array.clone());
        let array = match (key, whole_port) {
            // A pair takes precedence over any other circuit, and a cell's header has a checksum.
            _ if has_pairs || key == CircuitKey::CellHeader => CircuitArray::default(),
            (CircuitKey::Dlci(length), _) => numbered(length.octets()),
            (_, Some(handle)) if singles.is_empty() => CircuitArray::whole_port(handle),
            (CircuitKey::Tags, _) => numbered(TAG_LEN),
            _ => CircuitArray::default(),
        };
        let pairs = HandleMap::new(&pairs, HandleMap::SMALL_ARRAY);
        Self { key, whole_port, singles, pairs, has_pairs, array }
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
    array: Arc<[FwdHandle]>,
    hashed: FxHashMap<u32, FwdHandle>,
}

impl HandleMap {
    const SMALL_ARRAY: usize = 1024;
    const PLACES_EACH: usize = 16;

    /// An array is used if it needs no more than `small_array` places, or no more than `PLACES_EACH` for each
    /// entry.
    fn new(entries: &[(u32, FwdHandle)], small_array: usize) -> Self {
        let keys = || entries.iter().map(|&(key, _)| key);
        let (Some(first), Some(last)) = (keys().min(), keys().max()) else { return Self::default() };
        let places = (last - first) as usize + 1;
        if places > small_array.max(Self::PLACES_EACH * entries.len()) {
            return Self { hashed: entries.iter().copied().collect(), ..Self::default() };
        }
        // A `CircuitArray` needs a last place that is empty.
        let mut array = vec![FwdHandle::NONE; places + 1];
        entries.iter().for_each(|&(key, handle)| array[(key - first) as usize] = handle);
        Self { first, array: array.into(), ..Self::default() }
    }

    #[inline(always)]
    fn get(&self, key: u32) -> Option<FwdHandle> {
        match self.array.get(key.wrapping_sub(self.first) as usize) {
            Some(&handle) => handle,
            None => self.hashed.get(&key).copied().unwrap_or(FwdHandle::NONE),
        }
        .found()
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
            let map = HandleMap::new(&keys.iter().map(|&key| (key, handle(key))).collect::<Vec<_>>(), 1024);
            for key in keys.iter().flat_map(|key| [key.wrapping_sub(1), *key, key.wrapping_add(1)]) {
                assert_eq!(map.get(key), keys.contains(&key).then(|| handle(key)));
            }
            assert!(map.array.len() <= 1025 && map.is_empty() == keys.is_empty());
        }
    }
}
