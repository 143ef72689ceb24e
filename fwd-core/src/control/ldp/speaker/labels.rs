//! The speaker's methods for keeping a [`LabelRecord`] across restarts.
//!
//! The caller starts with [`Speaker::resume`]. It applies each update from [`Speaker::poll_label_update`] to
//! its record, stores that, and then calls [`Speaker::confirm_label_update`]. No label is advertised before a
//! stored record covers it, so the PE may be killed at any moment.

use std::net::Ipv4Addr;
use std::time::Duration;

use super::Speaker;
use crate::control::ldp::label_pool::LabelPool;
use crate::control::ldp::label_record::{LabelRecord, LabelSpace, LabelUpdate};

impl Speaker {
    /// Does the same as [`Self::new`], but gives pseudowires their preferred labels, and keeps a record that
    /// starts as `previous`. That is empty if it was lost. The caller's clock must start at zero.
    pub fn resume(router_id: Ipv4Addr, seed: u32, previous: &LabelRecord) -> Self {
        Self::with_pool(router_id, seed, LabelPool::new(LabelSpace::MPLS, seed, Some(previous)))
    }

    /// Returns what has changed in the record, unless the last update is yet to be confirmed.
    pub fn poll_label_update(&mut self) -> Option<LabelUpdate> {
        self.pws.pool.take_update()
    }

    /// Reports that the last update is stored, or that the PE is to go on without storing it.
    pub fn confirm_label_update(&mut self, now: Duration) {
        self.pws.confirm_label_update(now);
    }

    /// Returns whether a peer may still be sending with `label` because this speaker has advertised it.
    pub fn has_advertised(&self, label: u32) -> bool {
        self.pws.pool.is_busy(label)
    }
}
