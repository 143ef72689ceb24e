//! Text for people: what came from a file or the command line is made safe for a terminal and a log.

use std::borrow::Cow;

/// Control characters, line separators, and the marks that reorder text.
pub(crate) fn steers_terminals(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

pub(crate) fn printable(text: &str) -> Cow<'_, str> {
    escaped(text, |character| character.escape_default().to_string())
}

/// In JSON text these characters occur only inside strings, where an escape means the same.
pub(crate) fn printable_json(json: &str) -> Cow<'_, str> {
    escaped(json, |character| format!("\\u{:04x}", u32::from(character)))
}

fn escaped(text: &str, escape: fn(char) -> String) -> Cow<'_, str> {
    if !text.contains(steers_terminals) {
        return text.into();
    }
    text.chars()
        .map(|character| if steers_terminals(character) { escape(character) } else { character.into() })
        .collect()
}

/// `1 port`, `2 ports`.
pub(crate) fn counted(count: impl TryInto<u64>, noun: &str) -> String {
    let count = count.try_into().unwrap_or(u64::MAX);
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_steers_a_terminal_is_escaped() {
        assert_eq!(printable("é \"\\\t\u{9b}\u{202e}"), r#"é "\\t\u{9b}\u{202e}"#);
    }
}
