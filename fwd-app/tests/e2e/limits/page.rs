//! Reads the figures of `docs/limits.md`, so that the tests check the limits that the manual states.

const PAGE: &str = include_str!("../../../../docs/limits.md");

/// Returns the numbers in the "At most" cell of the row `limit`. Sizes in KiB or MiB are converted to octets.
#[track_caller]
pub(super) fn figures(limit: &str) -> Vec<usize> {
    let row = PAGE.lines().find_map(|line| line.strip_prefix(&format!("| {limit} | "))).expect(limit);
    let cell = row.split('|').next().unwrap().replace(',', "");
    let words: Vec<_> = cell.split(' ').collect();
    let figure = |pair: &[&str]| {
        let unit = match pair[1] {
            "KiB" => 1 << 10,
            "MiB" => 1 << 20,
            _ => 1,
        };
        Some(pair[0].parse::<usize>().ok()? * unit)
    };
    words.windows(2).filter_map(figure).collect()
}

/// Returns the first number in the "At most" cell of the row `limit`.
#[track_caller]
pub(super) fn stated(limit: &str) -> usize {
    figures(limit)[0]
}
