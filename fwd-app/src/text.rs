//! Helpers for text that people read. Names from a file, the command line or the network pass through
//! [`printable`] before they reach a terminal or the log.

use std::borrow::Cow;

/// Returns whether `character` is a control character, a line separator or a bidirectional mark, any of which
/// can change how a terminal shows the text around it.
pub(crate) fn is_terminal_control(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{61c}' | '\u{200e}' | '\u{200f}')
        || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Replaces each terminal control character with its Rust escape, such as `\t`.
pub(crate) fn printable(text: &str) -> Cow<'_, str> {
    escaped(text, |character| character.escape_default().to_string())
}

/// Replaces each terminal control character with its JSON escape. In compact JSON such characters occur only
/// inside strings, so the value is unchanged.
pub(crate) fn printable_json(json: &str) -> Cow<'_, str> {
    escaped(json, |character| format!("\\u{:04x}", u32::from(character)))
}

fn escaped(text: &str, escape: fn(char) -> String) -> Cow<'_, str> {
    if !text.contains(is_terminal_control) {
        return text.into();
    }
    text.chars()
        .map(|character| if is_terminal_control(character) { escape(character) } else { character.into() })
        .collect()
}

/// Formats a count with its noun, such as `1 port` or `2 ports`.
pub(crate) fn counted(count: impl TryInto<u64>, noun: &str) -> String {
    let count = count.try_into().unwrap_or(u64::MAX);
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_terminal_controls_are_escaped() {
        assert_eq!(printable("é \"\\\t\u{9b}\u{202e}"), r#"é "\\t\u{9b}\u{202e}"#);
    }
}
