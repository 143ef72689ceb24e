//! Refuses beforehand the text that the YAML parser would misread, explain badly or take too long over.

use std::collections::HashSet;
use std::fmt::Display;

use super::{brackets, line_after};
use crate::config::Problem;
use crate::config::problem::Quoted;

/// The parser holds all of a file's events at once, and each of these marks makes up to three.
const MAX_MARKS: usize = 4_000_000;
/// The parser's time for each token grows with the brackets that are open.
const MAX_OPEN_BRACKETS: usize = 256;
/// The parser reads a number anew for each alias of it, and does not say how long it was.
const MAX_DIGITS: usize = 256;

pub(super) fn check(text: &str) -> Result<(), Problem> {
    characters(text)?;
    marks(text)?;
    let open = format!("more than {MAX_OPEN_BRACKETS} brackets are open here; close each `[` and `{{`");
    refuse(text, brackets::first_beyond(text, MAX_OPEN_BRACKETS), open)?;
    let long = format!("more than {MAX_DIGITS} digits stand in a row; shorten the number");
    refuse(text, long_number(text), long)?;
    // The parser copies the directive's prefix into every tag.
    let directive = if text.starts_with("%TAG") { Some(0) } else { text.find("\n%TAG").map(|at| at + 1) };
    refuse(text, directive, "tags are not supported; remove this line")?;
    anchors(text)
}

/// An error on the line of `offset`, if there is one.
fn refuse(text: &str, offset: Option<usize>, message: impl Display) -> Result<(), Problem> {
    offset.map_or(Ok(()), |at| Err(Problem::new(Some(line_after(&text.as_bytes()[..at])), message)))
}

fn characters(text: &str) -> Result<(), Problem> {
    // The parser takes the two separators for line ends, and editors do not.
    let is_refused =
        |c: char| matches!(c, '\u{2028}' | '\u{2029}') || c.is_control() && c != '\n' && c != '\t';
    let Some((at, c)) = text.char_indices().find(|&(_, c)| is_refused(c)) else { return Ok(()) };
    let code = u32::from(c);
    refuse(text, Some(at), format_args!("control character U+{code:04X} is not allowed here; remove it"))
}

fn marks(text: &str) -> Result<(), Problem> {
    let (mut marks, mut previous) = (0, 0);
    for &octet in text.as_bytes() {
        if matches!((previous, octet), (_, b':' | b',' | b'?' | b'[' | b'{') | (b'-', b' ' | b'\t' | b'\n')) {
            marks += 1;
        }
        previous = octet;
    }
    let message = format!("the file has more than {MAX_MARKS} keys and separators; shorten it with `count`");
    if marks > MAX_MARKS { Err(Problem::new(None, message)) } else { Ok(()) }
}

/// Where a row of digits grows too long. In quotes, escapes may spell it or carry it over lines.
fn long_number(text: &str) -> Option<usize> {
    let (mut digits, mut is_escaped) = (0, false);
    text.bytes().position(|octet| {
        match octet {
            b'0'..=b'9' => (digits, is_escaped) = (digits + 1, false),
            b'\\' => is_escaped = true,
            b'x' | b'u' | b'U' | b' ' | b'\t' | b'\n' if is_escaped => {}
            _ => (digits, is_escaped) = (0, false),
        }
        digits > MAX_DIGITS
    })
}

/// Once an anchor is defined again, the parser may resolve an alias to the wrong node.
fn anchors(text: &str) -> Result<(), Problem> {
    let mut seen = HashSet::new();
    for (index, line) in text.lines().enumerate().filter(|(_, line)| line.contains('&')) {
        if let Some(name) = anchors_in(line).find(|&name| !seen.insert(name)) {
            let message =
                format!("the anchor {} is defined twice; give each anchor its own name", Quoted(name));
            return Err(Problem::new(Some(index + 1), message));
        }
    }
    Ok(())
}

/// The names after each `&` that starts a value, outside quotes and comments.
fn anchors_in(line: &str) -> impl Iterator<Item = &str> {
    let mut quote = None;
    let mut starts_value = true;
    let mut in_comment = false;
    let mut previous = ' ';
    line.char_indices().filter_map(move |(at, c)| {
        let is_anchor = c == '&' && starts_value && quote.is_none() && !in_comment;
        match (quote, c) {
            (Some(open), _) if c == open && previous != '\\' => quote = None,
            (Some(_), _) | (None, ' ' | '\t') => {}
            (None, '"' | '\'') if starts_value => (quote, starts_value) = (Some(c), false),
            (None, '#') if previous.is_whitespace() => in_comment = true,
            (None, '-') => {}
            (None, _) => starts_value = matches!(c, ':' | ',' | '[' | '{'),
        }
        previous = c;
        let in_name = |c: char| c.is_ascii_alphanumeric() || c == '_' || c == '-';
        is_anchor
            .then(|| line[at + 1..].split(|c| !in_name(c)).next())
            .flatten()
            .filter(|name| !name.is_empty())
    })
}
