//! Lays out text in aligned columns. Control characters in cells are escaped, so that a name cannot send
//! commands to the terminal.

use std::borrow::Cow;
use std::fmt::{self, Display};

use unicode_width::UnicodeWidthStr;

use crate::text::printable;

/// The widest that a column is padded to, so that one long name does not widen every line.
const WIDEST_COLUMN: usize = 64;

/// Builds the cells of a row from values of any types that implement `Display`.
macro_rules! cells {
    ($($value:expr),* $(,)?) => { vec![$($value.to_string()),*] };
}
pub(super) use cells;

pub(super) fn or_dash(value: Option<impl Display>) -> String {
    value.map_or("-".into(), |value| value.to_string())
}

pub(super) struct Table {
    aligns_right: Vec<bool>,
    widths: Vec<usize>,
    rows: Vec<Vec<String>>,
}

impl Table {
    /// Starts a table. A heading that starts with `>` marks a right-aligned column. If every heading is
    /// empty, there is no heading line.
    pub(super) fn new(headings: &[&str]) -> Self {
        let aligns_right = headings.iter().map(|heading| heading.starts_with('>')).collect();
        let mut table = Self { aligns_right, widths: vec![0; headings.len()], rows: Vec::new() };
        if headings.iter().any(|heading| !heading.is_empty()) {
            table.push(headings.iter().map(|heading| heading.trim_start_matches('>').into()).collect());
        }
        table
    }

    pub(super) fn push(&mut self, mut cells: Vec<String>) {
        for (cell, width) in cells.iter_mut().zip(&mut self.widths) {
            if let Cow::Owned(safe) = printable(cell) {
                *cell = safe;
            }
            *width = cell.width().min(WIDEST_COLUMN).max(*width);
        }
        self.rows.push(cells);
    }
}

/// The table is written without a final newline.
impl Display for Table {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (index, cells) in self.rows.iter().enumerate() {
            out.write_str(if index == 0 { "" } else { "\n" })?;
            // Padding is written only when text follows it, so that no line ends in spaces.
            let mut pending = 0;
            for ((cell, width), &aligns_right) in cells.iter().zip(&self.widths).zip(&self.aligns_right) {
                let padding = width.saturating_sub(cell.width());
                let (before, after) = if aligns_right { (padding, 0) } else { (0, padding) };
                pending += before;
                if !cell.is_empty() {
                    write!(out, "{:1$}{cell}", "", std::mem::take(&mut pending))?;
                }
                pending += after + 2;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_align_by_their_width_on_the_screen() {
        let mut table = Table::new(&["NAME", ">COUNT", "NOTE"]);
        table.push(cells!["東京-1", 7, ""]);
        table.push(cells!["a\x1b\n", 123456, "x"]);
        let lines = ["NAME        COUNT  NOTE", "東京-1          7", r"a\u{1b}\n  123456  x"];
        assert_eq!(table.to_string(), lines.join("\n"));
    }
}
