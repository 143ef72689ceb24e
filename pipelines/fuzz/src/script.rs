//! Reads an input as a list of steps. A separator ends each, so a step that grows or shrinks leaves the
//! others as they are.

use std::time::Duration;

use crate::wire::*;

pub(crate) const SEPARATOR: [u8; 3] = [0xfe, 0xed, 0xc9];
/// Any further steps are ignored, which keeps each run short.
const MAX_STEPS: usize = 96;

pub(crate) fn steps(input: &[u8]) -> impl Iterator<Item = Step<'_>> {
    let mut rest = Some(input);
    let next = move || {
        let all = rest.take()?;
        let end = all.windows(SEPARATOR.len()).position(|octets| octets == SEPARATOR);
        rest = end.map(|end| &all[end + SEPARATOR.len()..]);
        Some(Step(&all[..end.unwrap_or(all.len())]))
    };
    std::iter::from_fn(next).take(MAX_STEPS)
}

/// Joins `steps` into an input.
pub(crate) fn script(steps: &[Bytes]) -> Bytes {
    steps.join(&SEPARATOR[..])
}

/// Decodes a list of hexadecimal items, which have a `|` between them.
pub(crate) fn hexes(text: &str) -> Vec<Bytes> {
    text.split('|').map(hex).collect()
}

/// The octets of one step that have not been read yet. Past its end, a step reads as zeroes.
#[derive(Clone, Copy, Default)]
pub(crate) struct Step<'a>(pub(crate) &'a [u8]);

impl Step<'_> {
    pub(crate) fn octet(&mut self) -> u8 {
        self.0.split_off_first().copied().unwrap_or(0)
    }

    pub(crate) fn octets<const N: usize>(&mut self) -> [u8; N] {
        std::array::from_fn(|_| self.octet())
    }

    pub(crate) fn number(&mut self) -> usize {
        u16::from_be_bytes(self.octets()).into()
    }

    pub(crate) fn below(&mut self, limit: usize) -> usize {
        usize::from(self.octet()) % limit
    }

    pub(crate) fn flag(&mut self) -> bool {
        self.octet() & 1 == 1
    }

    pub(crate) fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }

    /// Reads a time from a microsecond to days, which is as likely in one order of magnitude as in another.
    pub(crate) fn duration(&mut self) -> Duration {
        let exponent = self.below(32);
        Duration::from_micros((u64::from(self.octet()) + 1) << exponent)
    }
}
