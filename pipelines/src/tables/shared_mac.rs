//! A port's own MAC address, which Linux may change while the PE runs.
//!
//! The classifiers and the adjacencies of a port all refer to one [`SharedMac`], which lasts through reloads.
//! So a table that was built before a change, and that a worker gets after it, still has the new address.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use fwd_core::model::MacAddr;

/// A clone refers to the same address.
#[derive(Clone, Debug, Default)]
pub(crate) struct SharedMac(Arc<AtomicU64>);

impl SharedMac {
    pub(crate) fn new(mac: MacAddr) -> Self {
        let shared = Self::default();
        shared.set(mac);
        shared
    }

    #[inline(always)]
    pub(crate) fn get(&self) -> MacAddr {
        let [octets @ .., _, _] = self.0.load(Relaxed).to_ne_bytes();
        MacAddr(octets)
    }

    pub(crate) fn set(&self, MacAddr([a, b, c, d, e, f]): MacAddr) {
        self.0.store(u64::from_ne_bytes([a, b, c, d, e, f, 0, 0]), Relaxed);
    }
}
