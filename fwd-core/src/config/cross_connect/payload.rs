//! Reads `type` and `control_word`, which say what a pseudowire carries and how.
//!
//! An item of `pseudowires` has them, and so does a connection that stitches two pseudowire segments.

use crate::config::problem::Checked;
use crate::config::scalar::{choice, switch};
use crate::config::schema::Schema;
use crate::config::section::Section;
use crate::model::PwType;
use crate::payload::Spec;

pub(in crate::config) fn pw_type(item: &Section) -> Checked<PwType> {
    let types: Vec<_> = PwType::ALL.iter().map(|&pw_type| (pw_type.spec().name, pw_type)).collect();
    item.required("type", "what it carries, like fr-dlci or ethernet", choice(&types))
}

/// Reads `control_word`. It cannot be off if the type requires it, or if `also_needed_by` names another
/// setting that does.
pub(in crate::config) fn control_word(
    item: &Section,
    spec: Checked<Spec>,
    also_needed_by: Option<&str>,
) -> Checked<bool> {
    if item.or("control_word", true, switch)? {
        return Ok(true);
    }
    let needed_by = match (spec, also_needed_by) {
        (Ok(spec), _) if spec.requires_control_word => format!("type {}", spec.name),
        (_, Some(setting)) => setting.to_owned(),
        (_, None) => return Ok(false),
    };
    Err(item.error("control_word", format_args!("{needed_by} needs the control word; write `true`")))
}

/// Warns if a pseudowire on a plain MPLS tunnel cannot tell short frames from their padding. An Ethernet core
/// pads short packets, and without an IP header only the control word gives the true length.
pub(in crate::config) fn warn_of_padding(item: &Section, spec: Spec, control_word: bool) {
    if !control_word && spec.needs_length {
        let risk = "without it, short frames cannot be unpadded and arrive with the core's padding";
        item.warn("control_word", format_args!("{risk}; turn it on at both ends"));
    }
}

/// Sets the shapes of this module's keys in the schema of an item.
pub(in crate::config) fn schema(item: Schema) -> Schema {
    let types = Schema::Choice(PwType::ALL.iter().map(|pw_type| pw_type.spec().name).collect());
    item.with("type", types).with("control_word", Schema::switch())
}
