//! Errors and warnings, and their collection.

use std::cell::RefCell;
use std::fmt::{self, Display, Write};

use super::{Config, Loaded};

const MAX_ERRORS: usize = 1000;
const MAX_WARNINGS: usize = 100;
const MAX_QUOTED_CHARS: usize = 80;

/// One error or warning. It displays as one line: the key, what is wrong, and the fix.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Problem {
    line: Option<usize>,
    text: String,
}

impl Problem {
    pub(super) fn new(line: Option<usize>, text: impl Display) -> Self {
        Self { line, text: text.to_string() }
    }

    /// The line of the file, counted from 1.
    pub fn line(&self) -> Option<usize> {
        self.line
    }
}

impl Display for Problem {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        // The YAML parser's messages may hold text of the file too.
        self.text.chars().try_for_each(|c| match c.is_control() {
            true => write!(out, "{}", c.escape_debug()),
            false => out.write_char(c),
        })
    }
}

/// Why a configuration was refused. It displays its errors, one on each line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Problems {
    errors: Vec<Problem>,
    warnings: Vec<Problem>,
}

impl Problems {
    /// At least one, in the order of the file.
    pub fn errors(&self) -> &[Problem] {
        &self.errors
    }

    pub fn warnings(&self) -> &[Problem] {
        &self.warnings
    }
}

impl From<Problem> for Problems {
    fn from(error: Problem) -> Self {
        Self { errors: vec![error], warnings: Vec::new() }
    }
}

impl Display for Problems {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut separator = "";
        for error in &self.errors {
            match error.line {
                Some(line) => write!(out, "{separator}line {line}: {error}")?,
                None => write!(out, "{separator}{error}")?,
            }
            separator = "\n";
        }
        Ok(())
    }
}

impl std::error::Error for Problems {}

/// Stands for a value whose error is already in the report. Only a [`Report`] makes one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Reported(());

pub(super) type Checked<T> = Result<T, Reported>;

/// Runs a check that gives up, with `?`, at the first value that is already reported.
pub(super) fn attempt(check: impl FnOnce() -> Checked<()>) {
    let _reported = check();
}

/// Like `collect`, but goes on after an error, so that later ones are reported too.
pub(super) fn all<T>(items: impl Iterator<Item = Checked<T>>) -> Checked<Vec<T>> {
    items.collect::<Vec<_>>().into_iter().collect()
}

#[derive(Default)]
pub(super) struct Report {
    errors: RefCell<Capped<MAX_ERRORS>>,
    warnings: RefCell<Capped<MAX_WARNINGS>>,
}

impl Report {
    pub(super) fn error(&self, line: Option<usize>, text: impl Display) -> Reported {
        self.errors.borrow_mut().push(line, text);
        Reported(())
    }

    /// Once errors are no longer listed, looking for more only takes time.
    pub(super) fn ensure_room(&self) -> Checked<()> {
        if self.errors.borrow().left_out == 0 { Ok(()) } else { Err(Reported(())) }
    }

    pub(super) fn warn(&self, line: Option<usize>, text: impl Display) {
        self.warnings.borrow_mut().push(line, text);
    }

    pub(super) fn finish(self, config: Checked<Config>) -> Result<Loaded, Problems> {
        let errors = self.errors.into_inner().into_list(|_| "more errors are not listed".into());
        let warnings =
            self.warnings.into_inner().into_list(|count| format!("{count} more warnings are not listed"));
        match config {
            Ok(config) if errors.is_empty() => Ok(Loaded { config, warnings }),
            _ => Err(Problems { errors, warnings }),
        }
    }
}

/// Keeps the first problems, and counts the rest without spelling them out.
#[derive(Default)]
struct Capped<const MAX: usize> {
    kept: Vec<Problem>,
    left_out: usize,
}

impl<const MAX: usize> Capped<MAX> {
    fn push(&mut self, line: Option<usize>, text: impl Display) {
        if self.kept.len() < MAX {
            self.kept.push(Problem::new(line, text));
        } else {
            self.left_out += 1;
        }
    }

    fn into_list(mut self, the_rest: fn(usize) -> String) -> Vec<Problem> {
        self.kept.sort_by_key(Problem::line);
        if self.left_out > 0 {
            self.kept.push(Problem::new(None, the_rest(self.left_out)));
        }
        self.kept
    }
}

/// Text of the file as a message shows it: in quotes, escaped, and cut if long.
pub(super) struct Quoted<'a>(pub(super) &'a str);

impl Display for Quoted<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.char_indices().nth(MAX_QUOTED_CHARS) {
            Some((end, _)) => write!(out, "{:?}...", &self.0[..end]),
            None => write!(out, "{:?}", self.0),
        }
    }
}

/// The candidate that `word` is most likely a misspelling of.
pub fn nearest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    if word.len() > MAX_QUOTED_CHARS {
        return None;
    }
    let word = word.trim().to_lowercase();
    let closeness = |candidate: &'a str| {
        let lower = candidate.to_lowercase();
        let edits = strsim::osa_distance(&word, &lower);
        let likeness = strsim::jaro_winkler(&word, &lower);
        (edits <= (word.chars().count() / 3).max(1) || likeness > 0.87)
            .then_some((edits, likeness, candidate))
    };
    let candidates = candidates.into_iter().filter(|candidate| candidate.len() <= 2 * MAX_QUOTED_CHARS);
    let best = candidates.filter_map(closeness).min_by(|a, b| a.0.cmp(&b.0).then(b.1.total_cmp(&a.1)));
    best.map(|(_, _, candidate)| candidate)
}
