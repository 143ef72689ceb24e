//! The effects of `count`, which makes one item stand for that many cross-connects in a row.
//!
//! Each cross-connect takes the next circuit number, label or id. [`Count`] checks that those stay in range,
//! and [`Numbering`] makes a name for each cross-connect.

use crate::config::problem::Checked;
use crate::config::section::Section;
use crate::model::Side;

/// The number of cross-connects that an item stands for, as one of its ends sees it.
#[derive(Clone, Copy)]
pub(in crate::config) struct Count<'a> {
    /// The section that has the `count` key, where errors about it are reported.
    pub(in crate::config) item: &'a Section<'a>,
    /// The end of a connection whose keys are counted up. It is `None` for an item of `pseudowires`.
    pub(in crate::config) end: Option<Side>,
    /// This is at least 1.
    pub(in crate::config) value: u32,
}

impl Count<'_> {
    /// Checks that counting up `key` from `first` stays within `highest`, which is at least `first`.
    pub(in crate::config) fn check(self, key: &str, first: u32, highest: u32) -> Checked<()> {
        let (count, available) = (self.value, u64::from(highest - first) + 1);
        if u64::from(count) <= available {
            return Ok(());
        }
        let key = self.end.map_or(key.to_owned(), |end| format!("{}.{key}", end.name()));
        let fault = format_args!("{count} would take `{key}` from {first} past {highest}");
        Err(self.item.error("count", format_args!("{fault}; keep to {available}, or start lower")))
    }
}

/// How the cross-connects of one item are named.
#[derive(Clone, Copy)]
pub(in crate::config) struct Numbering {
    /// The number in the first name: a circuit's number, a label or a `pw_id`.
    pub(in crate::config) first: u32,
    /// The value of `count`. Without that key, the item's name is used as it is.
    pub(in crate::config) count: Option<u32>,
}

impl Numbering {
    /// Returns the name of each cross-connect of the item called `stem`, such as `site-100` and `site-101`.
    pub(in crate::config) fn names(self, stem: &str) -> impl Iterator<Item = String> {
        (0..self.count.unwrap_or(1)).map(move |step| match self.count {
            Some(_) => format!("{stem}-{}", self.first + step),
            None => stem.to_owned(),
        })
    }
}
