//! Tables that find what the file uses twice, and what it refers to by name.
//!
//! [`Claims`] records which item first used each value, such as a label or a device, so that the error about
//! a second use can name the first. [`Names`] opens the list of ports or of tunnels, and then resolves the
//! names that other items give.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::fmt::{self, Display};
use std::hash::Hash;
use std::rc::Rc;

use super::problem::{Checked, Quoted, Reported, nearest};
use super::scalar;
use super::section::{Keys, Section};
use crate::model::MAX_PORTS;

/// The words by which a message refers to the item that claimed a value, such as
/// `ports[2] ("ce0") on line 9`. One item may claim a million values, so they share the text.
pub(super) type Owner = Rc<str>;

/// A set of values that only one item may use, each with the item that uses it.
pub(super) struct Claims<K>(HashMap<K, Owner>);

impl<K> Default for Claims<K> {
    fn default() -> Self {
        Self(HashMap::new())
    }
}

impl<K: Eq + Hash + Clone> Claims<K> {
    /// Gives `owner` all of `values` that are free. Returns the first that was not, with its earlier owner.
    pub(super) fn claim(&mut self, values: impl IntoIterator<Item = K>, owner: &Owner) -> Option<(K, Owner)> {
        let mut clash = None;
        for value in values {
            match self.0.entry(value) {
                Entry::Vacant(free) => drop(free.insert(owner.clone())),
                Entry::Occupied(taken) => {
                    clash.get_or_insert_with(|| (taken.key().clone(), taken.get().clone()));
                }
            }
        }
        clash
    }

    pub(super) fn owner(&self, value: &K) -> Option<&Owner> {
        self.0.get(value)
    }
}

/// The names of the ports, or of the tunnels, by which other items refer to them.
pub(super) struct Names<'a> {
    /// This is `port` or `tunnel`, for messages.
    kind: &'static str,
    /// Maps each name to its item's index. A name that two items have maps to the error that says so.
    indices: HashMap<&'a str, Checked<usize>>,
    /// The names in file order, so that the suggestion for a misspelt one is the same in every run.
    in_order: Vec<&'a str>,
    /// This is set if some item's name could not be read. A reference to an unknown name is then not
    /// reported, because it may be meant for that item.
    pub(super) incomplete: Option<Reported>,
}

/// The section of an item of a list, and the value of its `name`.
pub(super) type Named<'a> = (Section<'a>, Checked<String>);

impl<'a> Names<'a> {
    /// Opens the list under `key`, whose items are each a `kind` and may have `keys`. Returns the table of
    /// their names, and the items for the caller to read.
    pub(super) fn open(
        root: &Section<'a>,
        key: &str,
        kind: &'static str,
        keys: Keys,
    ) -> (Self, Vec<Named<'a>>) {
        let mut names = Self { kind, indices: HashMap::new(), in_order: Vec::new(), incomplete: None };
        let mut items = Vec::new();
        let opened = root.limit(key, MAX_PORTS).and_then(|()| {
            root.sections(key, keys)?.map(|section| names.add(section?, &mut items)).fold(Ok(()), Result::and)
        });
        names.incomplete = opened.err();
        (names, items)
    }

    fn add(&mut self, section: Section<'a>, items: &mut Vec<Named<'a>>) -> Checked<()> {
        let name = section.required("name", "a name for others to refer to", scalar::name);
        if let (Ok(_), Some(text)) = (&name, section.peek("name")) {
            let index = match self.indices.get(text) {
                None => Ok(items.len()),
                Some(first) => {
                    let first =
                        first.map_or(format!("another {}", self.kind), |first| items[first].0.to_string());
                    Err(section.error("name", format_args!("is already the name of {first}; choose another")))
                }
            };
            self.indices.insert(text, index);
            self.in_order.push(text);
        }
        let outcome = name.as_ref().map(drop).map_err(|&reported| reported);
        items.push((section, name));
        outcome
    }

    /// Returns the index of the item that `key` of `section` names.
    pub(super) fn resolve(&self, section: &Section, key: &str) -> Checked<usize> {
        let name = section.required(key, &format!("the name of a {}", self.kind), scalar::name)?;
        self.look_up(section, key, &name)
    }

    /// Returns the index of the item called `name`. If there is none, the error is reported at `key` of
    /// `section`.
    pub(super) fn look_up(&self, section: &Section, key: &str, name: &str) -> Checked<usize> {
        match (self.indices.get(name), self.incomplete) {
            (Some(&index), _) => index,
            (None, Some(reported)) => Err(reported),
            (None, None) => Err(section.error(key, Unknown { names: self, name })),
        }
    }
}

/// The message about an unknown name. The search for a similar name is slow, so it runs only when the message
/// is displayed, which a report that is already full does not do.
struct Unknown<'a> {
    names: &'a Names<'a>,
    name: &'a str,
}

impl Display for Unknown<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        const MAX_SEARCHED: usize = 256;
        let kind = self.names.kind;
        write!(out, "there is no {kind} {}; ", Quoted(self.name))?;
        let candidates = Some(&self.names.in_order).filter(|names| names.len() <= MAX_SEARCHED);
        match candidates.and_then(|names| nearest(self.name, names.iter().copied())) {
            Some(meant) => write!(out, "did you mean {}?", Quoted(meant)),
            None => write!(out, "add it to `{kind}s`, or name one that is there"),
        }
    }
}
