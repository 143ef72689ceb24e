//! From the bytes of a file to a tree of untyped text that knows its lines.

mod brackets;
mod encoding;
mod screen;
mod yaml;

use std::borrow::Cow;

pub(super) use encoding::{decode, doubtful_line};

use super::Problem;

pub(super) struct Node<'a> {
    /// Unknown for what has no text of its own, such as `[]`, and for text with escapes.
    pub(super) line: Option<u32>,
    pub(super) value: Value<'a>,
}

pub(super) enum Value<'a> {
    Null,
    /// As written: `007`, `1.10` and `no` are text until a key says what they mean.
    Text(Cow<'a, str>),
    List(Box<[Node<'a>]>),
    /// In the order of the file, with duplicate and merge keys left in.
    Map(Box<[(Node<'a>, Node<'a>)]>),
}

impl Node<'_> {
    pub(super) fn line(&self) -> Option<usize> {
        self.line.map(|line| line as usize)
    }

    pub(super) fn text(&self) -> Option<&str> {
        match &self.value {
            Value::Text(text) => Some(text),
            _ => None,
        }
    }

    /// What this is, for a message that expected something else.
    pub(super) fn kind(&self) -> &'static str {
        match self.value {
            Value::Null => "empty",
            Value::Text(_) => "a single value",
            Value::List(_) => "a list",
            Value::Map(_) => "a mapping",
        }
    }
}

pub(super) fn parse(text: &str) -> Result<Node<'_>, Problem> {
    screen::check(text)?;
    yaml::parse(text)
}

/// The line that follows `before`, the start of a file.
fn line_after(before: &[u8]) -> usize {
    1 + before.iter().filter(|&&octet| octet == b'\n').count()
}
