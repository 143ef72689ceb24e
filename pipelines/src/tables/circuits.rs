//! One port's circuits, by DLCI, VLAN or VC.

use fwd_core::config::CircuitId;

use super::Route;

const PAGE: usize = 1024;
const SHORT_IDS: u32 = 4096;

/// An array of routes, of which only the pages in use exist.
#[derive(Debug, Default)]
struct Pages(Vec<Option<Box<[Route; PAGE]>>>);

impl Pages {
    #[inline(always)]
    fn get(&self, key: u32) -> Option<Route> {
        self.0.get(key as usize / PAGE)?.as_ref()?[key as usize % PAGE].found()
    }

    fn insert(&mut self, key: u32, route: Route) {
        let page = key as usize / PAGE;
        if self.0.len() <= page {
            self.0.resize_with(page + 1, || None);
        }
        self.0[page].get_or_insert_with(|| Box::new([Route::NONE; PAGE]))[key as usize % PAGE] = route;
    }
}

#[derive(Debug, Default)]
pub(crate) struct Circuits {
    whole_port: Option<Route>,
    /// By DLCI, VLAN or VPI, as far as the highest that is below [`SHORT_IDS`].
    short_singles: Vec<Route>,
    /// By the longer DLCIs.
    long_singles: Pages,
    /// By two tags, or by VPI and VCI.
    pairs: Pages,
}

impl Circuits {
    pub(super) fn insert(&mut self, id: CircuitId, route: Route) {
        match id {
            CircuitId::WholePort => self.whole_port = Some(route),
            CircuitId::Dlci(dlci) => self.insert_single(dlci, route),
            CircuitId::Vlan(id) | CircuitId::Vp(id) => self.insert_single(id.into(), route),
            CircuitId::QinQ { outer, inner } | CircuitId::Vc { vpi: outer, vci: inner } => {
                self.pairs.insert(pair_key(outer, inner), route);
            }
        }
    }

    fn insert_single(&mut self, id: u32, route: Route) {
        if id >= SHORT_IDS {
            return self.long_singles.insert(id, route);
        }
        self.short_singles.resize(self.short_singles.len().max(id as usize + 1), Route::NONE);
        self.short_singles[id as usize] = route;
    }

    pub(crate) fn is_empty(&self) -> bool {
        let has_singles = !(self.short_singles.is_empty() && self.long_singles.0.is_empty());
        self.whole_port.is_none() && !has_singles && !self.has_pairs()
    }

    #[inline(always)]
    pub(crate) fn has_pairs(&self) -> bool {
        !self.pairs.0.is_empty()
    }

    #[inline(always)]
    pub(crate) fn whole_port(&self) -> Option<Route> {
        self.whole_port
    }

    #[inline(always)]
    pub(crate) fn single(&self, id: u32) -> Option<Route> {
        self.short_singles.get(id as usize).map_or_else(|| self.long_singles.get(id), |route| route.found())
    }

    /// [`single`](Self::single) for a VLAN or the DLCI of a two-octet address, with [`Route::NONE`] in the gaps.
    #[inline(always)]
    pub(crate) fn by_short_id(&self) -> &[Route] {
        &self.short_singles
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
