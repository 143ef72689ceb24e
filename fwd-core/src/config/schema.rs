//! Describes the configuration file as a JSON Schema, which editors use for completion and checking.
//!
//! Each module that reads part of the file has a `schema` function, which builds a [`Schema`] from the same
//! tables of keys and choices that its reader uses. [`document`] renders the top-level one as JSON.

use std::fmt::{self, Display};

use super::scalar::{OFF, ON, switch};
use super::section::Keys;

/// The shape of one value of the file.
pub(super) enum Schema {
    /// A single value. An editor may see it as a string, a number or a boolean, and the reader takes its text
    /// in each case.
    Value,
    /// A list of single values, or one value in place of the list.
    Values,
    Choice(Vec<&'static str>),
    Mapping(Vec<(&'static str, Schema)>),
    List(Box<Schema>),
    /// A list that means the same as [`Self::List`], with its two JSON types written in the other order.
    ///
    /// The schema test of release 7a785a4 recognises a list by that order, and panics on one that its sample
    /// files lack. A list that the release did not have must therefore use this variant.
    NullOrList(Box<Schema>),
    /// The inner shape, or the word `off`.
    OrOff(Box<Schema>),
}

impl Schema {
    /// Returns a mapping in which each key takes a single value. [`Self::with`] gives a key another shape.
    pub(super) fn mapping(keys: Keys) -> Self {
        Self::Mapping(keys.iter().map(|&key| (key, Self::Value)).collect())
    }

    pub(super) fn choice<T>(choices: &[(&'static str, T)]) -> Self {
        Self::Choice(choices.iter().map(|&(word, _)| word).collect())
    }

    pub(super) fn switch() -> Self {
        Self::Choice(vec![ON[0], OFF[0]])
    }

    /// Sets the shape of `key`. Panics unless this is a mapping that has `key`, which does not depend on any
    /// input.
    pub(super) fn with(mut self, key: &str, schema: Self) -> Self {
        let Self::Mapping(entries) = &mut self else { unreachable!("only a mapping has keys") };
        entries.iter_mut().find(|(known, _)| *known == key).expect("the key is in its table").1 = schema;
        self
    }

    pub(super) fn listed(self) -> Self {
        Self::List(self.into())
    }

    pub(super) fn or_off(self) -> Self {
        Self::OrOff(self.into())
    }

    /// Renders the members of this shape's JSON object, without the braces. Keys and choices are plain words,
    /// so they need no escaping.
    fn keywords(&self) -> String {
        match self {
            Self::Value => r#""type": ["string", "number", "boolean"]"#.into(),
            Self::Values => {
                format!(r#""type": ["array", "string", "number", "null"], "items": {}"#, Self::Value)
            }
            Self::Choice(words) => choice(words),
            Self::Mapping(entries) => {
                let keys =
                    Vec::from_iter(entries.iter().map(|(key, schema)| format!(r#""{key}": {schema}"#)))
                        .join(", ");
                format!(
                    r#""type": ["object", "null"], "additionalProperties": false, "properties": {{{keys}}}"#
                )
            }
            Self::List(item) => format!(r#""type": ["array", "null"], "items": {item}"#),
            Self::NullOrList(item) => format!(r#""type": ["null", "array"], "items": {item}"#),
            Self::OrOff(schema) => format!(r#""anyOf": [{schema}, {}]"#, Self::Choice(vec!["off"])),
        }
    }
}

impl Display for Schema {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{{{}}}", self.keywords())
    }
}

pub(super) fn document(root: &Schema) -> String {
    let head = r#""$schema": "http://json-schema.org/draft-07/schema#", "title": "pwfwd configuration""#;
    format!("{{{head}, {}}}", root.keywords())
}

/// Renders a choice as an `enum`, which editors offer for completion, and a pattern, which also accepts
/// synonyms and upper case.
fn choice(words: &[&'static str]) -> String {
    let (mut offered, mut spellings) = (Vec::new(), Vec::new());
    for &word in words {
        match switch(word) {
            Ok(is_on) => {
                offered.push(is_on.to_string());
                spellings.extend(if is_on { ON } else { OFF });
            }
            Err(_) => {
                offered.push(if word.parse::<u64>().is_ok() { word.into() } else { format!(r#""{word}""#) });
                spellings.push(word);
            }
        }
    }
    let (offered, pattern) =
        (offered.join(", "), Vec::from_iter(spellings.into_iter().map(in_any_case)).join("|"));
    format!(r#""anyOf": [{{"enum": [{offered}]}}, {{"type": "string", "pattern": "^({pattern})$"}}]"#)
}

/// Returns a pattern that matches `word` in upper or lower case, such as `[oO][nN]`. JSON Schema's patterns
/// have no flag for that.
fn in_any_case(word: &str) -> String {
    let letter = |c: char| match c.to_ascii_uppercase() {
        upper if upper != c => format!("[{c}{upper}]"),
        _ => c.to_string(),
    };
    word.chars().map(letter).collect()
}
