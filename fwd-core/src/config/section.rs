//! One mapping of the file, read key by key. It reports problems under the right path and line.

use std::fmt::{self, Display};

use super::problem::{Checked, Quoted, Report, Reported, all, nearest};
use super::scalar::{Parser, switch};
use super::syntax::{Node, Value};

const MERGE_KEY: &str = "<<";

pub(super) type Keys = &'static [&'static str];

#[derive(Clone, Copy)]
enum Slot<'a> {
    Absent,
    Given {
        line: Option<usize>,
        node: &'a Node<'a>,
    },
    /// Not known to be absent: misspelt, say.
    Spoilt(Reported),
}

pub(super) struct Section<'a> {
    report: &'a Report,
    /// Such as `pseudowires[2].qos`; empty at the top.
    path: String,
    /// The name of the port, tunnel or pseudowire that this is, or is part of.
    name: Option<&'a str>,
    line: Option<usize>,
    keys: Keys,
    /// One for each of `keys`.
    slots: Vec<Slot<'a>>,
}

impl<'a> Section<'a> {
    pub(super) fn root(node: &'a Node<'a>, keys: Keys, report: &'a Report) -> Checked<Self> {
        Self { report, path: String::new(), name: None, line: node.line(), keys, slots: Vec::new() }
            .fill(node)
    }

    /// The mapping under `key`.
    pub(super) fn section(&self, key: &str, keys: Keys) -> Checked<Option<Self>> {
        self.node(key)?.map(|node| self.child(key, self.line_of(key), keys).fill(node)).transpose()
    }

    /// The mappings listed under `key`, each opened when it is reached.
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

    /// Whether the file gives `key`, with a good value or a bad one.
    pub(super) fn has(&self, key: &str) -> bool {
        matches!(self.slot(key), Slot::Given { .. })
    }

    /// Like [`Self::has`], but undecided if `key` may have been misspelt.
    pub(super) fn given(&self, key: &str) -> Checked<bool> {
        Ok(self.node(key)?.is_some())
    }

    /// The value of `key` if it is plain text. Nothing is reported.
    pub(super) fn peek(&self, key: &str) -> Option<&'a str> {
        self.node(key).ok()??.text()
    }

    /// Whether `key`, which otherwise holds a mapping, is switched off.
    pub(super) fn is_off(&self, key: &str) -> bool {
        self.peek(key).is_some_and(|text| switch(text) == Ok(false))
    }

    pub(super) fn optional<T>(&self, key: &str, parse: impl Parser<T>) -> Checked<Option<T>> {
        self.node(key)?.map(|node| self.scalar(key, self.line_of(key), node, &parse)).transpose()
    }

    /// Like [`Self::optional`], for a key that may also be written as `off`.
    pub(super) fn unless_off<T>(&self, key: &str, parse: impl Parser<T>) -> Checked<Option<T>> {
        if self.is_off(key) { Ok(None) } else { self.optional(key, parse) }
    }

    pub(super) fn or<T>(&self, key: &str, default: T, parse: impl Parser<T>) -> Checked<T> {
        Ok(self.optional(key, parse)?.unwrap_or(default))
    }

    /// `what` ends the advice "add ...".
    pub(super) fn required<T>(&self, key: &str, what: &str, parse: impl Parser<T>) -> Checked<T> {
        self.optional(key, parse)?.ok_or_else(|| self.error(key, format_args!("is missing; add {what}")))
    }

    /// The values listed under `key`. A single value is a list of one.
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

    /// Like [`Self::list`], for up to `most` values.
    pub(super) fn list_up_to<T>(&self, most: usize, key: &str, parse: impl Parser<T>) -> Checked<Vec<T>> {
        self.limit(key, most)?;
        self.list(key, parse)
    }

    /// Refuses a list of more than `most` items under `key`.
    pub(super) fn limit(&self, key: &str, most: usize) -> Checked<()> {
        let Some(Node { value: Value::List(items), .. }) = self.node(key)? else { return Ok(()) };
        self.ensure(items.len() <= most, key, format_args!("has {} items; keep to {most}", items.len()))
    }

    /// Which of `keys`, that exclude each other, is given.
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

    /// Reports each of `keys` that is given, though it does not apply `where_not`.
    pub(super) fn refuse(&self, keys: &[&str], where_not: impl Display) -> Checked<()> {
        let given = keys.iter().filter(|key| self.has(key));
        let errors = given.map(|key| self.error(key, format_args!("does not apply {where_not}; remove it")));
        errors.reduce(|first, _| first).map_or(Ok(()), Err)
    }

    /// Refuses `keys`, and keeps their values from being read or checked further.
    pub(super) fn discard(&mut self, keys: &[&str], where_not: impl Display) {
        for key in keys {
            if let (Err(reported), Some(index)) = (self.refuse(&[key], &where_not), self.index(key)) {
                self.slots[index] = Slot::Spoilt(reported);
            }
        }
    }

    /// Keeps `key` from being reported as missing, since another error explains that.
    pub(super) fn excuse(&mut self, key: &str, reported: Reported) {
        if let Some(index) = self.index(key).filter(|_| !self.has(key)) {
            self.slots[index] = Slot::Spoilt(reported);
        }
    }

    /// Reports an error unless `holds`.
    pub(super) fn ensure(&self, holds: bool, key: &str, message: impl Display) -> Checked<()> {
        if holds { Ok(()) } else { Err(self.error(key, message)) }
    }

    /// Reports an error at `key`, or with `""` at the section itself.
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
        Self { report: self.report, path, name: self.name, line, keys, slots: Vec::new() }
    }

    fn fill(mut self, node: &'a Node<'a>) -> Checked<Self> {
        self.report.ensure_room()?;
        if matches!(node.value, Value::Text(_) | Value::List(_)) {
            let keys = self.keys.join(", ");
            return Err(
                self.error("", format_args!("is {}; write `key: value` pairs, of: {keys}", node.kind()))
            );
        }
        self.slots = vec![Slot::Absent; self.keys.len()];
        let mut strays = Vec::new();
        self.take_entries(node, &mut strays);
        // Strays are reported last, as their messages need the name.
        if self.index("name").is_some() {
            self.name = self.peek("name");
        }
        for stray in strays {
            self.report.ensure_room()?;
            self.report_stray(stray);
        }
        Ok(self)
    }

    /// Fills the empty slots from a mapping, and then from those that it merges.
    fn take_entries(&mut self, node: &'a Node<'a>, strays: &mut Vec<Stray<'a>>) {
        let Value::Map(entries) = &node.value else { return };
        let mut seen: Vec<Option<&Node>> = vec![None; self.keys.len()];
        let mut merged = Vec::new();
        for (key, value) in entries {
            match (key.text().and_then(|text| self.index(text)), &value.value) {
                (Some(index), _) => match (seen[index].replace(key), self.slots[index]) {
                    (Some(first), _) => strays.push(Stray::Duplicate { key, first }),
                    (None, Slot::Absent) => self.slots[index] = Slot::Given { line: key.line(), node: value },
                    (None, _) => {}
                },
                (None, _) if key.text() != Some(MERGE_KEY) => strays.push(Stray::Unknown(key)),
                (None, Value::List(sources)) => merged.extend(sources.iter().map(|source| (key, source))),
                (None, _) => merged.push((key, value)),
            }
        }
        for (key, source) in merged {
            match source.value {
                Value::Map(_) => self.take_entries(source, strays),
                _ => strays.push(Stray::BadMerge(key)),
            }
        }
    }

    fn report_stray(&mut self, stray: Stray<'a>) {
        let (Stray::Duplicate { key, .. } | Stray::Unknown(key) | Stray::BadMerge(key)) = stray;
        let (text, line) = (key.text().unwrap_or_default(), key.line().or(self.line));
        match stray {
            Stray::Duplicate { first, .. } => {
                let first = first.line().map(|line| format!(", also on line {line}")).unwrap_or_default();
                let advice = "keep one, or start a new item with `- `";
                self.error_at(text, line, format_args!("duplicate key{first}; {advice}"));
            }
            Stray::BadMerge(_) => {
                let reported = self.error_at(text, line, "only mappings can be merged; write `<<: *anchor`");
                self.keys.iter().for_each(|key| self.excuse(key, reported));
            }
            Stray::Unknown(_) => self.report_unknown(text, line),
        }
    }

    fn report_unknown(&mut self, text: &str, line: Option<usize>) {
        // `dlci:102` and `dlci=102` are keys without a value to YAML.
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
            self.excuse(key, reported);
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

    fn slot(&self, key: &str) -> Slot<'a> {
        self.index(key).and_then(|index| self.slots.get(index).copied()).unwrap_or(Slot::Absent)
    }

    fn node(&self, key: &str) -> Checked<Option<&'a Node<'a>>> {
        debug_assert!(self.index(key).is_some(), "`{key}` is not among its section's keys");
        match self.slot(key) {
            Slot::Absent => Ok(None),
            Slot::Given { node, .. } => Ok(Some(node)),
            Slot::Spoilt(reported) => Err(reported),
        }
    }

    fn line_of(&self, key: &str) -> Option<usize> {
        match self.slot(key) {
            Slot::Given { line, .. } => line.or(self.line),
            _ => self.line,
        }
    }
}

/// How another section's message refers to this one.
impl Display for Section<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        Place { section: self, key: "" }.fmt(out)?;
        self.line.map_or(Ok(()), |line| write!(out, " on line {line}"))
    }
}

/// A key that fills no slot.
#[derive(Clone, Copy)]
enum Stray<'a> {
    Unknown(&'a Node<'a>),
    Duplicate { key: &'a Node<'a>, first: &'a Node<'a> },
    BadMerge(&'a Node<'a>),
}

/// Such as `pseudowires[2].in_label ("acme")`.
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
