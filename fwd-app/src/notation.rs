//! Parsers for the short notations that appear in command-line arguments, HTTP headers and sysfs files.

/// Parses a duration from 1 ms to 60 s, such as `500ms` or `1.5s`, and returns it in milliseconds.
pub(crate) fn milliseconds(text: &str) -> Result<u16, &'static str> {
    let in_unit = |unit, scale| Some(text.strip_suffix(unit)?.parse::<f64>().ok()? * scale);
    let time = in_unit("ms", 1.0).or(in_unit("s", 1000.0)).filter(|time| (1.0..=60_000.0).contains(time));
    time.map(|time| time.round() as u16).ok_or("write a time from 1ms to 60s, such as 500ms or 2s")
}

/// Parses numbers that are separated by spaces. Returns `None` unless each is from 0.001 to a billion.
pub(crate) fn positive_numbers(line: &str) -> Option<Vec<f64>> {
    let positive = |word: &str| word.parse().ok().filter(|number| (1e-3..=1e9).contains(number));
    line.split_whitespace().map(positive).collect()
}

/// Parses a list of CPUs in Linux's notation, such as `0-3,8`. Malformed parts are skipped.
pub(crate) fn cpus(list: &str) -> impl Iterator<Item = usize> {
    let range = |part: &str| {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        Some(first.parse::<u16>().ok()?..=last.parse().ok()?)
    };
    list.split(',').filter_map(range).flatten().map(usize::from)
}

/// Returns whether the value of an `Accept-Encoding` header lists gzip with a weight other than zero.
pub(crate) fn allows_gzip(codings: &str) -> bool {
    codings.split(',').any(|coding| {
        let (name, weight) = coding.split_once(';').unwrap_or((coding, ""));
        let weight = weight.trim().strip_prefix(['q', 'Q']).and_then(|rest| rest.strip_prefix('='));
        name.trim().eq_ignore_ascii_case("gzip") && weight.is_none_or(|weight| weight.parse() != Ok(0.0))
    })
}
