//! The facts about an item of `pseudowires` that the rules for its other keys depend on.

use crate::config::problem::Checked;
use crate::config::section::Section;
use crate::payload::Spec;

/// The item's section, with what its `type` and `tunnel` imply. A fact is an error if its key was invalid,
/// and the rules that need it are then skipped.
#[derive(Clone, Copy)]
pub(super) struct Context<'a> {
    pub(super) section: &'a Section<'a>,
    pub(super) spec: Checked<Spec>,
    pub(super) over_l2tp: Checked<bool>,
    /// Whether the tunnel is MPLS directly on Ethernet, without an IP header.
    pub(super) over_plain_mpls: Checked<bool>,
}
