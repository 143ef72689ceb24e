//! Refuses beforehand the text that the YAML parser would misread, explain badly or take too long over.

use std::collections::HashSet;

use super::line_after;
use crate::config::Problem;
use crate::config::problem::Quoted;

/// The parser holds all of a file's events at once, and each of these marks makes up to three.
const MAX_MARKS: usize = 4_000_000;
/// The parser's time for each token grows with the brackets that are open.
const MAX_OPEN_BRACKETS: usize = 256;

pub(super) fn check(text: &str) -> Result<(), Problem> {
    characters(text)?;
    structure(text)?;
    anchors(text)
}

fn characters(text: &str) -> Result<(), Problem> {
    let is_refused = |c: char| c.is_control() && c != '\n' && c != '\t';
    match text.char_indices().find(|&(_, c)| is_refused(c)) {
        None => Ok(()),
        Some((at, c)) => Err(Problem::new(
            Some(line_after(&text[..at])),
            format!("control character U+{:04X} is not allowed in YAML; remove it", u32::from(c)),
        )),
    }
}

fn structure(text: &str) -> Result<(), Problem> {
    let bytes = text.as_bytes();
    let (mut marks, mut open) = (0, 0_usize);
    for (at, byte) in bytes.iter().enumerate() {
        match byte {
            b':' | b',' | b'?' => marks += 1,
            b'-' if bytes.get(at + 1).is_some_and(u8::is_ascii_whitespace) => marks += 1,
            b'[' | b'{' => (marks, open) = (marks + 1, open + 1),
            b']' | b'}' => open = open.saturating_sub(1),
            _ => {}
        }
        if open > MAX_OPEN_BRACKETS {
            let message =
                format!("more than {MAX_OPEN_BRACKETS} brackets are open here; close each `[` and `{{`");
            return Err(Problem::new(Some(line_after(&text[..at])), message));
        }
    }
    if marks > MAX_MARKS {
        let message =
            format!("the file has more than {MAX_MARKS} keys and separators; shorten it with `count`");
        return Err(Problem::new(None, message));
    }
    Ok(())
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
