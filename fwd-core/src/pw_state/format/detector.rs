//! Adds up the evidence of one pseudowire's packets, and says when a mismatch begins and ends.
//!
//! A *word* is a control word, or on L2TPv3 the default sublayer.

use super::evidence::{Evidence, Expected, is_channel_message};
use super::mismatch::FormatMismatch;
use crate::model::Dialect;

/// A packet that has arrived on a pseudowire.
#[derive(Clone, Copy)]
pub enum Received<'a> {
    /// Its label stack ends in a GAL, which only a PE without a control word sends (RFC 6478 §5.4.1,
    /// RFC 7708 §3).
    Gal,
    /// It has a flow label, and the pseudowire expects none.
    UnexpectedFlowLabel,
    /// `packet` follows its labels or its session header.
    Data { packet: &'a [u8], lacks_flow_label: bool },
}

/// What the data plane must tell the operator after a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Report {
    Unchanged,
    /// The packet shows this mismatch, which may have been reported before.
    Seen(FormatMismatch),
    /// The mismatch that was last reported has ended.
    Ended,
}

#[derive(Clone, Copy, Debug)]
pub struct Finding {
    pub report: Report,
    /// Whether the packet must be dropped. It would otherwise go to the customer although it is a control
    /// message, or to the control plane although it is a customer's frame.
    pub is_misdirected: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum State {
    #[default]
    Inactive,
    /// The third hint without a sign of agreement in between counts as proof.
    OneHint,
    TwoHints,
    WordDiffers,
    FlowLabelDiffers,
}

/// The state of one receiving pseudowire. It has only two octets, so that a slot still fits a cache line.
#[derive(Clone, Copy, Debug, Default)]
pub struct Detector {
    state: State,
    /// The fourth octet of the last data packet that was inspected.
    last_octet: u8,
}

impl Detector {
    /// Returns whether the detector must see every packet, and not only the suspect ones.
    #[inline(always)]
    pub fn is_active(self) -> bool {
        self.state != State::Inactive
    }

    /// Takes the evidence of one packet. `next_fragment` is as for [`Expected::is_fragment`].
    pub fn inspect(&mut self, expected: Expected, received: Received, next_fragment: Option<u16>) -> Finding {
        match received {
            Received::Data { packet, lacks_flow_label } => {
                self.inspect_data(expected, packet, lacks_flow_label, next_fragment)
            }
            Received::UnexpectedFlowLabel => {
                self.state = State::FlowLabelDiffers;
                Finding { report: Report::Seen(FormatMismatch::FlowLabelUnexpected), is_misdirected: false }
            }
            // A GAL takes the place of the flow label, so it cannot show that the ends agree on that. In the
            // drafts' dialects, no later packet could show that they agree on the word.
            Received::Gal if self.state == State::FlowLabelDiffers || expected.dialect != Dialect::Rfc => {
                Finding { report: Report::Unchanged, is_misdirected: false }
            }
            Received::Gal => {
                let evidence = if expected.has_word { Evidence::Proof } else { Evidence::Agreement };
                Finding { report: self.add(evidence, expected), is_misdirected: false }
            }
        }
    }

    fn inspect_data(
        &mut self,
        expected: Expected,
        packet: &[u8],
        lacks_flow_label: bool,
        next_fragment: Option<u16>,
    ) -> Finding {
        let is_message = is_channel_message(packet, expected.is_l2tp);
        // While the far PE sends no word, a customer's frame may look like a channel message. Punting it
        // would use up the port's rate limit, which the BFD sessions of all its pseudowires share.
        let is_misdirected = match expected.has_word {
            true => self.state == State::WordDiffers && expected.is_for_channel(packet) && !is_message,
            false => is_message,
        };
        // A switching PE sends its own messages without a flow label, so those say nothing about flow labels.
        if lacks_flow_label && is_message && self.state == State::FlowLabelDiffers {
            return Finding { report: Report::Unchanged, is_misdirected };
        } else if lacks_flow_label && !is_message {
            self.state = State::FlowLabelDiffers;
            return Finding { report: Report::Seen(FormatMismatch::FlowLabelMissing), is_misdirected };
        }
        let evidence = match (is_message, expected.has_word) {
            (true, true) => Evidence::Agreement,
            (true, false) => Evidence::Proof,
            // The drafts let a receiver ignore the bits that would tell a word from a frame.
            (false, true) if expected.dialect != Dialect::Rfc => Evidence::Inconclusive,
            (false, _) => expected.judge(packet, self.last_octet),
        };
        if !is_message {
            self.last_octet = packet.get(3).copied().unwrap_or_default();
        }
        let report = self.add(evidence, expected);
        let in_word = misread_fragment_bits(expected, packet, next_fragment).filter(|_| !self.is_active());
        Finding { report: in_word.map_or(report, Report::Seen), is_misdirected }
    }

    /// Takes the evidence about the word from a packet whose labels are as expected.
    fn add(&mut self, evidence: Evidence, expected: Expected) -> Report {
        let before = self.state;
        self.state = match (evidence, before) {
            (Evidence::Proof, _) | (Evidence::Hint, State::TwoHints | State::WordDiffers) => {
                State::WordDiffers
            }
            (Evidence::Hint, State::OneHint) => State::TwoHints,
            (Evidence::Hint, _) => State::OneHint,
            (Evidence::Agreement, _) | (_, State::FlowLabelDiffers) => State::Inactive,
            (Evidence::Inconclusive, _) => return Report::Unchanged,
        };
        match (before, self.state) {
            (_, State::WordDiffers) => Report::Seen(match (expected.is_l2tp, expected.has_word) {
                (false, false) => FormatMismatch::ControlWordUnexpected,
                (false, true) => FormatMismatch::ControlWordMissing,
                (true, false) => FormatMismatch::SublayerUnexpected,
                (true, true) => FormatMismatch::SublayerMissing,
            }),
            (State::WordDiffers | State::FlowLabelDiffers, _) => Report::Ended,
            _ => Report::Unchanged,
        }
    }
}

/// Returns the mismatch for which `packet` is lost, if it sets the fragment bits although nothing reassembles
/// it. Short frames still arrive whole, so no packet shows that such a mismatch has ended.
fn misread_fragment_bits(
    expected: Expected,
    packet: &[u8],
    next_fragment: Option<u16>,
) -> Option<FormatMismatch> {
    if !expected.has_word || expected.reassembles || expected.starts_with_payload(packet) {
        None
    } else if expected.is_fragment(packet, next_fragment) {
        Some(FormatMismatch::FragmentsUnexpected)
    } else {
        let is_lost = expected.dialect != Dialect::Martini01 && !expected.spec.reserves_fragment_bits;
        (is_lost && expected.has_martini_length(packet)).then_some(FormatMismatch::MartiniLength)
    }
}
