//! A fixed set of frames to send in a loop, each with the frame that the forwarder must turn it into.
//!
//! The frames are built once from a [`Mix`], and their mbufs are sent again and again without copying. Before
//! each send, [`FrameSet::stamp`] writes the fields that change: the sequence number and, if pseudowires are
//! drawn at random, the DLCI or label. [`FrameSet::verify`] then checks what comes back.

use std::fmt::Write;
use std::ops::Range;

use anyhow::{Context, Result, anyhow, ensure};
use fastrand::Rng;
use fwd_core::config::{Config, Pseudowire};

use super::frames::{Frame, FrameForm, FrameSpec, random_octets};
use crate::dpdk::{Pool, SharedMbuf};

/// How many octets of each expected frame are stored, which is more than any frame's headers. The rest of a
/// received frame is compared with the shared payload source, which stays in the cache.
const HEAD: usize = 96;

/// The description of the traffic from which a [`FrameSet`] is built.
pub(crate) struct Mix<'a> {
    pub(crate) config: &'a Config,
    pub(crate) pseudowires: Vec<&'a Pseudowire>,
    /// The frame lengths on the customer port. Each entry is used equally often.
    pub(crate) sizes: &'a [usize],
    pub(crate) sent: FrameForm,
    pub(crate) expected: FrameForm,
    /// The destination and source MAC addresses that replace those of the `expected` form, for a forwarder
    /// that only rewrites them.
    pub(crate) rewritten_macs: Option<[u8; 12]>,
    /// Whether a pseudowire is drawn at random each time that a frame is sent. That allows more pseudowires
    /// than the set has frames.
    pub(crate) redraw: bool,
}

/// The offsets in a frame of the fields that change between sends.
#[derive(Clone, Copy)]
struct FieldOffsets {
    /// The offset of the key: the four octets with the Q.922 address or label that identifies the pseudowire.
    key: u8,
    sequence: Option<u8>,
}

/// The frame that must come back for one frame of the set, and the state needed to stamp both.
#[repr(align(128))]
struct ExpectedFrame {
    head: [u8; HEAD],
    len: u16,
    /// The offset in the payload source at which this frame's payload ends.
    end: u16,
    /// The index in [`FrameSet::circuits`] of the pseudowire that the frame belongs to.
    circuit: u32,
    /// The field offsets in the sent frame and in the expected frame.
    fields: [FieldOffsets; 2],
    /// The keys that the sent frame and the expected frame hold.
    keys: [u32; 2],
    /// The bits of the sent frame's key that the second pass of `stamp` must flip.
    key_change: u32,
    sequence: u16,
}

/// The state of one pseudowire: its keys in a sent and in an expected frame, and its last sequence number.
/// The keys are zero unless pseudowires are drawn at random.
#[derive(Clone, Copy)]
struct Circuit {
    keys: [u32; 2],
    last_sequence: u16,
}

pub(crate) struct FrameSet {
    pub(super) frames: Vec<SharedMbuf>,
    /// The expected result for each of `frames`, at the same index.
    expected: Vec<ExpectedFrame>,
    circuits: Vec<Circuit>,
    /// The random octets from which every frame's payload is cut, each at a different offset.
    payload_source: Vec<u8>,
    redraw: Option<Rng>,
}

impl FrameSet {
    pub(crate) const LEN: usize = 2048;

    pub(crate) fn new(mix: &Mix, pool: Pool) -> Result<Self> {
        ensure!(!mix.pseudowires.is_empty(), "there is no pseudowire to send on");
        let mut frame_set = Self {
            frames: Vec::new(),
            expected: Vec::new(),
            circuits: mix.pseudowires.iter().map(|pw| mix.circuit(pw)).collect::<Result<_>>()?,
            payload_source: random_octets(pool.max_frame() + Self::LEN),
            redraw: mix.redraw.then(|| Rng::with_seed(1)),
        };
        let mut random = Rng::with_seed(2);
        // This gives every frame one of `choices` values, in random order and each about equally often.
        let mut spread = |choices: usize| {
            let mut values: Vec<_> = (0..Self::LEN).map(|index| index % choices).collect();
            values.chunks_mut(choices).for_each(|round| random.shuffle(round));
            values
        };
        let (circuits, sizes, flags) =
            (spread(frame_set.circuits.len()), spread(mix.sizes.len()), spread(256));
        for index in 0..Self::LEN {
            let (circuit, end) = (circuits[index], pool.max_frame() + index);
            let (len, flags, filler) =
                (mix.sizes[sizes[index]], flags[index] as u8, &frame_set.payload_source[..end]);
            let spec = FrameSpec { config: mix.config, pw: mix.pseudowires[circuit], flags, len, filler };
            let (sent, mut expected) = (spec.frame(mix.sent)?, spec.frame(mix.expected)?);
            if let Some(macs) = mix.rewritten_macs {
                expected.bytes.iter_mut().zip(macs).for_each(|(octet, new)| *octet = new);
            }
            frame_set.frames.push(pool.copy_of(&sent.bytes).context("a frame found no buffer")?.into());
            frame_set.expected.push(ExpectedFrame {
                head: std::array::from_fn(|at| expected.bytes.get(at).copied().unwrap_or(0)),
                len: expected.bytes.len().try_into()?,
                end: end.try_into()?,
                circuit: circuit.try_into()?,
                fields: [FieldOffsets::of(&sent), FieldOffsets::of(&expected)],
                keys: frame_set.circuits[circuit].keys,
                key_change: 0,
                sequence: 0,
            });
        }
        Ok(frame_set)
    }

    /// Writes the next sequence number and the pseudowire's key into the frames in `range`, and into their
    /// expected frames. It stops at the first frame that the device is still sending, and returns how many it
    /// stamped.
    #[inline]
    pub(super) fn stamp(&mut self, range: Range<usize>) -> usize {
        let (frames, expected) = (&mut self.frames[range.clone()], &mut self.expected[range]);
        let count = frames.iter_mut().map_while(SharedMbuf::bytes_mut).count();
        for entry in &mut expected[..count] {
            if let Some(random) = &mut self.redraw {
                entry.circuit = random.u32(..self.circuits.len() as u32);
            }
            let circuit = &mut self.circuits[entry.circuit as usize];
            // Sequence number 65535 is followed by 1 (RFC 4385 §4.1).
            circuit.last_sequence = circuit.last_sequence.checked_add(1).unwrap_or(1);
            entry.fields[1].write(&mut entry.head, entry.keys[1] ^ circuit.keys[1], circuit.last_sequence);
            (entry.key_change, entry.sequence) = (entry.keys[0] ^ circuit.keys[0], circuit.last_sequence);
            entry.keys = circuit.keys;
        }
        // The mbufs are written in a pass of their own. Each store takes a cache line from the forwarder's
        // CPU, and with no other stores between them this CPU can wait for many at once.
        for (frame, entry) in frames.iter_mut().map_while(SharedMbuf::bytes_mut).zip(&*expected) {
            entry.fields[0].write(frame, entry.key_change, entry.sequence);
        }
        count
    }

    /// Checks that `frame` is what the forwarder must make of the set's frame at `index`.
    #[inline]
    pub(super) fn verify(&self, index: usize, frame: &[u8]) -> Result<()> {
        let (head, tail) = self.expected[index].expected(&self.payload_source);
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
    /// Returns the initial state of `pw`. Fails if pseudowires are drawn at random and a frame cannot be
    /// moved to this one by changing only its key.
    fn circuit(&self, pw: &Pseudowire) -> Result<Circuit> {
        let mut keys = [0; 2];
        if self.redraw {
            let kind = |pw: &Pseudowire| (pw.pw_type, pw.port, pw.tunnel, pw.sequencing, pw.qos);
            for (key, form) in keys.iter_mut().zip([self.sent, self.expected]) {
                *key = form.key(self.config, pw).filter(|_| kind(pw) == kind(self.pseudowires[0])).context(
                    "pseudowires to be drawn at random must be Frame Relay, \
                     and differ only in DLCI and labels",
                )?;
            }
        }
        Ok(Circuit { keys, last_sequence: 0 })
    }
}

impl FieldOffsets {
    fn of(frame: &Frame) -> Self {
        Self { key: frame.key_at as u8, sequence: frame.sequence_at.map(|at| at as u8) }
    }

    /// Flips the bits of `key_change` in the frame's key, and writes its sequence number if it has one.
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

impl ExpectedFrame {
    /// Returns the expected frame in two parts: the stored head, and the rest from the payload source.
    #[inline(always)]
    fn expected<'a>(&'a self, payload_source: &'a [u8]) -> (&'a [u8], &'a [u8]) {
        let (len, end) = (usize::from(self.len), usize::from(self.end));
        (&self.head[..len.min(HEAD)], &payload_source[end - len.saturating_sub(HEAD)..end])
    }
}

/// Returns an error that shows both frames in hexadecimal around their first difference.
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

    fn set_expecting(len: usize) -> (FrameSet, Vec<u8>) {
        let payload_source = random_octets(2000);
        let frame = payload_source[2000 - len..].to_vec();
        let entry = ExpectedFrame {
            head: std::array::from_fn(|at| frame.get(at).copied().unwrap_or(0)),
            len: len as u16,
            end: 2000,
            circuit: 0,
            fields: [FieldOffsets { key: 0, sequence: None }; 2],
            keys: [0; 2],
            key_change: 0,
            sequence: 0,
        };
        (
            FrameSet {
                frames: vec![],
                expected: vec![entry],
                circuits: vec![],
                payload_source,
                redraw: None,
            },
            frame,
        )
    }

    #[test]
    fn any_changed_missing_or_added_octet_is_found() {
        for len in [60, HEAD, HEAD + 1, 1500] {
            let (frame_set, frame) = set_expecting(len);
            assert!(frame_set.verify(0, &frame).is_ok());
            assert!(frame_set.verify(0, &frame[..len - 1]).is_err());
            assert!(frame_set.verify(0, &[&frame[..], &[0]].concat()).is_err());
            for at in 0..len {
                let mut changed = frame.clone();
                changed[at] ^= 1;
                let error = frame_set.verify(0, &changed).unwrap_err().to_string();
                assert!(error.contains(&format!("at octet {at}\n")), "{error}");
            }
        }
    }
}
