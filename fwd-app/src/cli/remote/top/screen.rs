//! Draws the screen of `pwfwd top`: a summary, one page of the table, and a footer.
//!
//! Only the rows on that page are formatted, so drawing is fast even with a million pseudowires.

use std::ops::Range;

use ratatui::Frame;
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::Stylize;
use ratatui::text::{Line, Span};
use ratatui::widgets::{Paragraph, Row, Table, Wrap};
use unicode_width::UnicodeWidthStr;

use super::model::{Entry, Lcore, Model};
use super::view::{Column, View};
use crate::text::counted;

const KEYS: &str = "q quit  tab switch  ←→ sort  r reverse  d down  / search";
const BAR_LEN: usize = 10;
const LCORE_WIDTH: usize = BAR_LEN + 17;
/// The least screen width that has a column for each pseudowire's port.
const WIDE: u16 = 100;

pub(super) fn draw(frame: &mut Frame, model: &Model, view: &mut View) {
    if let Some(error_text) = model.error_text() {
        let lines = vec![Line::from(error_text), Line::from("q quit").dim()];
        return frame.render_widget(Paragraph::new(lines).wrap(Wrap { trim: true }), frame.area());
    }
    let mut summary = vec![state_counts(model), totals(model)];
    let in_a_line = (usize::from(frame.area().width) / LCORE_WIDTH).max(1);
    summary.extend(
        model.lcores.chunks(in_a_line).map(|lcores| lcores.iter().flat_map(load_bar).collect::<Line>()),
    );
    let summary_height = (summary.len() as u16 + 1).min(frame.area().height / 2);
    let parts = [Constraint::Length(summary_height), Constraint::Fill(1), Constraint::Length(1)];
    let [top, middle, bottom] = Layout::vertical(parts).areas(frame.area());
    frame.render_widget(Paragraph::new(summary), top);

    let (page, before, all) = view.page(model, middle.height.saturating_sub(1).into());
    let entries: Vec<_> = page.iter().map(|&number| &model.entries[number]).collect();
    frame.render_widget(table(model, view, &entries, middle), middle);
    let place =
        if all == 0 { "none".into() } else { format!("{}-{} of {all}", before + 1, before + page.len()) };
    frame.render_widget(footer(view, place), bottom);
}

/// Returns the line that says how many cross-connects and ports there are, and how many are down.
fn state_counts(model: &Model) -> Line<'static> {
    let count = |all: Range<usize>, noun| {
        let down = model.entries[all.clone()].iter().filter(|entry| entry.fault.is_some()).count();
        let status = if down == 0 { "all up".green() } else { format!("{down} down").red().bold() };
        [counted(all.len(), noun).bold(), ", ".into(), status, "   ".into()]
    };
    let (pseudowires, connections) = (model.pseudowires(), model.connections());
    // A PE that has only one kind of cross-connect does not mention the other.
    let of_pseudowires =
        (!pseudowires.is_empty() || connections.is_empty()).then(|| count(pseudowires, "pseudowire"));
    let of_connections = (!connections.is_empty()).then(|| count(connections, "connection"));
    of_pseudowires.into_iter().chain(of_connections).chain([count(model.ports(), "port")]).flatten().collect()
}

/// Returns the line with the rates of all cross-connects together. Its drop rate includes the ports' drops.
fn totals(model: &Model) -> Line<'static> {
    let sum =
        |all: Range<usize>, at: usize| model.entries[all].iter().map(|entry| entry.rates[at]).sum::<f64>();
    let [encap, encap_bits, decap, decap_bits] =
        [0, 1, 2, 3].map(|at| abbreviated(sum(model.cross_connects(), at) * scale(at)));
    let drops = abbreviated(sum(0..model.entries.len(), 4));
    let [from_a, from_b] =
        if model.connections().is_empty() { ["encap", "decap"] } else { ["a to b", "b to a"] };
    format!("{from_a} {encap} pps, {encap_bits} bit/s   {from_b} {decap} pps, {decap_bits} bit/s   drops {drops}/s")
        .into()
}

fn load_bar(lcore: &Lcore) -> [Span<'static>; 4] {
    let filled = (lcore.load * BAR_LEN as f64).round() as usize;
    let bar = "█".repeat(filled);
    [
        format!("lcore {:<3} ", lcore.cpu).into(),
        if lcore.load > 0.9 { bar.red() } else { bar.green() },
        "░".repeat(BAR_LEN - filled).dim(),
        format!(" {:>3.0}%  ", lcore.load * 100.0).into(),
    ]
}

fn table<'a>(model: &'a Model, view: &View, entries: &[&'a Entry], area: Rect) -> Table<'a> {
    let headings = match view.shows_ports {
        true => ["PORT", "RX/s", "bit/s", "TX/s", "bit/s", "DROP/s", "DROPS", "STATE"],
        // A pseudowire's end `a` is its circuit, so its two directions are those of a connection too.
        false if !model.connections().is_empty() => {
            ["NAME", "A TO B/s", "bit/s", "B TO A/s", "bit/s", "DROP/s", "DROPS", "STATE"]
        }
        false => ["PSEUDOWIRE", "ENCAP/s", "bit/s", "DECAP/s", "bit/s", "DROP/s", "DROPS", "STATE"],
    };
    let mut headings = headings.map(String::from);
    let is_ascending = (Column::ALL[view.sorted_by] == Column::Name) != view.is_reversed;
    headings[view.sorted_by].push(if is_ascending { '▲' } else { '▼' });

    let has_ports = !view.shows_ports && area.width >= WIDE;
    let row = |texts: [String; 8], port: &'a str| {
        let align = |(text, column): (String, Column)| match column {
            Column::Name | Column::State => Line::from(text),
            Column::Rate(_) | Column::Drops => Line::from(text).right_aligned(),
        };
        let mut cells: Vec<_> = texts.into_iter().zip(Column::ALL).map(align).collect();
        cells.splice(1..1, has_ports.then(|| port.into()));
        Row::new(cells)
    };
    let rows = entries.iter().map(|entry| {
        let row = row(Column::ALL.map(|column| cell(entry, column)), model.port_name(entry));
        match entry.fault {
            Some(_) => row.red(),
            None if entry.rates[4] > 0.0 => row.yellow(),
            None => row,
        }
    });

    let rate_width = if model.connections().is_empty() { 8 } else { 9 };
    let longest = entries.iter().map(|entry| entry.name.width()).fold(14, usize::max);
    let name_width = longest.min(usize::from(area.width.saturating_sub(66)).max(14)) as u16;
    let widths =
        [name_width].into_iter().chain(has_ports.then_some(12)).chain([rate_width, 6, rate_width, 6, 7, 6]);
    let widths = widths.map(Constraint::Length).chain([Constraint::Fill(1)]);
    Table::new(rows, widths).header(row(headings, "PORT").reversed())
}

fn cell(entry: &Entry, column: Column) -> String {
    match column {
        Column::Name => entry.name.clone(),
        Column::Rate(at) => abbreviated(entry.rates[at] * scale(at)),
        Column::Drops => abbreviated(entry.counts[4] as f64),
        Column::State => entry.fault.clone().unwrap_or("up".into()),
    }
}

/// Returns the factor by which the rate with this index is shown. The odd indices count octets, which are
/// shown as bits.
fn scale(rate: usize) -> f64 {
    if rate % 2 == 1 { 8.0 } else { 1.0 }
}

fn footer(view: &View, place: String) -> Line<'static> {
    let down = if view.only_down { " down" } else { "" };
    let has_search = view.is_typing || !view.search.is_empty();
    let search = if has_search { format!(" /{}", view.search) } else { String::new() };
    let keys = if view.is_typing { "enter keep  esc clear" } else { KEYS };
    Line::from(vec![format!("{place}{down}{search}  ").bold(), keys.dim()])
}

/// Formats a number with three digits and an SI prefix, as in `12.3k`.
fn abbreviated(number: f64) -> String {
    let mut scaled = ["", "k", "M", "G", "T", "P", "E"]
        .into_iter()
        .zip(0..)
        .map(|(unit, power)| (number / 1000_f64.powi(power), unit));
    match scaled.find(|(number, _)| *number < 999.5).unwrap_or((number, "")) {
        (number, unit) if unit.is_empty() || number >= 99.95 => format!("{:.0}{unit}", number.abs()),
        (number, unit) if number >= 9.995 => format!("{number:.1}{unit}"),
        (number, unit) => format!("{number:.2}{unit}"),
    }
}

#[cfg(test)]
mod tests {
    use ratatui::Terminal;
    use ratatui::backend::TestBackend;
    use ratatui::crossterm::event::KeyCode::{self, Char, End, Enter, Left, Tab};

    use super::*;
    use crate::api::WatchEvent;

    /// Returns a model that has had two rounds, two seconds apart.
    fn model() -> Model {
        let mut model = Model::default();
        let mut first = vec![WatchEvent::Port("ce".into())];
        first.extend(["idle", "busy", "bad\x1b"].map(|name| WatchEvent::Pseudowire(name.into(), 0)));
        first.push(WatchEvent::Changed(1, [900, 900, 0, 0, 0], None));
        first.push(WatchEvent::Changed(2, [1000, 0, 0, 0, 7], None));
        first.push(WatchEvent::Changed(3, [0; 5], Some("lmi_down".into())));
        first.push(WatchEvent::Round(0.0, vec![(3, 5.0)]));
        model.apply_round(first);
        model.apply_round(vec![
            WatchEvent::Changed(2, [5000, 250_000, 20, 0, 13], None),
            WatchEvent::Round(2.0, vec![(3, 6.0)]),
        ]);
        model
    }

    /// Returns the lines of the screen after these key presses, with runs of spaces reduced to one.
    fn screen(width: u16, height: u16, keys: &[KeyCode]) -> Vec<String> {
        let (mut terminal, mut view) =
            (Terminal::new(TestBackend::new(width, height)).unwrap(), View::default());
        assert!(keys.iter().all(|&key| view.handle_key(key.into()).is_continue()));
        let drawn = terminal.draw(|frame| draw(frame, &model(), &mut view)).unwrap();
        let line = |y| (0..width).map(|x| drawn.buffer[(x, y)].symbol()).collect::<String>();
        (0..height).map(|y| line(y).split_whitespace().collect::<Vec<_>>().join(" ")).collect()
    }

    #[test]
    fn rates_are_increases_over_the_time_between_rounds() {
        let lines = [
            "3 pseudowires, 1 down 1 port, all up",
            "encap 2.00k pps, 1.00M bit/s decap 10 pps, 0 bit/s drops 3/s",
            "lcore 3 █████░░░░░ 50%",
            "",
            "PSEUDOWIRE PORT ENCAP/s▼ bit/s DECAP/s bit/s DROP/s DROPS STATE",
            "busy ce 2.00k 1.00M 10 0 3 13 up",
            "idle ce 0 0 0 0 0 0 up",
            r"bad\u{1b} ce 0 0 0 0 0 0 lmi_down",
        ];
        assert_eq!(screen(100, 9, &[])[..8], lines);
    }

    #[test]
    fn keys_sort_filter_and_scroll() {
        let first = |keys: &[KeyCode]| screen(80, 8, keys)[5].split(' ').next().unwrap().to_owned();
        assert_eq!(first(&[Left]), r"bad\u{1b}");
        assert_eq!(first(&[Left, Char('r')]), "idle");
        assert_eq!(first(&[Char('d')]), r"bad\u{1b}");
        assert_eq!(first(&[Char('/'), Char('d'), Char('l'), Enter]), "idle");
        assert_eq!(first(&[Char('/'), Char('q')]), "");
        assert_eq!(first(&[End]), "idle");
        assert_eq!(first(&[Tab]), "ce");
    }

    #[test]
    fn no_screen_is_too_small() {
        for (width, height) in [(0, 0), (1, 1), (5, 3), (200, 2)] {
            assert_eq!(screen(width, height, &[End]).len(), usize::from(height));
        }
    }

    #[test]
    fn numbers_keep_three_digits() {
        let shown = [0.0, 999.4, 999.6, 12_340.0, 123_400.0, 1.544e6, 1e10].map(abbreviated);
        assert_eq!(shown, ["0", "999", "1.00k", "12.3k", "123k", "1.54M", "10.0G"]);
    }
}
