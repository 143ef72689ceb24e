//! Frames that carry their own number, so that each can be verified even when others are lost.
//!
//! The soak's sender builds frame `n` with [`StampedFrames::write`], and its receiver passes whatever arrives
//! to [`StampedFrames::check`]. A frame is one of a fixed set of templates, followed by an eight-octet stamp
//! that encodes `n`.

use anyhow::{Context, Result, bail, ensure};
use fastrand::Rng;
use fwd_core::config::Config;

use crate::traffic::frame_set::mismatch;
use crate::traffic::{FrameForm, FrameSpec, random_octets};

const TEMPLATES: usize = 2048;
/// The stamp is the frame's number multiplied by this odd constant, so that a damaged stamp decodes to a
/// number that was never sent.
const SCRAMBLE: u64 = 0x9e37_79b9_7f4a_7c15;
const UNSCRAMBLE: u64 = 0xf1de_83e1_9937_733d;
const _: () = assert!(SCRAMBLE.wrapping_mul(UNSCRAMBLE) == 1);
const STAMP: usize = size_of::<u64>();

/// A frame without its stamp, as it is sent and as it must arrive. Frame `n` uses template `n % TEMPLATES`.
struct Template {
    circuit: usize,
    sent: Box<[u8]>,
    expected: Box<[u8]>,
}

pub(super) struct StampedFrames {
    templates: Vec<Template>,
    /// The lowest frame number that may still arrive on each circuit.
    next: Vec<u64>,
}

impl StampedFrames {
    /// Builds the frames from the customer of `near` to that of `far`. A pseudowire with `fragmentation`
    /// always gets the largest of `sizes`.
    pub(super) fn new(near: &Config, far: &Config, sizes: &[usize]) -> Result<Self> {
        let circuits = near.pseudowires.len();
        ensure!(
            (1..=TEMPLATES).contains(&circuits) && circuits == far.pseudowires.len(),
            "both PEs need the same 1 to {TEMPLATES} pseudowires"
        );
        let longest = *sizes.iter().max().context("there is no size")?;
        let (payload_source, mut random) = (random_octets(longest + TEMPLATES), Rng::with_seed(3));
        let mut order: Vec<_> = (0..TEMPLATES).map(|index| index % circuits).collect();
        random.shuffle(&mut order);
        let template = |(index, circuit): (usize, usize)| {
            let len = if near.pseudowires[circuit].fragmentation {
                longest
            } else {
                sizes[random.usize(..sizes.len())]
            };
            let (flags, filler) = (random.u8(..), &payload_source[..longest + index]);
            let unstamped = |config: &Config, form| {
                let bytes = FrameSpec { config, pw: &config.pseudowires[circuit], flags, len, filler }
                    .frame(form)?
                    .bytes;
                anyhow::Ok(bytes[..bytes.len() - STAMP].into())
            };
            Ok(Template {
                circuit,
                sent: unstamped(near, FrameForm::FromCustomer)?,
                expected: unstamped(far, FrameForm::ToCustomer)?,
            })
        };
        Ok(Self {
            templates: order.into_iter().enumerate().map(template).collect::<Result<_>>()?,
            next: vec![0; circuits],
        })
    }

    /// Writes frame `number` to the start of `buffer`, and returns its length.
    pub(super) fn write(&self, number: u64, buffer: &mut [u8]) -> usize {
        let body = &self.templates[number as usize % TEMPLATES].sent;
        buffer[..body.len()].copy_from_slice(body);
        buffer[body.len()..][..STAMP].copy_from_slice(&number.wrapping_mul(SCRAMBLE).to_be_bytes());
        body.len() + STAMP
    }

    /// Verifies a received frame, and returns its number. The frame must be one of the first `sent`, be
    /// intact and on its own circuit, and have a higher number than the last frame on that circuit.
    pub(super) fn check(&mut self, frame: &[u8], sent: u64) -> Result<u64> {
        let (body, stamp) = frame.split_last_chunk().context("it is too short")?;
        let number = u64::from_be_bytes(*stamp).wrapping_mul(UNSCRAMBLE);
        if number >= sent {
            bail!("it was never sent: {}", hex::encode(frame));
        }
        let template = &self.templates[number as usize % TEMPLATES];
        if *template.expected != *body {
            return Err(mismatch(&template.expected, body).context(format!("frame {number}")));
        }
        let next = std::mem::replace(&mut self.next[template.circuit], number + 1);
        ensure!(number >= next, "frame {number} comes after frame {} of its circuit", next - 1);
        Ok(number)
    }
}

#[cfg(test)]
mod tests {
    use fwd_core::config::{self, Purpose};

    use super::*;

    /// Returns the frames of two circuits, whose DLCIs start at `near` on one PE and at `far` on the other.
    fn stamped(near: u32, far: u32) -> StampedFrames {
        let [near, far] = [near, far].map(|dlci| {
            let text = format!(
                "ports: [{{name: core}}, {{name: ce, link: frame-relay}}]
tunnels: [{{name: t, port: core, next_hop_mac: '02:00:00:00:00:02'}}]
pseudowires: [{{name: p, type: fr-dlci, port: ce, dlci: {dlci}, count: 2, tunnel: t,
               in_label: 22, out_label: 22}}]"
            );
            config::read(text.as_bytes(), Purpose::Replay).unwrap().config
        });
        StampedFrames::new(&near, &far, &[60]).unwrap()
    }

    fn frame(stamped: &StampedFrames, number: u64) -> Vec<u8> {
        let mut buffer = [0; 100];
        let len = stamped.write(number, &mut buffer);
        buffer[..len].to_vec()
    }

    #[test]
    fn a_gap_passes_but_no_repeated_late_or_unsent_frame() {
        let round = TEMPLATES as u64;
        for (second, is_good) in [(3 * round, true), (round, false), (0, false), (4 * round, false)] {
            let mut stamped = stamped(100, 100);
            assert_eq!(stamped.check(&frame(&stamped, round), 4 * round).unwrap(), round);
            assert_eq!(stamped.check(&frame(&stamped, second), 4 * round).is_ok(), is_good, "{second}");
        }
    }

    #[test]
    fn a_frame_on_another_circuit_or_with_any_bit_changed_is_found() {
        let (mut stamped, wanted, neighbours) = (stamped(100, 200), stamped(200, 0x100), stamped(201, 0x100));
        let good = frame(&wanted, 7);
        let changed = (0..8 * good.len()).map(|bit| {
            let mut frame = good.clone();
            frame[bit / 8] ^= 1 << (bit % 8);
            frame
        });
        for wrong in changed.chain([frame(&stamped, 7), frame(&neighbours, 7), good[1..].to_vec()]) {
            assert!(stamped.check(&wrong, 1 << 32).is_err());
        }
        assert!(stamped.check(&good, 1 << 32).is_ok());
    }
}
