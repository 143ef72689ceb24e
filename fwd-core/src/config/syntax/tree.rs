//! The parsed file: a tree of mappings, lists and untyped text. `yaml` builds it, and `section` reads it.

use std::borrow::Cow;

/// One key or value of the file.
pub(in crate::config) struct Node<'a> {
    /// The line number, counted from 1. A list or mapping has the line of its first entry. It is `None` for a
    /// node without text of its own, such as `[]`, and for text that the parser had to copy, such as a string
    /// with escapes.
    pub(in crate::config) line: Option<u32>,
    pub(in crate::config) value: Value<'a>,
}

pub(in crate::config) enum Value<'a> {
    Null,
    /// A scalar exactly as it was written. `007`, `1.10` and `no` stay text until their key's parser gives
    /// them a type.
    Text(Cow<'a, str>),
    List(Box<[Node<'a>]>),
    /// A mapping's keys and values in file order, including duplicate keys and `<<` merge keys.
    Map(Box<[(Node<'a>, Node<'a>)]>),
}

impl Node<'_> {
    pub(in crate::config) fn line(&self) -> Option<usize> {
        self.line.map(|line| line as usize)
    }

    pub(in crate::config) fn text(&self) -> Option<&str> {
        match &self.value {
            Value::Text(text) => Some(text),
            _ => None,
        }
    }

    /// Describes the node's type, for an error message that expected another type.
    pub(in crate::config) fn kind(&self) -> &'static str {
        match self.value {
            Value::Null => "empty",
            Value::Text(_) => "a single value",
            Value::List(_) => "a list",
            Value::Map(_) => "a mapping",
        }
    }
}
