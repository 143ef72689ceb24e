//! Reads one mapping of the file key by key, and reports each problem with its path and line.
//!
//! A module that reads part of the file opens a [`Section`] with the list of keys that it allows. Opening
//! reports unknown and duplicate keys, and applies YAML's `<<` merges. The module then asks for each value
//! with [`Section::required`], [`Section::optional`] and their like, passing a parser for the text.
//!
//! Every result is [`Checked`]: an `Err` means that the error is already in the report, so the caller only
//! passes it on. One mistake gives one message. For example, a misspelt key is reported as unknown, and the
//! key that was meant is not also reported as missing.

use std::fmt::{self, Display};

use super::problem::{Checked, Quoted, Report, Reported, all, nearest};
use super::scalar::{Parser, switch};
use super::syntax::{Node, Value};

const MERGE_KEY: &str = "<<";

/// The keys that a mapping may have.
pub(super) type Keys = &'static [&'static str];

/// What the file says for one of a section's allowed keys.
#[derive(Clone, Copy)]
enum KeyState<'a> {
    Absent,
    Given {
        line: Option<usize>,
        node: &'a Node<'a>,
    },
    /// An error that concerns this key has been reported, so it counts as neither given nor absent. It may
    /// have been misspelt, or be given where it does not apply.
    Invalid(Reported),
}

/// One mapping of the file, such as the top level, a port, or a pseudowire's `qos`.
pub(super) struct Section<'a> {
    report: &'a Report,
    /// The section's place in the file, such as `pseudowires[2].qos`. It is empty at the top level.
    path: String,
    /// The name of the port, tunnel or pseudowire that this section is, or is part of.
    name: Option<&'a str>,
    line: Option<usize>,
    keys: Keys,
    /// The state of each of `keys`, in the same order.
    states: Vec<KeyState<'a>>,
}

impl<'a> Section<'a> {
    /// Opens the top level of the file.
    pub(super) fn root(node: &'a Node<'a>, keys: Keys, report: &'a Report) -> Checked<Self> {
        Self { report, path: String::new(), name: None, line: node.line(), keys, states: Vec::new() }
            .fill(node)
    }

    /// Opens the mapping under `key`, which may have the given `keys`. Returns `None` if `key` is absent.
    pub(super) fn section(&self, key: &str, keys: Keys) -> Checked<Option<Self>> {
        self.node(key)?.map(|node| self.child(key, self.line_of(key), keys).fill(node)).transpose()
    }

    /// Opens each mapping in the list under `key`, lazily. An absent or empty `key` is an empty list.
    pub(super) fn sections(&self, key: &str, keys: Keys) -> Checked<impl Iterator<Item = Checked<Self>>> {
        let nodes: &[Node] = match self.node(key)?.map(|node| (node, &node.value)) {
            None | Some((_, Value::Null)) => &[],
            Some((_, Value::List(nodes))) => nodes,
            Some((node, _)) => {
                return Err(self.error(key, format_args!("is {}; start each item with `- `", node.kind())));
            }
        };
        Ok(nodes.iter().enumerate().map(move |(index, node)| {
            self.child(&format!("{key}[{index}]"), node.line().or(self.line_of(key)), keys).fill(node)
        }))
    }

    /// Returns whether the file gives `key`, whether or not its value is valid.
    pub(super) fn has(&self, key: &str) -> bool {
        matches!(self.state(key), KeyState::Given { .. })
    }

    /// Works like [`Self::has`], but fails if an earlier error, such as a misspelling, leaves the answer
    /// open.
    pub(super) fn given(&self, key: &str) -> Checked<bool> {
        Ok(self.node(key)?.is_some())
    }

    /// Returns the text under `key` if it is a single value. It never reports an error.
    pub(super) fn peek(&self, key: &str) -> Option<&'a str> {
        self.node(key).ok()??.text()
    }

    /// Returns whether `key` is set to `off` or one of its synonyms, in place of its usual mapping or value.
    pub(super) fn is_off(&self, key: &str) -> bool {
        self.peek(key).is_some_and(|text| switch(text) == Ok(false))
    }

    /// Parses the single value under `key`. Returns `None` if `key` is absent.
    pub(super) fn optional<T>(&self, key: &str, parse: impl Parser<T>) -> Checked<Option<T>> {
        self.node(key)?.map(|node| self.scalar(key, self.line_of(key), node, &parse)).transpose()
    }

    /// Works like [`Self::optional`], but also returns `None` if the value is `off`.
    pub(super) fn unless_off<T>(&self, key: &str, parse: impl Parser<T>) -> Checked<Option<T>> {
        if self.is_off(key) { Ok(None) } else { self.optional(key, parse) }
    }

    /// Parses the single value under `key`. Returns `default` if `key` is absent.
    pub(super) fn or<T>(&self, key: &str, default: T, parse: impl Parser<T>) -> Checked<T> {
        Ok(self.optional(key, parse)?.unwrap_or(default))
    }

    /// Parses the single value under `key`. If `key` is absent, the error reads "is missing; add `what`".
    pub(super) fn required<T>(&self, key: &str, what: &str, parse: impl Parser<T>) -> Checked<T> {
        self.optional(key, parse)?.ok_or_else(|| self.error(key, format_args!("is missing; add {what}")))
    }

    /// Parses the values listed under `key`. A single value is a list of one, and an absent key is an empty
    /// list.
    pub(super) fn list<T>(&self, key: &str, parse: impl Parser<T>) -> Checked<Vec<T>> {
        let line = self.line_of(key);
        match self.node(key)?.map(|node| (node, &node.value)) {
            None | Some((_, Value::Null)) => Ok(Vec::new()),
            Some((_, Value::List(nodes))) => all(nodes.iter().enumerate().map(|(index, node)| {
                self.scalar(&format!("{key}[{index}]"), node.line().or(line), node, &parse)
            })),
            Some((node, _)) => Ok(vec![self.scalar(key, line, node, &parse)?]),
        }
    }

    /// Works like [`Self::list`], but rejects a list of more than `max` values.
    pub(super) fn list_up_to<T>(&self, max: usize, key: &str, parse: impl Parser<T>) -> Checked<Vec<T>> {
        self.limit(key, max)?;
        self.list(key, parse)
    }

    /// Reports an error if the list under `key` has more than `max` items.
    pub(super) fn limit(&self, key: &str, max: usize) -> Checked<()> {
        let Some(Node { value: Value::List(items), .. }) = self.node(key)? else { return Ok(()) };
        self.ensure(items.len() <= max, key, format_args!("has {} items; keep to {max}", items.len()))
    }

    /// Returns the one of `keys` that the file gives, if any. Giving two of them is an error.
    pub(super) fn one_of(&self, keys: Keys) -> Checked<Option<&'static str>> {
        let mut given = keys.iter().copied().filter(|key| self.has(key));
        match (given.next(), given.next()) {
            (Some(first), Some(second)) => {
                Err(self.error(second, format_args!("cannot stand beside `{first}`; keep one of them")))
            }
            (None, _) => keys.iter().try_for_each(|key| self.node(key).map(drop)).map(|()| None),
            (first, None) => Ok(first),
        }
    }

    /// Reports each of `keys` that the file gives, with the error "does not apply `context`; remove it".
    pub(super) fn refuse(&self, keys: &[&str], context: impl Display) -> Checked<()> {
        let given = keys.iter().filter(|key| self.has(key));
        let errors = given.map(|key| self.error(key, format_args!("does not apply {context}; remove it")));
        errors.reduce(|first, _| first).map_or(Ok(()), Err)
    }

    /// Reports `keys` as [`Self::refuse`] does, and marks them invalid so that their values cause no further
    /// errors.
    pub(super) fn discard(&mut self, keys: &[&str], context: impl Display) {
        for key in keys {
            if let (Err(reported), Some(index)) = (self.refuse(&[key], &context), self.index(key)) {
                self.states[index] = KeyState::Invalid(reported);
            }
        }
    }

    /// Marks `key` invalid if it is absent, so that it is not reported as missing. The error `reported`
    /// already explains its absence.
    pub(super) fn suppress_missing(&mut self, key: &str, reported: Reported) {
        if let Some(index) = self.index(key).filter(|_| !self.has(key)) {
            self.states[index] = KeyState::Invalid(reported);
        }
    }

    /// Reports an error at `key` unless `holds` is true.
    pub(super) fn ensure(&self, holds: bool, key: &str, message: impl Display) -> Checked<()> {
        if holds { Ok(()) } else { Err(self.error(key, message)) }
    }

    /// Reports an error at `key`, or at the section itself if `key` is empty.
    pub(super) fn error(&self, key: &str, message: impl Display) -> Reported {
        self.error_at(key, self.line_of(key), message)
    }

    pub(super) fn warn(&self, key: &str, message: impl Display) {
        self.report.warn(self.line_of(key), format_args!("{}: {message}", Place { section: self, key }));
    }

    fn error_at(&self, key: &str, line: Option<usize>, message: impl Display) -> Reported {
        self.report.error(line, format_args!("{}: {message}", Place { section: self, key }))
    }

    fn child(&self, key: &str, line: Option<usize>, keys: Keys) -> Self {
        let path = if self.path.is_empty() { key.to_owned() } else { format!("{}.{key}", self.path) };
        Self { report: self.report, path, name: self.name, line, keys, states: Vec::new() }
    }

    /// Records which of the allowed keys the mapping `node` gives, and reports its other keys.
    fn fill(mut self, node: &'a Node<'a>) -> Checked<Self> {
        self.report.ensure_not_full()?;
        if matches!(node.value, Value::Text(_) | Value::List(_)) {
            let keys = self.keys.join(", ");
            return Err(
                self.error("", format_args!("is {}; write `key: value` pairs, of: {keys}", node.kind()))
            );
        }
        self.states = vec![KeyState::Absent; self.keys.len()];
        let mut bad_keys = Vec::new();
        self.read_entries(node, &mut bad_keys);
        // The name is read before the bad keys are reported, because their messages include it.
        if self.index("name").is_some() {
            self.name = self.peek("name");
        }
        for bad_key in bad_keys {
            self.report.ensure_not_full()?;
            self.report_bad_key(bad_key);
        }
        Ok(self)
    }

    /// Records the entries of the mapping `node`, and then those of the mappings that it merges with `<<`.
    /// The first value found for a key wins, so a mapping's own entries override merged ones.
    fn read_entries(&mut self, node: &'a Node<'a>, bad_keys: &mut Vec<BadKey<'a>>) {
        let Value::Map(entries) = &node.value else { return };
        let mut seen: Vec<Option<&Node>> = vec![None; self.keys.len()];
        let mut merged = Vec::new();
        for (key, value) in entries {
            match (key.text().and_then(|text| self.index(text)), &value.value) {
                (Some(index), _) => match (seen[index].replace(key), self.states[index]) {
                    (Some(first), _) => bad_keys.push(BadKey::Duplicate { key, first }),
                    (None, KeyState::Absent) => {
                        self.states[index] = KeyState::Given { line: key.line(), node: value }
                    }
                    (None, _) => {}
                },
                (None, _) if key.text() != Some(MERGE_KEY) => bad_keys.push(BadKey::Unknown(key)),
                (None, Value::List(sources)) => merged.extend(sources.iter().map(|source| (key, source))),
                (None, _) => merged.push((key, value)),
            }
        }
        for (key, source) in merged {
            match source.value {
                Value::Map(_) => self.read_entries(source, bad_keys),
                _ => bad_keys.push(BadKey::Merge(key)),
            }
        }
    }

    fn report_bad_key(&mut self, bad_key: BadKey<'a>) {
        let (BadKey::Duplicate { key, .. } | BadKey::Unknown(key) | BadKey::Merge(key)) = bad_key;
        let (text, line) = (key.text().unwrap_or_default(), key.line().or(self.line));
        match bad_key {
            BadKey::Duplicate { first, .. } => {
                let first = first.line().map(|line| format!(", also on line {line}")).unwrap_or_default();
                let advice = "keep one, or start a new item with `- `";
                self.error_at(text, line, format_args!("duplicate key{first}; {advice}"));
            }
            BadKey::Merge(_) => {
                let reported = self.error_at(text, line, "only mappings can be merged; write `<<: *anchor`");
                self.keys.iter().for_each(|key| self.suppress_missing(key, reported));
            }
            BadKey::Unknown(_) => self.report_unknown(text, line),
        }
    }

    fn report_unknown(&mut self, text: &str, line: Option<usize>) {
        // YAML reads `dlci:102` and `dlci=102` as keys without a value, so only the part before `:` or `=` is
        // compared with the allowed keys.
        let stem = text.split([':', '=']).next().unwrap_or(text);
        let meant = nearest(stem, self.keys.iter().copied());
        let advice = match meant {
            Some(key) if stem != text => format!("write `{key}: ` with a colon and a space"),
            Some(key) => format!("did you mean `{key}`?"),
            None => format!("the keys here are: {}", self.keys.join(", ")),
        };
        let is_word =
            (1..=40).contains(&text.len()) && text.bytes().all(|c| c.is_ascii_alphanumeric() || c == b'_');
        let shown = if is_word { text.to_owned() } else { Quoted(text).to_string() };
        let reported = self.error_at(&shown, line, format_args!("unknown key; {advice}"));
        if let Some(key) = meant {
            self.suppress_missing(key, reported);
        }
    }

    fn scalar<T>(&self, key: &str, line: Option<usize>, node: &Node, parse: &impl Parser<T>) -> Checked<T> {
        match &node.value {
            Value::Text(text) => parse(text)
                .map_err(|reason| self.error_at(key, line, format_args!("{} {reason}", Quoted(text)))),
            Value::Null => Err(self.error_at(key, line, "has no value; give one, or remove it")),
            _ => Err(self.error_at(key, line, format_args!("is {}; write a single value", node.kind()))),
        }
    }

    fn index(&self, key: &str) -> Option<usize> {
        self.keys.iter().position(|known| *known == key)
    }

    fn state(&self, key: &str) -> KeyState<'a> {
        self.index(key).and_then(|index| self.states.get(index).copied()).unwrap_or(KeyState::Absent)
    }

    fn node(&self, key: &str) -> Checked<Option<&'a Node<'a>>> {
        debug_assert!(self.index(key).is_some(), "`{key}` is not among its section's keys");
        match self.state(key) {
            KeyState::Absent => Ok(None),
            KeyState::Given { node, .. } => Ok(Some(node)),
            KeyState::Invalid(reported) => Err(reported),
        }
    }

    fn line_of(&self, key: &str) -> Option<usize> {
        match self.state(key) {
            KeyState::Given { line, .. } => line.or(self.line),
            _ => self.line,
        }
    }
}

/// A section displays as its path, name and line, so that an error in another section can refer to it.
impl Display for Section<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        Place { section: self, key: "" }.fmt(out)?;
        self.line.map_or(Ok(()), |line| write!(out, " on line {line}"))
    }
}

/// A key of the file that is an error in itself.
#[derive(Clone, Copy)]
enum BadKey<'a> {
    Unknown(&'a Node<'a>),
    Duplicate {
        key: &'a Node<'a>,
        first: &'a Node<'a>,
    },
    /// A `<<` key whose value is not a mapping or a list of mappings.
    Merge(&'a Node<'a>),
}

/// The start of a message, which names a key. It displays like `pseudowires[2].in_label ("acme")`.
struct Place<'a> {
    section: &'a Section<'a>,
    key: &'a str,
}

impl Display for Place<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.section.path.as_str(), self.key) {
            ("", "") => out.write_str("the file"),
            (part, "") | ("", part) => out.write_str(part),
            (path, key) => write!(out, "{path}.{key}"),
        }?;
        self.section.name.map_or(Ok(()), |name| write!(out, " ({})", Quoted(name)))
    }
}
