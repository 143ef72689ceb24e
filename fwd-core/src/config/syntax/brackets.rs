//! How deep `[` and `{` nest, found without the YAML parser, whose time for each token grows with that.
//!
//! A closing bracket in quotes or in a comment closes nothing, and only a parser knows which opening
//! ones are real. So each starts a reading of its own. Readings that come to the same state are merged,
//! and the deeper one is kept.

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    BetweenTokens,
    Plain,
    PlainAfterBlank,
    PlainAfterColon,
    Anchor,
    Tag,
    /// In quotes, a comment or a verbatim tag, which this octet ends.
    Until(u8),
    AfterBackslash,
}

/// The offset of the first bracket that may open more than `most`.
pub(super) fn first_beyond(text: &str, most: usize) -> Option<usize> {
    let mut readings: Vec<(State, usize)> = Vec::new();
    text.bytes().position(|octet| {
        let opens = matches!(octet, b'[' | b'{');
        if opens {
            readings.push((State::BetweenTokens, 0));
        } else if readings.is_empty() {
            return false;
        }
        readings.retain_mut(|(state, depth)| {
            *state = step(*state, octet, depth);
            *depth > 0
        });
        if opens {
            readings.sort_unstable_by_key(|&(_, depth)| std::cmp::Reverse(depth));
            let mut seen = Vec::new();
            readings.retain(|&(state, _)| {
                let is_new = !seen.contains(&state);
                seen.push(state);
                is_new
            });
        }
        opens && readings[0].1 > most
    })
}

/// YAML's tokens inside brackets.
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
