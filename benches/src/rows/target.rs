//! The wording with which every row reports on its performance target.

/// Returns the word that follows a target in the output. A miss is in capitals, so that it stands out.
pub(super) fn met_or_missed(is_met: bool) -> &'static str {
    if is_met { "met" } else { "MISSED" }
}
