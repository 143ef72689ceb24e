//! docs/limits.md, tried on the built program. The figures are read from that page.

mod files;
mod names;
mod sockets;

const PAGE: &str = include_str!("../../../../docs/limits.md");

/// The numbers in the "At most" cell of a row, in octets where they have a unit of size.
#[track_caller]
fn figures(limit: &str) -> Vec<usize> {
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

#[track_caller]
fn stated(limit: &str) -> usize {
    figures(limit)[0]
}
