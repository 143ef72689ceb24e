//! Values in the words that the file uses for them.

use super::ports::{LINKS, ROLES};
use super::tunnels::ENCAPS;
use super::{Encap, Link, Role};

fn word_for<T: PartialEq>(value: &T, words: &[(&'static str, T)]) -> &'static str {
    words.iter().find(|(_, meaning)| meaning == value).map_or("", |(word, _)| word)
}

impl Link {
    pub fn name(self) -> &'static str {
        word_for(&self, LINKS)
    }
}

impl Role {
    pub fn name(self) -> &'static str {
        word_for(&self, ROLES)
    }
}

impl Encap {
    pub fn name(self) -> &'static str {
        word_for(&if let Self::Ip(encap, _) = self { Some(encap) } else { None }, ENCAPS)
    }
}
