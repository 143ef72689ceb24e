//! The ways in which the far PE's packets can differ from the format that this PE expects, with the names and
//! the sentences that operators see. `docs/troubleshooting.md` has a row for each.

/// A difference between the format of the packets that arrive on a pseudowire and its settings here.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum FormatMismatch {
    ControlWordUnexpected,
    ControlWordMissing,
    SublayerUnexpected,
    SublayerMissing,
    FlowLabelUnexpected,
    FlowLabelMissing,
    FragmentsUnexpected,
    MartiniLength,
}

impl FormatMismatch {
    /// Every mismatch, in the order of its discriminant.
    pub const ALL: &[Self] = &[
        Self::ControlWordUnexpected,
        Self::ControlWordMissing,
        Self::SublayerUnexpected,
        Self::SublayerMissing,
        Self::FlowLabelUnexpected,
        Self::FlowLabelMissing,
        Self::FragmentsUnexpected,
        Self::MartiniLength,
    ];

    /// Returns the name that `show`, the log and the metrics use.
    pub const fn name(self) -> &'static str {
        match self {
            Self::ControlWordUnexpected => "control_word_unexpected",
            Self::ControlWordMissing => "control_word_missing",
            Self::SublayerUnexpected => "sublayer_unexpected",
            Self::SublayerMissing => "sublayer_missing",
            Self::FlowLabelUnexpected => "flow_label_unexpected",
            Self::FlowLabelMissing => "flow_label_missing",
            Self::FragmentsUnexpected => "fragments_unexpected",
            Self::MartiniLength => "martini_length",
        }
    }

    /// Returns a clause that explains the mismatch to an operator.
    pub const fn meaning(self) -> &'static str {
        match self {
            Self::ControlWordUnexpected => "the far PE sends a control word, and this PE expects none",
            Self::ControlWordMissing => "the far PE sends no control word, and this PE expects one",
            Self::SublayerUnexpected => "the far PE sends an L2TPv3 sublayer, and this PE expects none",
            Self::SublayerMissing => "the far PE sends no L2TPv3 sublayer, and this PE expects one",
            Self::FlowLabelUnexpected => "the far PE sends a flow label, and this PE expects none",
            Self::FlowLabelMissing => "the far PE sends no flow label, and this PE expects one",
            Self::FragmentsUnexpected => "the far PE sends fragments, and fragmentation is off here",
            Self::MartiniLength => {
                "the far PE sends the Length of draft-martini-01, and this PE another dialect's"
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_mismatch_is_listed_in_order_and_has_a_row_in_the_manual() {
        let manual = include_str!("../../../../docs/troubleshooting.md");
        for (index, &mismatch) in FormatMismatch::ALL.iter().enumerate() {
            assert_eq!(mismatch as usize, index);
            assert!(manual.contains(&format!("| `{}` |", mismatch.name())), "{mismatch:?}");
        }
    }
}
