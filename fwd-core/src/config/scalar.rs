//! Parsers of names, whole numbers, switches and choices.

use std::ops::RangeInclusive;

use super::problem::nearest;
use crate::wire::mpls;

const MAX_NAME_LEN: usize = 256;
/// Linux's `PATH_MAX`.
const MAX_ARGUMENT_LEN: usize = 4096;
pub(super) const LABELS: RangeInclusive<u32> = mpls::FIRST_UNRESERVED..=mpls::LABELS as u32 - 1;
pub(super) const VLANS: RangeInclusive<u16> = 1..=4094;
pub(super) const ON: [&str; 4] = ["true", "yes", "on", "y"];
pub(super) const OFF: [&str; 4] = ["false", "no", "off", "n"];

/// A value, or the rest of a sentence that starts with its text: what is wrong, and the fix.
pub(super) type Parsed<T> = Result<T, String>;

pub(super) trait Parser<T>: Fn(&str) -> Parsed<T> {}

impl<T, F: Fn(&str) -> Parsed<T>> Parser<T> for F {}

pub(super) fn name(text: &str) -> Parsed<String> {
    match text.len() {
        0 => Err("is empty; write a name".into()),
        1..=MAX_NAME_LEN => Ok(text.to_owned()),
        _ => Err(format!("is too long; keep to {MAX_NAME_LEN} octets")),
    }
}

/// Text that is handed to the system, where a NUL would cut it short.
pub(super) fn argument(text: &str) -> Parsed<String> {
    match text.trim() {
        "" => Err("is empty; give a value".into()),
        text if text.len() > MAX_ARGUMENT_LEN => {
            Err(format!("is too long; keep to {MAX_ARGUMENT_LEN} octets"))
        }
        text if text.contains(char::is_control) => Err("has a control character; remove it".into()),
        text => Ok(text.to_owned()),
    }
}

/// Decimal, even after a leading zero, or hexadecimal after `0x`. Too large a number saturates.
pub(super) fn whole_number(text: &str) -> Option<u64> {
    let text = text.trim();
    let text = text.strip_prefix('+').unwrap_or(text);
    let (digits, radix) = match text.strip_prefix("0x").or(text.strip_prefix("0X")) {
        Some(digits) => (digits, 16),
        None => (text.strip_suffix(".0").unwrap_or(text), 10),
    };
    digits.chars().next()?.to_digit(radix)?;
    digits.chars().filter(|&c| c != '_').try_fold(0_u64, |value, digit| {
        Some(value.saturating_mul(radix.into()).saturating_add(digit.to_digit(radix)?.into()))
    })
}

pub(super) fn number<T>(range: RangeInclusive<T>) -> impl Parser<T>
where
    T: TryFrom<u64> + PartialOrd + std::fmt::Display,
{
    move |text: &str| {
        let fault = match whole_number(text).map(T::try_from) {
            Some(Ok(value)) if range.contains(&value) => return Ok(value),
            Some(_) => "is out of range",
            None => "is not a plain whole number",
        };
        Err(format!("{fault}; use {} to {}", range.start(), range.end()))
    }
}

pub(super) fn label(text: &str) -> Parsed<u32> {
    match whole_number(text) {
        Some(0..16) => Err(format!("is a reserved label; use {} to {}", LABELS.start(), LABELS.end())),
        _ => number(LABELS)(text),
    }
}

pub(super) fn switch(text: &str) -> Parsed<bool> {
    match text.trim().to_ascii_lowercase().as_str() {
        word if ON.contains(&word) => Ok(true),
        word if OFF.contains(&word) => Ok(false),
        _ => Err("is neither true nor false; write one of them".into()),
    }
}

/// One of `choices`, in any case.
pub(super) fn choice<T: Copy>(choices: &[(&str, T)]) -> impl Parser<T> {
    move |text: &str| {
        let found = choices.iter().find(|(word, _)| word.eq_ignore_ascii_case(text.trim()));
        found.map(|&(_, value)| value).ok_or_else(|| {
            let words: Vec<_> = choices.iter().map(|&(word, _)| word).collect();
            match nearest(text, words.iter().copied()) {
                Some(word) => {
                    format!("is not known; did you mean `{word}`? The choices are: {}", words.join(", "))
                }
                None => format!("is not known; use one of: {}", words.join(", ")),
            }
        })
    }
}

/// A [`choice`] among words that include `true`, `false` or `off`, however those are spelt.
pub(super) fn switch_or_choice<T: Copy>(choices: &[(&str, T)]) -> impl Parser<T> {
    move |text: &str| {
        let synonym =
            switch(text).ok().and_then(|on| choices.iter().find(|(word, _)| switch(word) == Ok(on)));
        synonym.map_or_else(|| choice(choices)(text), |&(_, value)| Ok(value))
    }
}

/// How the file spells `value`.
pub(super) fn word_for<T: PartialEq>(choices: &[(&'static str, T)], value: T) -> &'static str {
    choices.iter().find(|(_, choice)| *choice == value).map_or("", |(word, _)| word)
}
