//! Small notations in arguments, headers and the kernel's files.

/// Such as `500ms` or `1.5s`.
pub(crate) fn milliseconds(text: &str) -> Result<u16, &'static str> {
    let in_unit = |unit, scale| Some(text.strip_suffix(unit)?.parse::<f64>().ok()? * scale);
    let time = in_unit("ms", 1.0).or(in_unit("s", 1000.0)).filter(|time| (1.0..=60_000.0).contains(time));
    time.map(|time| time.round() as u16).ok_or("write a time from 1ms to 60s, such as 500ms or 2s")
}

/// Each from a thousandth to a billion, with spaces between.
pub(crate) fn positive_numbers(line: &str) -> Option<Vec<f64>> {
    let positive = |word: &str| word.parse().ok().filter(|number| (1e-3..=1e9).contains(number));
    line.split_whitespace().map(positive).collect()
}

/// Such as `0-3,8`.
pub(crate) fn cpus(list: &str) -> impl Iterator<Item = usize> {
    let range = |part: &str| {
        let (first, last) = part.split_once('-').unwrap_or((part, part));
        Some(first.parse::<u16>().ok()?..=last.parse().ok()?)
    };
    list.split(',').filter_map(range).flatten().map(usize::from)
}

/// Whether the value of an `Accept-Encoding` header allows gzip.
pub(crate) fn names_gzip(codings: &str) -> bool {
    codings.split(',').any(|coding| {
        let (name, weight) = coding.split_once(';').unwrap_or((coding, ""));
        let weight = weight.trim().strip_prefix(['q', 'Q']).and_then(|rest| rest.strip_prefix('='));
        name.trim().eq_ignore_ascii_case("gzip") && weight.is_none_or(|weight| weight.parse() != Ok(0.0))
    })
}
