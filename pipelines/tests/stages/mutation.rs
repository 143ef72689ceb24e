//! Random damage to frames, for the property tests.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::Index;

use crate::wire::*;

/// The octet that a new `HeapBuffer` is filled with. No damage writes it.
pub(crate) const STALE: u8 = 0xa5;

#[derive(Clone, Debug)]
pub(crate) enum Damage {
    None,
    Set(Index, u8),
    SetInHeaders(usize, u8),
    Cut(Index),
    Lengthen(usize),
    Replace(Bytes),
}

pub(crate) fn damage() -> impl Strategy<Value = Damage> {
    let octet = || prop_oneof![0..STALE, STALE + 1..];
    prop_oneof![
        3 => Just(Damage::None),
        1 => (any::<Index>(), octet()).prop_map(|(at, value)| Damage::Set(at, value)),
        4 => (0..80usize, octet()).prop_map(|(at, value)| Damage::SetInHeaders(at, value)),
        2 => any::<Index>().prop_map(Damage::Cut),
        1 => (1..12_000usize).prop_map(Damage::Lengthen),
        1 => vec(octet(), 0..70).prop_map(Damage::Replace),
    ]
}

/// Returns one frame for each of `damages`. It takes `frames` in turn, and starts again when they run out.
pub(crate) fn damaged(frames: &[Bytes], damages: &[Damage]) -> Vec<Bytes> {
    let apply = |(frame, damage): (&Bytes, &Damage)| match damage {
        Damage::None => frame.clone(),
        Damage::Set(at, value) => changed(frame, at.index(frame.len()), *value),
        Damage::SetInHeaders(at, value) => changed(frame, at % frame.len(), *value),
        Damage::Cut(at) => frame[..at.index(frame.len())].to_vec(),
        Damage::Lengthen(len) => cat![frame, vec![1; *len]],
        Damage::Replace(bytes) => bytes.clone(),
    };
    frames.iter().cycle().zip(damages).map(apply).collect()
}
