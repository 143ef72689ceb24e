//! The encodings and line ends that editors save.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::line_after;
use crate::config::{MAX_FILE_LEN, Problem};

/// The file as UTF-8 without a byte-order mark, with `\n` for every line end.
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
        [0xef, 0xbb, 0xbf, rest @ ..] => eight_bit(rest)?,
        [0xff, 0xfe, rest @ ..] | rest @ [1..=0x7f, 0, ..] => utf_16(rest, UTF_16LE)?,
        [0xfe, 0xff, rest @ ..] | rest @ [0, 1..=0x7f, ..] => utf_16(rest, UTF_16BE)?,
        _ => eight_bit(bytes)?,
    };
    let text = if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n").into() } else { text };
    let is_json = text.trim_start().starts_with('{');
    Ok(if is_json && text.contains("\\u") { join_surrogates(&text).into() } else { text })
}

/// The first line where Windows-1252 is a doubtful guess. Western text has its accents one by one, and
/// text in other code pages has them in runs.
pub(in crate::config) fn doubtful_line(bytes: &[u8]) -> Option<usize> {
    if str::from_utf8(bytes).is_ok() || bytes.contains(&0) {
        return None;
    }
    let is_doubtful = |run: &[u8]| run.len() > 1 && str::from_utf8(run).is_err();
    let mut lines = bytes.split(|&octet| octet == b'\n');
    lines.position(|line| line.split(u8::is_ascii).any(is_doubtful)).map(|index| index + 1)
}

/// JSON escapes a character beyond U+FFFF as two surrogates, which YAML refuses.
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

/// UTF-8, with Windows-1252 for the octets that are not: two editors may have saved one file.
fn eight_bit(bytes: &[u8]) -> Result<Cow<'_, str>, Problem> {
    if let Ok(text) = str::from_utf8(bytes) {
        return Ok(text.into());
    }
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text += chunk.valid();
        let guess = WINDOWS_1252.decode_without_bom_handling(chunk.invalid()).0;
        // What Windows-1252 leaves undefined comes out as control characters.
        if guess.contains(char::is_control) {
            let message = "this is neither UTF-8 nor Windows-1252; save the file as UTF-8";
            return Err(Problem::new(Some(line_after(text.as_bytes())), message));
        }
        text += &guess;
    }
    Ok(text.into())
}
