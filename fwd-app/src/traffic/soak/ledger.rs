//! Frames that say which they are, so that each can be checked though others are lost.

use anyhow::{Context, Result, bail, ensure};
use fastrand::Rng;
use fwd_core::config::Config;

use crate::traffic::deck::mismatch;
use crate::traffic::{Form, Sample, noise};

const CARDS: usize = 2048;
/// A frame ends with its number times this, so that damage there gives a number that was never sent.
const SCRAMBLE: u64 = 0x9e37_79b9_7f4a_7c15;
const UNSCRAMBLE: u64 = 0xf1de_83e1_9937_733d;
const _: () = assert!(SCRAMBLE.wrapping_mul(UNSCRAMBLE) == 1);
const STAMP: usize = size_of::<u64>();

/// Frame `n` is card `n % CARDS`, and a stamp.
struct Card {
    circuit: usize,
    sent: Box<[u8]>,
    expected: Box<[u8]>,
}

pub(super) struct Ledger {
    cards: Vec<Card>,
    /// By circuit: the lowest number that may still arrive.
    next: Vec<u64>,
}

impl Ledger {
    /// For frames from the customer of `near` to that of `far`. Where there is `fragmentation` they have the
    /// largest of `sizes`.
    pub(super) fn new(near: &Config, far: &Config, sizes: &[usize]) -> Result<Self> {
        let circuits = near.pseudowires.len();
        ensure!(
            (1..=CARDS).contains(&circuits) && circuits == far.pseudowires.len(),
            "both PEs need the same 1 to {CARDS} pseudowires"
        );
        let longest = *sizes.iter().max().context("there is no size")?;
        let (noise, mut random) = (noise(longest + CARDS), Rng::with_seed(3));
        let mut order: Vec<_> = (0..CARDS).map(|index| index % circuits).collect();
        random.shuffle(&mut order);
        let card = |(index, circuit): (usize, usize)| {
            let len = if near.pseudowires[circuit].fragmentation {
                longest
            } else {
                sizes[random.usize(..sizes.len())]
            };
            let (flags, filler) = (random.u8(..), &noise[..longest + index]);
            let unstamped = |config: &Config, form| {
                let bytes = Sample { config, pw: &config.pseudowires[circuit], flags, len, filler }
                    .frame(form)?
                    .bytes;
                anyhow::Ok(bytes[..bytes.len() - STAMP].into())
            };
            Ok(Card {
                circuit,
                sent: unstamped(near, Form::FromCustomer)?,
                expected: unstamped(far, Form::ToCustomer)?,
            })
        };
        Ok(Self {
            cards: order.into_iter().enumerate().map(card).collect::<Result<_>>()?,
            next: vec![0; circuits],
        })
    }

    /// Returns its length.
    pub(super) fn write(&self, number: u64, room: &mut [u8]) -> usize {
        let body = &self.cards[number as usize % CARDS].sent;
        room[..body.len()].copy_from_slice(body);
        room[body.len()..][..STAMP].copy_from_slice(&number.wrapping_mul(SCRAMBLE).to_be_bytes());
        body.len() + STAMP
    }

    /// Returns the frame's number if it is one of the first `sent`, intact, on its own circuit, and later than
    /// the last there.
    pub(super) fn check(&mut self, frame: &[u8], sent: u64) -> Result<u64> {
        let (body, stamp) = frame.split_last_chunk().context("it is too short")?;
        let number = u64::from_be_bytes(*stamp).wrapping_mul(UNSCRAMBLE);
        if number >= sent {
            bail!("it was never sent: {}", hex::encode(frame));
        }
        let card = &self.cards[number as usize % CARDS];
        if *card.expected != *body {
            return Err(mismatch(&card.expected, body).context(format!("frame {number}")));
        }
        let next = std::mem::replace(&mut self.next[card.circuit], number + 1);
        ensure!(number >= next, "frame {number} comes after frame {} of its circuit", next - 1);
        Ok(number)
    }
}

#[cfg(test)]
mod tests {
    use fwd_core::config::{self, Purpose};

    use super::*;

    /// Two circuits, from DLCI `near` on to DLCI `far` on.
    fn ledger(near: u32, far: u32) -> Ledger {
        let [near, far] = [near, far].map(|dlci| {
            let text = format!(
                "ports: [{{name: core}}, {{name: ce, link: frame-relay}}]
tunnels: [{{name: t, port: core, next_hop_mac: '02:00:00:00:00:02'}}]
pseudowires: [{{name: p, type: fr-dlci, port: ce, dlci: {dlci}, count: 2, tunnel: t, in_label: 22, out_label: 22}}]"
            );
            config::read(text.as_bytes(), Purpose::Replay).unwrap().config
        });
        Ledger::new(&near, &far, &[60]).unwrap()
    }

    fn frame(ledger: &Ledger, number: u64) -> Vec<u8> {
        let mut room = [0; 100];
        let len = ledger.write(number, &mut room);
        room[..len].to_vec()
    }

    #[test]
    fn a_gap_passes_but_no_repeated_late_or_unsent_frame() {
        let round = CARDS as u64;
        for (second, is_good) in [(3 * round, true), (round, false), (0, false), (4 * round, false)] {
            let mut ledger = ledger(100, 100);
            assert_eq!(ledger.check(&frame(&ledger, round), 4 * round).unwrap(), round);
            assert_eq!(ledger.check(&frame(&ledger, second), 4 * round).is_ok(), is_good, "{second}");
        }
    }

    #[test]
    fn a_frame_on_another_circuit_or_with_any_bit_changed_is_found() {
        let (mut ledger, wanted, neighbours) = (ledger(100, 200), ledger(200, 0x100), ledger(201, 0x100));
        let good = frame(&wanted, 7);
        let changed = (0..8 * good.len()).map(|bit| {
            let mut frame = good.clone();
            frame[bit / 8] ^= 1 << (bit % 8);
            frame
        });
        for wrong in changed.chain([frame(&ledger, 7), frame(&neighbours, 7), good[1..].to_vec()]) {
            assert!(ledger.check(&wrong, 1 << 32).is_err());
        }
        assert!(ledger.check(&good, 1 << 32).is_ok());
    }
}
