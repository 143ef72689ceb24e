//! Checks a sample of a forwarder's output against the frames that it must send.
//!
//! The feed is a loop, so each pseudowire's output is a cycle, and a sample may begin anywhere in it. Every
//! expected frame has random content of its own, by which a sampled frame is recognized.

use std::collections::{HashMap, HashSet};

use anyhow::{Context, Result, ensure};

use super::frame::{Frame, Layout};

pub(super) struct Verifier {
    expected: Vec<Frame>,
    /// The index in `expected` of the frame with these octets.
    by_octets: HashMap<Vec<u8>, usize>,
    /// For each expected frame, the index of the next frame in its pseudowire's cycle.
    successors: Vec<usize>,
    /// The different layouts of the expected frames.
    layouts: Vec<Layout>,
}

/// A sampled frame that equals an expected one.
#[derive(Clone, Copy)]
struct Match {
    index: usize,
    sequence: Option<u64>,
    chosen: Option<u64>,
}

impl Verifier {
    pub(super) fn new(expected: Vec<Frame>) -> Self {
        let by_octets = expected.iter().map(|frame| frame.octets.clone()).zip(0..).collect();
        let (mut successors, mut last) = (Vec::from_iter(0..expected.len()), HashMap::new());
        for (index, frame) in expected.iter().enumerate() {
            // The swap puts this frame after its pseudowire's last, and before the first.
            if let Some(previous) = last.insert(frame.pseudowire, index) {
                successors.swap(previous, index);
            }
        }
        let layouts = Vec::from_iter(expected.iter().map(|frame| frame.layout).collect::<HashSet<_>>());
        Self { expected, by_octets, successors, layouts }
    }

    /// Fails unless every frame of `sample` is right and follows its pseudowire's last, and every expected
    /// frame occurs. So the sample must cover a whole pass over the feed.
    pub(super) fn check(&self, sample: &[Vec<u8>]) -> Result<()> {
        let (mut latest, mut choices) = (HashMap::<usize, Match>::new(), HashMap::new());
        let mut is_seen = vec![false; self.expected.len()];
        for (position, octets) in sample.iter().enumerate() {
            let describe = |fault: &str| format!("frame {position} of the sample {fault}: {}", hex(octets));
            let found = self.find(octets).with_context(|| describe("is wrong") + &self.nearest(octets))?;
            let Frame { pseudowire, layout, flow, .. } = self.expected[found.index];
            if let Some(previous) = latest.insert(pseudowire, found) {
                let is_next = self.successors[previous.index] == found.index;
                ensure!(is_next, describe("does not follow the last of its pseudowire"));
                let due = layout.sequence.zip(previous.sequence).map(|(field, number)| field.after(number));
                ensure!(found.sequence == due, describe("has the wrong sequence number"));
            }
            let is_steady = *choices.entry(flow).or_insert(found.chosen) == found.chosen;
            ensure!(is_steady, describe("has another flow label or source than the rest of its flow"));
            is_seen[found.index] = true;
        }
        let missing = is_seen.iter().filter(|&&is_seen| !is_seen).count();
        ensure!(missing == 0, "the sample lacks {missing} of the {} frames", is_seen.len());
        let values: HashSet<_> = choices.values().flatten().collect();
        let flows = choices.values().flatten().count();
        ensure!(2 * values.len() >= flows, "{flows} flows share {} flow labels or sources", values.len());
        Ok(())
    }

    fn find(&self, octets: &[u8]) -> Option<Match> {
        self.layouts.iter().find_map(|&layout| {
            let mut octets = octets.to_vec();
            let [sequence, chosen] = [layout.sequence, layout.chosen].map(|field| match field {
                Some(field) => field.replace(&mut octets, 0).filter(|&value| value >= field.least).map(Some),
                None => Some(None),
            });
            let index =
                *self.by_octets.get(&octets).filter(|&&index| self.expected[index].layout == layout)?;
            Some(Match { index, sequence: sequence?, chosen: chosen? })
        })
    }

    /// Returns a line that shows the expected frame with the most octets in common with `octets`.
    fn nearest(&self, octets: &[u8]) -> String {
        let alike = |frame: &&Frame| frame.octets.iter().zip(octets).filter(|(a, b)| a == b).count();
        let nearest = self.expected.iter().max_by_key(alike);
        nearest
            .map_or(String::new(), |frame| format!("\n    The nearest expected is: {}", hex(&frame.octets)))
    }
}

fn hex(octets: &[u8]) -> String {
    octets.iter().map(|octet| format!("{octet:02x}")).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::nic::scenario::{Circuits, Core, Direction, Scenario};
    use crate::nic::traffic::{Traffic, numbered};

    const PSEUDOWIRES: usize = 256;
    /// The offset of the sequence number under two labels.
    const SEQUENCE: usize = 24;

    /// Returns a verifier for encapsulation, and a right sample of two passes. The sample goes round the
    /// pseudowires in turn, and each has four different frames.
    fn verifier_and_sample(circuits: Circuits, core: Core) -> (Verifier, Vec<Vec<u8>>) {
        let scenario =
            Scenario { core, payloads: 4 * PSEUDOWIRES, ..Scenario::of(circuits, Direction::Encap) };
        let expected = Traffic::new(&scenario).output;
        let twice = [&expected[..], &expected].concat();
        let mut sample = numbered(&twice);
        for (octets, frame) in sample.iter_mut().zip(&twice) {
            frame.layout.chosen.map(|field| field.replace(octets, field.least + frame.flow as u64));
        }
        let verifier = Verifier::new(expected);
        verifier.check(&sample).unwrap();
        (verifier, sample)
    }

    #[track_caller]
    fn assert_fails(verifier: &Verifier, sample: &[Vec<u8>], words: &str) {
        let error = verifier.check(sample).unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }

    #[test]
    fn a_change_to_any_octet_or_to_the_length_fails() {
        for core in [Core::Mpls, Core::MplsUdp, Core::L2tp] {
            let (verifier, sample) = verifier_and_sample(Circuits::Lines, core);
            let right = &sample[PSEUDOWIRES];
            let flipped = (0..right.len()).map(|at| {
                let mut frame = right.clone();
                frame[at] ^= 1;
                frame
            });
            for wrong in flipped.chain([right[..20].to_vec(), [&right[..], &[0]].concat()]) {
                let sample = [&sample[..PSEUDOWIRES], &[wrong]].concat();
                assert_fails(&verifier, &sample, "frame 256 of the sample");
            }
        }
    }

    #[test]
    fn a_missing_repeated_or_reordered_frame_fails_even_without_sequence_numbers() {
        let (verifier, sample) = verifier_and_sample(Circuits::Vlans, Core::FlowLabels);
        let (mut missing, mut repeated, mut reordered) = (sample.clone(), sample.clone(), sample.clone());
        missing.remove(300);
        repeated.insert(300, sample[300].clone());
        reordered.swap(300, 300 + PSEUDOWIRES);
        for wrong in [missing, repeated, reordered] {
            assert_fails(&verifier, &wrong, "does not follow");
        }
    }

    #[test]
    fn a_silent_pseudowire_fails() {
        let (verifier, sample) = verifier_and_sample(Circuits::Lines, Core::Mpls);
        let others: Vec<_> = sample.chunks(PSEUDOWIRES).flat_map(|round| round[1..].to_vec()).collect();
        assert_fails(&verifier, &others, "lacks 4 of the 1024 frames");
    }

    #[test]
    fn a_sample_may_begin_anywhere_and_pseudowires_may_overtake_each_other() {
        let (verifier, mut sample) = verifier_and_sample(Circuits::Lines, Core::Mpls);
        sample.chunks_mut(PSEUDOWIRES).for_each(<[_]>::reverse);
        verifier.check(&sample[700..]).unwrap();
    }

    #[test]
    fn sequence_numbers_wrap_from_65535_to_1() {
        let (verifier, mut sample) = verifier_and_sample(Circuits::Lines, Core::Mpls);
        let mut check = |numbers: [u16; 8]| {
            for (frame, number) in sample.iter_mut().step_by(PSEUDOWIRES).zip(numbers) {
                frame[SEQUENCE..][..2].copy_from_slice(&number.to_be_bytes());
            }
            verifier.check(&sample).is_ok()
        };
        assert!(check([65534, 65535, 1, 2, 3, 4, 5, 6]));
        assert!(!check([65534, 65535, 0, 1, 2, 3, 4, 5]));
        assert!(!check([1, 2, 4, 5, 6, 7, 8, 9]));
    }

    #[test]
    fn flow_labels_must_be_unreserved_and_must_differ() {
        let (verifier, sample) = verifier_and_sample(Circuits::Vlans, Core::FlowLabels);
        for (entry, words) in [([0, 0, 0xf1, 1], "is wrong"), ([0, 1, 0x01, 1], "share 1 flow labels")] {
            let mut sample = sample.clone();
            sample.iter_mut().for_each(|frame| frame[22..26].copy_from_slice(&entry));
            assert_fails(&verifier, &sample, words);
        }
    }
}
