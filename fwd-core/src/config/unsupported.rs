//! Keys of features that this version lacks. They are refused by name, never ignored.

use super::scalar::whole_number;
use super::section::Section;

/// Of a port.
pub(super) fn refuse(section: &Section) {
    if section.has("queues") && section.peek("queues").and_then(whole_number) != Some(1) {
        section.error("queues", "is not supported in this version; remove it, or write `queues: 1`");
    }
}
