//! The demonstration's output: a table that is redrawn in place on a terminal, and one line a second
//! otherwise.

use std::env;
use std::io::{self, IsTerminal};
use std::time::Duration;

use super::child::Pe;
use super::customers::Totals;
use super::network::{SERVICES, Service};
use crate::cli::output::print;

const BOLD: &str = "1";
const GREEN: &str = "1;32";
const RED: &str = "1;31";
/// The table has a heading, a line for each service, and a line for their sum.
const TABLE_LINES: usize = SERVICES.len() + 2;

pub(super) struct Display {
    /// Whether standard output is a terminal that can redraw the table.
    is_live: bool,
    has_colour: bool,
    /// Whether a table is on the screen, which the next one must replace.
    has_table: bool,
    /// The time and each service's totals at the last update.
    last: (Duration, Vec<Totals>),
}

impl Display {
    pub(super) fn open() -> Self {
        let is_live = io::stdout().is_terminal() && env::var_os("TERM").is_some_and(|term| term != "dumb");
        let has_colour = is_live && env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
        let last = (Duration::ZERO, vec![Totals::default(); SERVICES.len()]);
        let display = Self { is_live, has_colour, has_table: false, last };
        print(display.paint(BOLD, "Two provider edges, back to back on DPDK virtual ports"));
        print("\n  customers <--> [ PE 1 ] <==== MPLS ====> [ PE 2 ] <--> customers\n");
        display
    }

    /// Prints where the user can inspect the running PEs.
    pub(super) fn introduce(&self, pes: &[Pe; 2], seconds: u32) {
        for pe in pes {
            print(format_args!("  {} metrics  http://{}/metrics", pe.name, pe.metrics));
        }
        print(format_args!(
            "  Look inside   pwfwd show pseudowires --socket {}",
            pes[0].control_socket.display()
        ));
        print(format_args!(
            "\nSending both ways at set rates for {seconds} s, and checking every octet. Ctrl-C stops.\n"
        ));
    }

    /// Shows the rates since the last update.
    pub(super) fn update(&mut self, elapsed: Duration, totals: &[Totals]) {
        let (then, before) = std::mem::replace(&mut self.last, (elapsed, totals.to_vec()));
        let rows = rows(elapsed - then, &before, totals);
        if self.is_live {
            self.draw(&format!("{} s", elapsed.as_secs()), &rows);
        } else if let Some(all) = rows.last() {
            print(format_args!(
                "{:4} s {:>11} frames/s {:8.1} Mbit/s {:>13} verified",
                elapsed.as_secs(),
                grouped(all.frame_rate),
                all.megabits,
                grouped(all.verified)
            ));
        }
    }

    /// Prints the mean rates of the whole run, and whether every frame arrived.
    pub(super) fn summarize(&mut self, elapsed: Duration, totals: &[Totals], is_intact: bool) {
        if !self.is_live {
            print("");
        }
        let rows = rows(elapsed, &[Totals::default(); SERVICES.len()], totals);
        self.draw(&format!("Over {:.1} s", elapsed.as_secs_f64()), &rows);
        let Totals { sent, verified, .. } = sum(totals);
        print("");
        print(match is_intact {
            true => {
                self.paint(GREEN, &format!("All {} frames arrived unchanged and in order.", grouped(sent)))
            }
            false => self.paint(
                RED,
                &format!("Failed: {} of {} frames were verified.", grouped(verified), grouped(sent)),
            ),
        });
    }

    fn draw(&mut self, corner: &str, rows: &[Row]) {
        let line = |[a, b, c, d, e]: [&str; 5]| format!("  {a:14}{b:>12}{c:>12}{d:>10}{e:>17}");
        let mut lines =
            vec![self.paint(BOLD, &line([corner, "Pseudowires", "Frames/s", "Mbit/s", "Frames verified"]))];
        for row in rows {
            let [pseudowires, rate, verified] =
                [row.pseudowires.into(), row.frame_rate, row.verified].map(grouped);
            lines.push(line([row.title, &pseudowires, &rate, &format!("{:.1}", row.megabits), &verified]));
        }
        // These escapes return to the first column, in case the terminal has echoed ^C, move up over the last
        // table, and clear it.
        let is_redrawn = std::mem::replace(&mut self.has_table, true);
        let erase = if is_redrawn { format!("\r\x1b[{TABLE_LINES}A\x1b[J") } else { String::new() };
        print(erase + &lines.join("\n"));
    }

    fn paint(&self, style: &str, text: &str) -> String {
        if self.has_colour { format!("\x1b[{style}m{text}\x1b[0m") } else { text.to_owned() }
    }
}

struct Row {
    title: &'static str,
    pseudowires: u32,
    frame_rate: u64,
    megabits: f64,
    verified: u64,
}

/// Returns a row for each service and one for their sum, with the rates over `period`.
fn rows(period: Duration, before: &[Totals], now: &[Totals]) -> Vec<Row> {
    let row = |title, pseudowires, before: Totals, now: Totals| Row {
        title,
        pseudowires,
        frame_rate: ((now.verified - before.verified) as f64 / period.as_secs_f64()) as u64,
        megabits: (now.octets - before.octets) as f64 * 8e-6 / period.as_secs_f64(),
        verified: now.verified,
    };
    let all = row("All", SERVICES.iter().map(Service::pseudowires).sum(), sum(before), sum(now));
    let each = SERVICES.iter().zip(before).zip(now);
    each.map(|((service, &before), &now)| row(service.title, service.pseudowires(), before, now))
        .chain([all])
        .collect()
}

fn sum(totals: &[Totals]) -> Totals {
    let of = |field: fn(&Totals) -> u64| totals.iter().map(field).sum();
    Totals { sent: of(|each| each.sent), verified: of(|each| each.verified), octets: of(|each| each.octets) }
}

/// Formats a number with commas between the thousands, as in `1,234,567`.
fn grouped(number: u64) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{},{:03}", grouped(number / 1000), number % 1000),
    }
}
