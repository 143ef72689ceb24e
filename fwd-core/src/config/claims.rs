//! Who uses what: names, labels, circuits and devices.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::fmt::{self, Display};
use std::hash::Hash;
use std::rc::Rc;

use super::MAX_PORTS;
use super::problem::{Checked, Quoted, Reported, nearest};
use super::scalar;
use super::section::{Keys, Section};

/// How messages refer to the item that claimed something.
pub(super) type Owner = Rc<str>;

/// Values that only one item may use.
pub(super) struct Claims<K>(HashMap<K, Owner>);

impl<K> Default for Claims<K> {
    fn default() -> Self {
        Self(HashMap::new())
    }
}

impl<K: Eq + Hash + Clone> Claims<K> {
    /// Claims all of `values` that are free. Gives the first that was not, with its owner.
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

/// The names of the ports, or of the tunnels, for others to refer to.
pub(super) struct Names<'a> {
    kind: &'static str,
    indices: HashMap<&'a str, Checked<usize>>,
    in_order: Vec<&'a str>,
    /// An item's name could not be read, so an unknown name may well be that one.
    pub(super) incomplete: Option<Reported>,
}

/// An item of a list, and its name.
pub(super) type Named<'a> = (Section<'a>, Checked<String>);

impl<'a> Names<'a> {
    /// Opens the list under `key`, whose items are each a `kind`.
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

    /// The index of the item that `key` of `section` names.
    pub(super) fn resolve(&self, section: &Section, key: &str) -> Checked<usize> {
        let name = section.required(key, &format!("the name of a {}", self.kind), scalar::name)?;
        self.look_up(section, key, &name)
    }

    /// The index of the item called `name`, which `key` of `section` gave.
    pub(super) fn look_up(&self, section: &Section, key: &str, name: &str) -> Checked<usize> {
        match (self.indices.get(name), self.incomplete) {
            (Some(&index), _) => index,
            (None, Some(reported)) => Err(reported),
            (None, None) => Err(section.error(key, Unknown { names: self, name })),
        }
    }
}

/// The search for a likely name waits until the message is known to be listed.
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
