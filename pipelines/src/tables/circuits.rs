//! One port's circuits, by DLCI, VLAN or VC.

use fwd_core::config::CircuitId;
use rustc_hash::FxHashMap;

use super::Route;

/// Routes by a number. Its memory grows with how many there are, not with how far apart they lie.
#[derive(Debug, Default)]
struct Table {
    first: u32,
    /// From `first` on, if they lie close together. Then `scattered` is empty.
    close: Box<[Route]>,
    scattered: FxHashMap<u32, Route>,
}

impl Table {
    /// An array may have this many places in any case, or this many for each route.
    const LEAST_PLACES: usize = 1024;
    const PLACES_EACH: usize = 16;

    fn new(routes: &[(u32, Route)]) -> Self {
        let keys = || routes.iter().map(|&(key, _)| key);
        let (Some(first), Some(last)) = (keys().min(), keys().max()) else { return Self::default() };
        let places = (last - first) as usize + 1;
        if places > Self::LEAST_PLACES.max(Self::PLACES_EACH * routes.len()) {
            return Self { scattered: routes.iter().copied().collect(), ..Self::default() };
        }
        let mut close = vec![Route::NONE; places];
        routes.iter().for_each(|&(key, route)| close[(key - first) as usize] = route);
        Self { first, close: close.into(), ..Self::default() }
    }

    #[inline(always)]
    fn array(&self) -> Array<'_> {
        Array { first: self.first, routes: &self.close }
    }

    #[inline(always)]
    fn get(&self, key: u32) -> Option<Route> {
        self.array().get(key).map_or_else(|| self.scattered.get(&key).copied(), Route::found)
    }

    fn is_empty(&self) -> bool {
        self.close.is_empty() && self.scattered.is_empty()
    }
}

/// The routes of a table that lie close together.
#[derive(Clone, Copy, Default)]
pub(crate) struct Array<'a> {
    first: u32,
    routes: &'a [Route],
}

impl Array<'_> {
    /// [`Route::NONE`] in a gap, and `None` beyond the ends.
    #[inline(always)]
    pub(crate) fn get(&self, key: u32) -> Option<Route> {
        self.routes.get(key.wrapping_sub(self.first) as usize).copied()
    }
}

#[derive(Debug, Default)]
pub(crate) struct Circuits {
    whole_port: Option<Route>,
    /// By DLCI, VLAN or VPI.
    singles: Table,
    /// By two tags, or by VPI and VCI.
    pairs: Table,
}

impl Circuits {
    pub(super) fn new(circuits: &[(CircuitId, Route)]) -> Self {
        let (mut whole_port, mut singles, mut pairs) = (None, Vec::new(), Vec::new());
        for &(id, route) in circuits {
            match id {
                CircuitId::WholePort => whole_port = Some(route),
                CircuitId::Dlci(dlci) => singles.push((dlci, route)),
                CircuitId::Vlan(id) | CircuitId::Vp(id) => singles.push((id.into(), route)),
                CircuitId::QinQ { outer, inner } | CircuitId::Vc { vpi: outer, vci: inner } => {
                    pairs.push((pair_key(outer, inner), route));
                }
            }
        }
        Self { whole_port, singles: Table::new(&singles), pairs: Table::new(&pairs) }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.whole_port.is_none() && self.singles.is_empty() && self.pairs.is_empty()
    }

    #[inline(always)]
    pub(crate) fn whole_port(&self) -> Option<Route> {
        self.whole_port
    }

    #[inline(always)]
    pub(crate) fn single(&self, id: u32) -> Option<Route> {
        self.singles.get(id)
    }

    /// The circuits that one id tells, as far as an array has them. Where there are pairs, one id tells none.
    #[inline(always)]
    pub(crate) fn by_one_id(&self) -> Array<'_> {
        if self.pairs.is_empty() { self.singles.array() } else { Array::default() }
    }

    #[inline(always)]
    pub(crate) fn pair(&self, outer: u16, inner: u16) -> Option<Route> {
        self.pairs.get(pair_key(outer, inner))
    }
}

#[inline(always)]
fn pair_key(outer: u16, inner: u16) -> u32 {
    u32::from(outer) << 16 | u32::from(inner)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_table_finds_just_its_keys_and_takes_little_memory_however_they_lie() {
        for keys in [&[7, 9, 1030][..], &[7, 9, 1031], &[0, u32::MAX], &[8_000_000], &[]] {
            let route = |key: u32| Route(key | 2);
            let table = Table::new(&keys.iter().map(|&key| (key, route(key))).collect::<Vec<_>>());
            for key in keys.iter().flat_map(|key| [key.wrapping_sub(1), *key, key.wrapping_add(1)]) {
                assert_eq!(table.get(key), keys.contains(&key).then(|| route(key)));
            }
            assert!(table.close.len() <= 1024 && table.is_empty() == keys.is_empty());
        }
    }
}
