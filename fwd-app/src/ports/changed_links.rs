//! The set of ports whose link may have gone up or down.
//!
//! Whichever thread notices a change adds the port to [`CHANGED_LINKS`], and the control thread reads the
//! links of only those ports.

use std::collections::BTreeSet;

use fwd_core::model::PortId;
use parking_lot::Mutex;
use tokio::sync::Notify;

pub(crate) static CHANGED_LINKS: ChangedLinks =
    ChangedLinks { ports: Mutex::new(BTreeSet::new()), added: Notify::const_new() };

pub(crate) struct ChangedLinks {
    ports: Mutex<BTreeSet<PortId>>,
    added: Notify,
}

impl ChangedLinks {
    /// Adds a port, whose new state must be readable already.
    pub(crate) fn add(&self, port: PortId) {
        self.ports.lock().insert(port);
        self.added.notify_one();
    }

    pub(crate) async fn wait(&self) {
        self.added.notified().await;
    }

    pub(crate) fn take(&self) -> BTreeSet<PortId> {
        std::mem::take(&mut self.ports.lock())
    }
}
