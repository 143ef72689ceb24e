//! Parsers for the file's simple values: names, whole numbers, labels, switches and choices among words.
//!
//! A parser takes a value's text, and is passed to a method of `Section`, which adds the key and line to its
//! error. Functions such as [`number`] and [`choice`] build a parser from a range or a table.

use std::ops::RangeInclusive;

use super::problem::nearest;
use crate::wire::mpls;

const MAX_NAME_LEN: usize = 256;
/// The longest path or argument in octets, which is Linux's `PATH_MAX`.
const MAX_ARGUMENT_LEN: usize = 4096;
pub(super) const LABELS: RangeInclusive<u32> = mpls::FIRST_UNRESERVED..=mpls::LABELS as u32 - 1;
pub(super) const VLANS: RangeInclusive<u16> = 1..=4094;
/// The spellings of a switch that is on. [`OFF`] has their opposites.
pub(super) const ON: [&str; 4] = ["true", "yes", "on", "y"];
pub(super) const OFF: [&str; 4] = ["false", "no", "off", "n"];

/// A parsed value, or an error that says what is wrong and how to fix it. The message is printed after the
/// quoted text, so it starts with a verb: "is out of range; use 1 to 10".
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

/// Parses a path or an argument for Linux or DPDK. Control characters are rejected, because a NUL would
/// truncate the string.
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

/// Reads a decimal number, or a hexadecimal one after `0x`. A leading zero does not mean octal. A leading
/// `+`, underscores between digits and a trailing `.0` are allowed. A number that is too large becomes
/// `u64::MAX`.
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
        let reason = match whole_number(text).map(T::try_from) {
            Some(Ok(value)) if range.contains(&value) => return Ok(value),
            Some(_) => "is out of range",
            None => "is not a plain whole number",
        };
        Err(format!("{reason}; use {} to {}", range.start(), range.end()))
    }
}

/// Parses an MPLS label that is not reserved.
pub(super) fn label(text: &str) -> Parsed<u32> {
    match whole_number(text) {
        Some(label) if label < mpls::FIRST_UNRESERVED.into() => {
            Err(format!("is a reserved label; use {} to {}", LABELS.start(), LABELS.end()))
        }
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

/// Returns a parser that accepts the words in `choices`, in upper or lower case.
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

/// Works like [`choice`], but a word such as `true` or `off` in `choices` also matches its synonyms in [`ON`]
/// or [`OFF`].
pub(super) fn switch_or_choice<T: Copy>(choices: &[(&str, T)]) -> impl Parser<T> {
    move |text: &str| {
        let synonym =
            switch(text).ok().and_then(|on| choices.iter().find(|(word, _)| switch(word) == Ok(on)));
        synonym.map_or_else(|| choice(choices)(text), |&(_, value)| Ok(value))
    }
}

/// Returns the word that stands for `value` in `choices`.
pub(super) fn word_for<T: PartialEq>(choices: &[(&'static str, T)], value: T) -> &'static str {
    choices.iter().find(|(_, choice)| *choice == value).map_or("", |(word, _)| word)
}
