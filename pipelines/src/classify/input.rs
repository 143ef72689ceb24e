//! What classification needs besides the frames.

use fwd_core::model::PortId;

use crate::counters::PortCounters;
use crate::tables::{Classifier, SharedTables};

#[derive(Clone, Copy)]
pub(crate) struct Input<'a> {
    pub(crate) classifier: &'a Classifier,
    /// This worker's counters for each port, in which frames are counted as received.
    pub(crate) counters: &'a [PortCounters],
    /// The port whose device has received the frames.
    pub(crate) port: PortId,
}

impl<'a> Input<'a> {
    #[inline(always)]
    pub(crate) fn new(tables: &'a SharedTables, counters: &'a [PortCounters], port: PortId) -> Self {
        Self { classifier: &tables.classifier, counters, port }
    }
}
