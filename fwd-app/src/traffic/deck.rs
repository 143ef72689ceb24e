//! The frames to send, and what each must come back as.

use std::fmt::Write;
use std::ops::Range;

use anyhow::{Context, Result, anyhow, ensure};
use fastrand::Rng;
use fwd_core::config::{Config, Pseudowire};

use super::frames::Frame;
use super::{Form, Sample, noise};
use crate::dpdk::{Pool, SharedMbuf};

/// Longer than any headers. The rest of a frame is compared with the noise that it was cut from,
/// which stays in the cache.
const HEAD: usize = 96;

/// What a deck is made of.
pub(crate) struct Mix<'a> {
    pub(crate) config: &'a Config,
    pub(crate) pseudowires: Vec<&'a Pseudowire>,
    /// Frame lengths on the customer's port, each as likely as the next.
    pub(crate) sizes: &'a [usize],
    pub(crate) sent: Form,
    pub(crate) expected: Form,
    /// The Ethernet addresses that replace those of the `expected` form.
    pub(crate) rewritten_macs: Option<[u8; 12]>,
    /// Draw a pseudowire each time that a frame is sent, so that there can be more of them than frames.
    pub(crate) redraw: bool,
}

/// The changing fields of a frame, by their offsets.
#[derive(Clone, Copy)]
struct Fields {
    key: u8,
    sequence: Option<u8>,
}

#[repr(align(128))]
struct Card {
    head: [u8; HEAD],
    len: u16,
    /// In the noise.
    end: u16,
    circuit: u32,
    /// Of the frame sent, and of the one expected.
    fields: [Fields; 2],
    keys: [u32; 2],
    /// Still to be written to the frame sent.
    key_change: u32,
    sequence: u16,
}

#[derive(Clone, Copy)]
struct Circuit {
    keys: [u32; 2],
    last_sequence: u16,
}

pub(crate) struct Deck {
    pub(super) frames: Vec<SharedMbuf>,
    cards: Vec<Card>,
    circuits: Vec<Circuit>,
    noise: Vec<u8>,
    redraw: Option<Rng>,
}

impl Deck {
    pub(crate) const LEN: usize = 2048;

    pub(crate) fn new(mix: &Mix, pool: Pool) -> Result<Self> {
        ensure!(!mix.pseudowires.is_empty(), "there is no pseudowire to send on");
        let mut deck = Self {
            frames: Vec::new(),
            cards: Vec::new(),
            circuits: mix.pseudowires.iter().map(|pw| mix.circuit(pw)).collect::<Result<_>>()?,
            noise: noise(pool.max_frame() + Self::LEN),
            redraw: mix.redraw.then(|| Rng::with_seed(1)),
        };
        let mut random = Rng::with_seed(2);
        let mut deal = |choices: usize| {
            let mut hand: Vec<_> = (0..Self::LEN).map(|index| index % choices).collect();
            hand.chunks_mut(choices).for_each(|round| random.shuffle(round));
            hand
        };
        let (circuits, sizes, flags) = (deal(deck.circuits.len()), deal(mix.sizes.len()), deal(256));
        for index in 0..Self::LEN {
            let (circuit, end) = (circuits[index], pool.max_frame() + index);
            let (len, flags, filler) = (mix.sizes[sizes[index]], flags[index] as u8, &deck.noise[..end]);
            let sample = Sample { config: mix.config, pw: mix.pseudowires[circuit], flags, len, filler };
            let (sent, mut expected) = (sample.frame(mix.sent)?, sample.frame(mix.expected)?);
            if let Some(macs) = mix.rewritten_macs {
                expected.bytes.iter_mut().zip(macs).for_each(|(octet, new)| *octet = new);
            }
            deck.frames.push(pool.copy_of(&sent.bytes).context("a frame found no buffer")?.into());
            deck.cards.push(Card {
                head: std::array::from_fn(|at| expected.bytes.get(at).copied().unwrap_or(0)),
                len: expected.bytes.len().try_into()?,
                end: end.try_into()?,
                circuit: circuit.try_into()?,
                fields: [Fields::of(&sent), Fields::of(&expected)],
                keys: deck.circuits[circuit].keys,
                key_change: 0,
                sequence: 0,
            });
        }
        Ok(deck)
    }

    /// Gives these frames their pseudowires and numbers, up to the first that the device still has.
    /// Returns how many.
    #[inline]
    pub(super) fn stamp(&mut self, range: Range<usize>) -> usize {
        let (frames, cards) = (&mut self.frames[range.clone()], &mut self.cards[range]);
        let count = frames.iter_mut().map_while(SharedMbuf::bytes_mut).count();
        for card in &mut cards[..count] {
            if let Some(random) = &mut self.redraw {
                card.circuit = random.u32(..self.circuits.len() as u32);
            }
            let circuit = &mut self.circuits[card.circuit as usize];
            // RFC 4385 §4.1: 65535 is followed by 1.
            circuit.last_sequence = circuit.last_sequence.checked_add(1).unwrap_or(1);
            card.fields[1].write(&mut card.head, card.keys[1] ^ circuit.keys[1], circuit.last_sequence);
            (card.key_change, card.sequence) = (card.keys[0] ^ circuit.keys[0], circuit.last_sequence);
            card.keys = circuit.keys;
        }
        // Each of these stores takes a cache line from the forwarder's core. With no other stores
        // between them, the CPU waits for many at once.
        for (frame, card) in frames.iter_mut().map_while(SharedMbuf::bytes_mut).zip(&*cards) {
            card.fields[0].write(frame, card.key_change, card.sequence);
        }
        count
    }

    /// Checks that `frame` is what the one at `index` must become.
    #[inline]
    pub(super) fn verify(&self, index: usize, frame: &[u8]) -> Result<()> {
        let (head, tail) = self.cards[index].expected(&self.noise);
        match frame.split_at_checked(head.len()) {
            Some((start, rest))
                if start == head && rest.len() == tail.len() && (rest.is_empty() || rest == tail) =>
            {
                Ok(())
            }
            _ => Err(mismatch(&[head, tail].concat(), frame)),
        }
    }
}

impl Mix<'_> {
    fn circuit(&self, pw: &Pseudowire) -> Result<Circuit> {
        let mut keys = [0; 2];
        if self.redraw {
            let kind = |pw: &Pseudowire| (pw.pw_type, pw.port, pw.tunnel, pw.sequencing, pw.qos);
            for (key, form) in keys.iter_mut().zip([self.sent, self.expected]) {
                *key = form.key(self.config, pw).filter(|_| kind(pw) == kind(self.pseudowires[0])).context(
                    "pseudowires to be drawn at random must be Frame Relay, and differ only in DLCI and labels",
                )?;
            }
        }
        Ok(Circuit { keys, last_sequence: 0 })
    }
}

impl Fields {
    fn of(frame: &Frame) -> Self {
        Self { key: frame.key_at as u8, sequence: frame.sequence_at.map(|at| at as u8) }
    }

    #[inline(always)]
    fn write(self, frame: &mut [u8], key_change: u32, sequence: u16) {
        if key_change != 0
            && let Some(field) = frame[self.key.into()..].first_chunk_mut()
        {
            *field = (u32::from_be_bytes(*field) ^ key_change).to_be_bytes();
        }
        if let Some(field) = self.sequence.and_then(|at| frame[at.into()..].first_chunk_mut()) {
            *field = sequence.to_be_bytes();
        }
    }
}

impl Card {
    #[inline(always)]
    fn expected<'a>(&'a self, noise: &'a [u8]) -> (&'a [u8], &'a [u8]) {
        let (len, end) = (usize::from(self.len), usize::from(self.end));
        (&self.head[..len.min(HEAD)], &noise[end - len.saturating_sub(HEAD)..end])
    }
}

#[cold]
pub(super) fn mismatch(expected: &[u8], got: &[u8]) -> anyhow::Error {
    let at = expected.iter().zip(got).take_while(|(a, b)| a == b).count();
    let from = at.saturating_sub(48);
    let show = |frame: &[u8]| {
        let mut text = format!("{:5} octets, from {from}: ", frame.len());
        for octet in frame.iter().skip(from).take(64) {
            let _ = write!(text, "{octet:02x}");
        }
        text
    };
    anyhow!("it differs at octet {at}\n  expected {}\n  received {}", show(expected), show(got))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn deck_expecting(len: usize) -> (Deck, Vec<u8>) {
        let noise = noise(2000);
        let frame = noise[2000 - len..].to_vec();
        let card = Card {
            head: std::array::from_fn(|at| frame.get(at).copied().unwrap_or(0)),
            len: len as u16,
            end: 2000,
            circuit: 0,
            fields: [Fields { key: 0, sequence: None }; 2],
            keys: [0; 2],
            key_change: 0,
            sequence: 0,
        };
        (Deck { frames: vec![], cards: vec![card], circuits: vec![], noise, redraw: None }, frame)
    }

    #[test]
    fn any_changed_missing_or_added_octet_is_found() {
        for len in [60, HEAD, HEAD + 1, 1500] {
            let (deck, frame) = deck_expecting(len);
            assert!(deck.verify(0, &frame).is_ok());
            assert!(deck.verify(0, &frame[..len - 1]).is_err());
            assert!(deck.verify(0, &[&frame[..], &[0]].concat()).is_err());
            for at in 0..len {
                let mut changed = frame.clone();
                changed[at] ^= 1;
                let error = deck.verify(0, &changed).unwrap_err().to_string();
                assert!(error.contains(&format!("at octet {at}\n")), "{error}");
            }
        }
    }
}
