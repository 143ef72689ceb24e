//! The incoming label table, which has a handle for every MPLS label.
//!
//! LDP changes labels one at a time and often, so this table is changed in place while the workers read it.
//! The other classification tables are replaced whole. The owner of a slot writes that slot's label, at the
//! moment when it installs or removes the slot.

use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use fwd_core::hint::cold_path;
use fwd_core::model::{Demux, Model};
use fwd_core::wire::mpls;

use super::layout::Layout;
use crate::handle::FwdHandle;

/// A clone refers to the same table.
#[derive(Clone, Debug)]
pub(crate) struct LabelTable(Arc<[AtomicU32]>);

impl LabelTable {
    /// Builds the table of a PE that starts with `model`. The table cannot grow, so it spans all labels if
    /// LDP or a reload may bring new ones, and otherwise ends at the highest label in use.
    pub(super) fn new(model: &Model, layout: &Layout, may_reload: bool) -> Self {
        let mut handles =
            vec![FwdHandle::NONE; if may_reload || model.ldp.is_some() { mpls::LABELS } else { 0 }];
        let mut set = |label: u32, handle: FwdHandle| {
            handles.resize(handles.len().max(label as usize + 1), FwdHandle::NONE);
            handles[label as usize] = handle;
        };
        mpls::EXPLICIT_NULLS
            .iter()
            .chain(&model.local_labels)
            .for_each(|&label| set(label, FwdHandle::LOCAL_LABEL));
        for pw in model.pws.values() {
            if let Demux::Labels { in_label, .. } = pw.demux {
                set(in_label, layout.slots[pw.inbound].handle);
            }
        }
        Self(handles.into_iter().map(|handle| AtomicU32::new(handle.0)).collect())
    }

    #[inline(always)]
    pub(crate) fn view(&self) -> Labels<'_> {
        Labels(&self.0)
    }

    pub(crate) fn set(&self, label: u32, handle: FwdHandle) {
        if let Some(entry) = self.0.get(label as usize) {
            entry.store(handle.0, Relaxed);
        }
    }

    /// Removes `label`, unless it has been given to another slot than that of `handle` in the meantime.
    pub(crate) fn remove(&self, label: u32, handle: FwdHandle) {
        if let Some(entry) = self.0.get(label as usize) {
            _ = entry.compare_exchange(handle.0, FwdHandle::NONE.0, Relaxed, Relaxed);
        }
    }
}

/// A [`LabelTable`] that is borrowed for reading.
#[derive(Clone, Copy)]
pub(crate) struct Labels<'a>(&'a [AtomicU32]);

impl Labels<'_> {
    #[inline(always)]
    pub(crate) fn get(self, label: u32) -> FwdHandle {
        let Some(entry) = self.0.get(label as usize) else {
            cold_path();
            return FwdHandle::NONE;
        };
        FwdHandle(entry.load(Relaxed))
    }
}
