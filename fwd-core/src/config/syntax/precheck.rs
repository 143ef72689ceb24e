//! Rejects text that the YAML parser would misread, report obscurely, or spend too much time or memory on.
//!
//! [`check`] runs on the decoded text before the parser sees it, and takes time in proportion to its length.

use std::collections::HashSet;
use std::fmt::Display;

use super::brackets;
use super::encoding::line_after;
use crate::config::problem::Problem;
use crate::config::problem::Quoted;

/// The most structural characters (`:`, `,`, `?`, `[`, `{` and `- `) in a file. The parser keeps all of a
/// file's events in memory, and each of these characters makes up to three events.
const MAX_INDICATORS: usize = 4_000_000;
/// The deepest nesting of `[` and `{`. The parser's time for each token grows with that depth.
const MAX_OPEN_BRACKETS: usize = 256;
/// The most digits in a row. The parser converts a number again for each alias of it, and does not report its
/// length, so the limit on expanded text cannot bound that work.
const MAX_DIGITS: usize = 256;

pub(super) fn check(text: &str) -> Result<(), Problem> {
    check_characters(text)?;
    check_indicator_count(text)?;
    let open = format!("more than {MAX_OPEN_BRACKETS} brackets are open here; close each `[` and `{{`");
    fail_at(text, brackets::first_too_deep(text, MAX_OPEN_BRACKETS), open)?;
    let long = format!("more than {MAX_DIGITS} digits stand in a row; shorten the number");
    fail_at(text, long_number(text), long)?;
    // A `%TAG` directive could exhaust memory, because the parser copies its prefix into every tag.
    let directive = if text.starts_with("%TAG") { Some(0) } else { text.find("\n%TAG").map(|at| at + 1) };
    fail_at(text, directive, "tags are not supported; remove this line")?;
    check_anchors(text)
}

/// Fails with `message` on the line that holds `offset`. Succeeds if `offset` is `None`.
fn fail_at(text: &str, offset: Option<usize>, message: impl Display) -> Result<(), Problem> {
    offset.map_or(Ok(()), |at| Err(Problem::new(Some(line_after(&text.as_bytes()[..at])), message)))
}

fn check_characters(text: &str) -> Result<(), Problem> {
    // The parser treats the Unicode line and paragraph separators as line ends. Editors do not, so line
    // numbers would disagree.
    let is_refused =
        |c: char| matches!(c, '\u{2028}' | '\u{2029}') || c.is_control() && c != '\n' && c != '\t';
    let Some((at, c)) = text.char_indices().find(|&(_, c)| is_refused(c)) else { return Ok(()) };
    let code = u32::from(c);
    fail_at(text, Some(at), format_args!("control character U+{code:04X} is not allowed here; remove it"))
}

fn check_indicator_count(text: &str) -> Result<(), Problem> {
    let (mut indicators, mut previous) = (0, 0);
    for &octet in text.as_bytes() {
        if matches!((previous, octet), (_, b':' | b',' | b'?' | b'[' | b'{') | (b'-', b' ' | b'\t' | b'\n')) {
            indicators += 1;
        }
        previous = octet;
    }
    let message =
        format!("the file has more than {MAX_INDICATORS} keys and separators; shorten it with `count`");
    if indicators > MAX_INDICATORS { Err(Problem::new(None, message)) } else { Ok(()) }
}

/// Returns the offset at which a run of digits exceeds [`MAX_DIGITS`]. A backslash escape does not end a run,
/// because in quotes it can spell a digit or continue the number on the next line.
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

/// Rejects an anchor that is defined twice, after which the parser may resolve an alias to the wrong node.
fn check_anchors(text: &str) -> Result<(), Problem> {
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

/// Returns the anchors that `line` defines: the name after each `&` that starts a value, outside quotes and
/// comments.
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
