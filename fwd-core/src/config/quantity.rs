//! Parsers for numbers with units: rates, burst sizes, durations and percentages.
//!
//! They are passed to the methods of `Section`, like those in `scalar`. The arithmetic is in integers, so
//! `1.544M` is exactly 1,544,000.

use std::time::Duration;

use super::scalar::{Parsed, Parser};

/// The largest rate in bits per second, and the largest burst in bits.
pub(super) const MAX_BITS: u64 = 1_000_000_000_000;

/// The SI prefixes of rates and burst sizes, in lower case, with their factors.
const PREFIXES: &[(&str, u64)] =
    &[("", 1), ("k", 1000), ("m", 1_000_000), ("g", 1_000_000_000), ("t", MAX_BITS)];
const SECOND: u64 = 1_000_000_000;
/// The units of time, each with its length in nanoseconds.
const NANOSECONDS: &[(&str, u64)] = &[
    ("us", 1000),
    ("µs", 1000),
    ("ms", 1_000_000),
    ("s", SECOND),
    ("m", 60 * SECOND),
    ("min", 60 * SECOND),
    ("h", 3600 * SECOND),
];

/// Parses a rate in bits per second, or a burst size in bits.
pub(super) fn bits(text: &str) -> Parsed<u64> {
    let text = text.trim();
    // `64.000` is rejected as ambiguous, because many countries write sixty-four thousand that way.
    let is_grouped = text.rsplit_once('.').is_some_and(|(_, end)| end == "000");
    match scaled(text, PREFIXES).filter(|_| !is_grouped) {
        Some(bits) if bits <= MAX_BITS => Ok(bits),
        Some(_) => Err("is too large; the most is 1T".into()),
        None => Err("is not a whole number of bits; write it like 64000, 64k, 1.544M or 10G".into()),
    }
}

/// Returns a parser for a duration that is above zero and at most `longest`.
pub(super) fn duration(longest: Duration) -> impl Parser<Duration> {
    move |text: &str| match scaled(text, NANOSECONDS).map(Duration::from_nanos) {
        Some(duration) if !duration.is_zero() && duration <= longest => Ok(duration),
        Some(_) => Err(format!("is out of range; use more than 0s and at most {longest:?}")),
        None => Err("is not a duration; write a number and a unit (us, ms, s, m, h), like 500ms".into()),
    }
}

/// Returns a parser for a duration from `shortest` to `longest`, inclusive.
pub(super) fn duration_within(shortest: Duration, longest: Duration) -> impl Parser<Duration> {
    move |text: &str| match scaled(text, NANOSECONDS).map(Duration::from_nanos) {
        Some(time) if !(shortest..=longest).contains(&time) => {
            Err(format!("is out of range; use {shortest:?} to {longest:?}"))
        }
        _ => duration(longest)(text),
    }
}

/// Parses a percentage below 100%, and returns it as a fraction of 1.
pub(super) fn share(text: &str) -> Parsed<f64> {
    const WHOLE: u64 = 1_000_000_000_000;
    match scaled(text, &[("%", WHOLE / 100)]) {
        Some(parts @ 0..WHOLE) => Ok(parts as f64 / WHOLE as f64),
        Some(_) => Err("is out of range; use less than 100%".into()),
        None => Err("is not a percentage; write it like 1% or 0.5%".into()),
    }
}

/// Reads a decimal number, with an optional fraction and exponent, and multiplies it by the factor of the
/// unit that follows it. Returns `None` unless the product is a whole number. A product that is too large
/// becomes `u64::MAX`.
fn scaled(text: &str, units: &[(&str, u64)]) -> Option<u64> {
    let text = text.trim().to_lowercase().replace('_', "");
    let (number, unit) = text.split_at(text.rfind(|c: char| c.is_ascii_digit())? + 1);
    let &(_, factor) = units.iter().find(|(name, _)| *name == unit.trim_start())?;
    let (mantissa, exponent) = number.split_once('e').unwrap_or((number, "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    let digits: u128 = format!("{whole}{fraction}").parse().ok()?;
    let shift = i32::from(exponent.parse::<i8>().ok()?) - i32::try_from(fraction.len()).ok()?;
    let power = 10_u128.checked_pow(shift.unsigned_abs())?;
    let value = digits.saturating_mul(factor.into());
    let value = if shift < 0 {
        value.is_multiple_of(power).then(|| value / power)?
    } else {
        value.saturating_mul(power)
    };
    Some(u64::try_from(value).unwrap_or(u64::MAX))
}
