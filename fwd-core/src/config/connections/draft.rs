//! What `item` passes to the readers of the two kinds of connection, and what they give back.

use crate::config::cross_connect::count::Count;
use crate::config::file::ConnectionEnd;
use crate::config::problem::Checked;
use crate::config::section::Section;
use crate::config::topology::Topology;
use crate::model::{PwType, Side};

/// An item of `connections` whose ends have been opened, but not yet read.
#[derive(Clone, Copy)]
pub(super) struct Context<'a> {
    pub(super) item: &'a Section<'a>,
    /// The sections of the ends `a` and `b`. One of them may be an error, and the other is still checked.
    pub(super) ends: [Checked<&'a Section<'a>>; 2],
    /// The number of connections that the item stands for. It is 1 if `count` is invalid, so that the first
    /// connection is still checked.
    pub(super) count: u32,
    pub(super) topology: &'a Topology<'a>,
}

impl<'a> Context<'a> {
    pub(super) fn end(self, side: Side) -> Checked<&'a Section<'a>> {
        self.ends[side as usize]
    }

    /// Returns the item's count, for checking the keys of the end `side`.
    pub(super) fn count_at(self, side: Side) -> Count<'a> {
        Count { item: self.item, end: Some(side), value: self.count }
    }
}

/// The first connection of an item, as it was read. Each field is valid or invalid by itself.
pub(super) struct Draft {
    /// The number of end `a`, which goes into the connection's name if the item has a `count`.
    pub(super) number: Checked<u32>,
    pub(super) pw_type: Checked<PwType>,
    pub(super) mtu: Checked<u16>,
    pub(super) ends: [Checked<ConnectionEnd>; 2],
}
