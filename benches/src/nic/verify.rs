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
    layouts: HashSet<Layout>,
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
        let layouts = expected.iter().map(|frame| frame.layout).collect();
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
