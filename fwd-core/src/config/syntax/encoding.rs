//! Converts a configuration file to UTF-8 with `\n` line ends, which is what the YAML parser is given.
//!
//! Editors also save UTF-16, Windows-1252, byte-order marks and `\r\n`, and all of these are accepted. UTF-16
//! without a byte-order mark is recognised by the zero octet in its first character.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

use crate::config::problem::Problem;

/// The most octets in a configuration file.
pub const MAX_FILE_LEN: usize = 64 << 20;

/// Returns the file as UTF-8 without a byte-order mark, and with `\n` for every line end.
pub(in crate::config) fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, Problem> {
    if bytes.len() > MAX_FILE_LEN {
        let limit = MAX_FILE_LEN >> 20;
        return Err(Problem::new(
            None,
            format!("the file is larger than {limit} MiB; shorten it with `count`"),
        ));
    }
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => {
            return Err(Problem::new(None, "the file is in UTF-32; save it as UTF-8"));
        }
        [0xef, 0xbb, 0xbf, rest @ ..] => utf_8_or_windows_1252(rest)?,
        [0xff, 0xfe, rest @ ..] | rest @ [1..=0x7f, 0, ..] => utf_16(rest, UTF_16LE)?,
        [0xfe, 0xff, rest @ ..] | rest @ [0, 1..=0x7f, ..] => utf_16(rest, UTF_16BE)?,
        _ => utf_8_or_windows_1252(bytes)?,
    };
    let text = if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n").into() } else { text };
    let is_json = text.trim_start().starts_with('{');
    Ok(if is_json && text.contains("\\u") { join_surrogates(&text).into() } else { text })
}

/// Returns the first line that [`decode`] may have misread as Windows-1252, so that the caller can warn.
///
/// Western text has its accented letters one at a time, so a run of octets that are neither ASCII nor UTF-8
/// suggests another code page.
pub(in crate::config) fn doubtful_line(bytes: &[u8]) -> Option<usize> {
    if str::from_utf8(bytes).is_ok() || bytes.contains(&0) {
        return None;
    }
    let is_doubtful = |run: &[u8]| run.len() > 1 && str::from_utf8(run).is_err();
    let mut lines = bytes.split(|&octet| octet == b'\n');
    lines.position(|line| line.split(u8::is_ascii).any(is_doubtful)).map(|index| index + 1)
}

/// Replaces each pair of `\uXXXX` surrogates with the character that it stands for. JSON escapes a character
/// beyond U+FFFF in that way, and the YAML parser rejects it.
fn join_surrogates(mut rest: &str) -> String {
    let unit =
        |text: &str, at: usize| u16::from_str_radix(text.get(at..at + 6)?.strip_prefix("\\u")?, 16).ok();
    let pair = |text: &str| {
        let joined = char::decode_utf16([unit(text, 0)?, unit(text, 6)?]).next()?.ok()?;
        (joined.len_utf16() == 2).then_some(joined)
    };
    let mut text = String::with_capacity(rest.len());
    while let Some(at) = rest.find('\\') {
        let (before, escape) = rest.split_at(at);
        text += before;
        let kept_len = if escape.starts_with("\\\\") { 2 } else { 1 };
        match pair(escape) {
            Some(joined) => {
                text.push(joined);
                rest = &escape[12..];
            }
            None => {
                text += &escape[..kept_len];
                rest = &escape[kept_len..];
            }
        }
    }
    text + rest
}

fn utf_16<'a>(bytes: &'a [u8], encoding: &'static Encoding) -> Result<Cow<'a, str>, Problem> {
    encoding
        .decode_without_bom_handling_and_without_replacement(bytes)
        .ok_or_else(|| Problem::new(None, "the file starts as UTF-16 but is damaged; save it again as UTF-8"))
}

/// Decodes UTF-8, and reads any invalid octets as Windows-1252. One file may mix the two if two editors have
/// saved it.
fn utf_8_or_windows_1252(bytes: &[u8]) -> Result<Cow<'_, str>, Problem> {
    if let Ok(text) = str::from_utf8(bytes) {
        return Ok(text.into());
    }
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text += chunk.valid();
        let guess = WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0;
        // The decoder turns the octets that Windows-1252 leaves undefined into control characters.
        if guess.contains(char::is_control) {
            let message = "this is neither UTF-8 nor Windows-1252; save the file as UTF-8";
            return Err(Problem::new(Some(line_after(text.as_bytes())), message));
        }
        text += &guess;
    }
    Ok(text.into())
}

/// Returns the number of the line on which `before`, a prefix of the file, ends. Lines count from 1.
pub(super) fn line_after(before: &[u8]) -> usize {
    1 + before.iter().filter(|&&octet| octet == b'\n').count()
}
