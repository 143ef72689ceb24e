//! Errors and warnings about a configuration file, and the report that collects them while it is read.
//!
//! Readers add to a [`Report`], and carry on so that one run finds every error. A value that could not be
//! read becomes `Err(Reported)`, which makes the checks that depend on it skip without a second message.
//! [`Report::finish`] gives the caller either the result with its warnings, or [`Problems`].

use std::cell::RefCell;
use std::fmt::{self, Display, Write};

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

    /// Returns the line of the file, counted from 1, if the problem has one.
    pub fn line(&self) -> Option<usize> {
        self.line
    }
}

impl Display for Problem {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Control characters are escaped here because the YAML parser's messages may quote the file
        // unescaped.
        self.text.chars().try_for_each(|c| match c.is_control() {
            true => write!(out, "{}", c.escape_debug()),
            false => out.write_char(c),
        })
    }
}

/// The reasons why a configuration was rejected. It displays its errors, one on each line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Problems {
    errors: Vec<Problem>,
    warnings: Vec<Problem>,
}

impl Problems {
    /// Returns the errors in file order. There is at least one.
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

/// The errors and warnings found so far. Every section of the file holds a shared reference to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Reported(());

/// A value read from the file, or proof that the reason for its absence has been reported.
pub(super) type Checked<T> = Result<T, Reported>;

/// Runs a check whose result nothing depends on. The closure can use `?` to skip the check when one of its
/// inputs is invalid.
pub(super) fn attempt(check: impl FnOnce() -> Checked<()>) {
    let _reported = check();
}

/// Works like `collect`, but consumes every item even after an error, so that later errors are reported too.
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

    /// Fails once the report has begun to omit errors. Readers stop then, because further errors would not be
    /// shown.
    pub(super) fn ensure_not_full(&self) -> Checked<()> {
        if self.errors.borrow().omitted == 0 { Ok(()) } else { Err(Reported(())) }
    }

    pub(super) fn warn(&self, line: Option<usize>, text: impl Display) {
        self.warnings.borrow_mut().push(line, text);
    }

    /// Returns `result` with the warnings if no error was reported, and otherwise every problem.
    pub(super) fn finish<T>(self, result: Checked<T>) -> Result<(T, Vec<Problem>), Problems> {
        let errors = self.errors.into_inner().into_list(|_| "more errors are not listed".into());
        let warnings =
            self.warnings.into_inner().into_list(|count| format!("{count} more warnings are not listed"));
        match result {
            Ok(value) if errors.is_empty() => Ok((value, warnings)),
            _ => Err(Problems { errors, warnings }),
        }
    }
}

/// A list that keeps the first `MAX` problems, and counts the rest without formatting them.
#[derive(Default)]
struct Capped<const MAX: usize> {
    kept: Vec<Problem>,
    omitted: usize,
}

impl<const MAX: usize> Capped<MAX> {
    fn push(&mut self, line: Option<usize>, text: impl Display) {
        if self.kept.len() < MAX {
            self.kept.push(Problem::new(line, text));
        } else {
            self.omitted += 1;
        }
    }

    /// Returns the problems in line order, with a last one that says that others were omitted, if any were.
    fn into_list(mut self, describe_omitted: fn(usize) -> String) -> Vec<Problem> {
        self.kept.sort_by_key(Problem::line);
        if self.omitted > 0 {
            self.kept.push(Problem::new(None, describe_omitted(self.omitted)));
        }
        self.kept
    }
}

/// Displays text from the file for a message: in quotes, escaped, and truncated if it is long.
pub(super) struct Quoted<'a>(pub(super) &'a str);

impl Display for Quoted<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.char_indices().nth(MAX_QUOTED_CHARS) {
            Some((end, _)) => write!(out, "{:?}...", &self.0[..end]),
            None => write!(out, "{:?}", self.0),
        }
    }
}

/// Returns the candidate of which `word` is most likely a misspelling, or `None` if none is close.
///
/// A candidate is close if it takes at most one edit, or one for every three characters of `word`, or if the
/// two have a high Jaro-Winkler similarity, which favours a common prefix. Case is ignored.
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
