//! Finds an upper bound on how deeply `[` and `{` nest in a YAML text, without running the YAML parser.
//!
//! The parser's time for each token grows with the nesting depth, so `precheck` rejects deep nesting first.
//! Counting brackets is not enough: a closing bracket in quotes or in a comment closes nothing, and only a
//! full parser knows whether an opening bracket is real or part of some text.
//!
//! So every opening bracket starts a *scan*: a small lexer that assumes the bracket to be real, and follows
//! the text until that bracket closes. Two scans in the same state behave alike from then on, so only the
//! deeper one is kept. That bounds the number of scans, and keeps the time linear.

/// The kind of YAML token that a scan is in. "Plain" is YAML's word for an unquoted scalar.
#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    BetweenTokens,
    Plain,
    PlainAfterBlank,
    PlainAfterColon,
    Anchor,
    Tag,
    /// The scan is in quotes, a comment or a verbatim tag, which the given octet ends.
    Until(u8),
    AfterBackslash,
}

/// Returns the offset of the first bracket that may be nested more than `max_depth` deep.
pub(super) fn first_too_deep(text: &str, max_depth: usize) -> Option<usize> {
    // Each scan is a lexer state and a nesting depth.
    let mut scans: Vec<(State, usize)> = Vec::new();
    text.bytes().position(|octet| {
        let opens = matches!(octet, b'[' | b'{');
        if opens {
            scans.push((State::BetweenTokens, 0));
        } else if scans.is_empty() {
            return false;
        }
        scans.retain_mut(|(state, depth)| {
            *state = step(*state, octet, depth);
            *depth > 0
        });
        if opens {
            scans.sort_unstable_by_key(|&(_, depth)| std::cmp::Reverse(depth));
            let mut seen = Vec::new();
            scans.retain(|&(state, _)| {
                let is_new = !seen.contains(&state);
                seen.push(state);
                is_new
            });
        }
        opens && scans[0].1 > max_depth
    })
}

/// Advances a scan by one octet, following YAML's rules for tokens inside brackets, and updates its `depth`.
fn step(state: State, octet: u8, depth: &mut usize) -> State {
    use State::*;
    match (state, octet) {
        (Until(b'"'), b'\\') => AfterBackslash,
        (AfterBackslash, _) => Until(b'"'),
        (Until(end), _) if octet == end => BetweenTokens,
        (Until(_), _) => state,
        (_, b'[' | b'{') => {
            *depth += 1;
            BetweenTokens
        }
        (_, b']' | b'}') => {
            *depth -= 1;
            BetweenTokens
        }
        (_, b',') => BetweenTokens,
        (Plain | PlainAfterBlank, b' ' | b'\t' | b'\n') => PlainAfterBlank,
        (_, b' ' | b'\t' | b'\n') => BetweenTokens,
        (BetweenTokens | PlainAfterBlank, b'#') => Until(b'\n'),
        (BetweenTokens | Anchor, b':' | b'?') => BetweenTokens,
        (BetweenTokens, b'"' | b'\'') => Until(octet),
        (BetweenTokens, b'&' | b'*') | (Anchor, _) => Anchor,
        (Tag, b'<') => Until(b'>'),
        (BetweenTokens, b'!') | (Tag, _) => Tag,
        (_, b':') => PlainAfterColon,
        _ => Plain,
    }
}
