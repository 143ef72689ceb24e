//! `pwfwd show`.

mod details;
mod tables;

use clap::Args;
use serde::de::DeserializeOwned;
use serde_json::value::RawValue;

use super::client::{Client, Rows};
use super::table::Table;
use crate::api::protocol::{Filter, Request, Subject};
use crate::api::rows::{self, State};
use crate::cli::{Failure, report, write_out};
use crate::text::printable_json;

#[derive(Args)]
pub(in crate::cli) struct Options {
    subject: Subject,
    #[command(flatten)]
    filter: Filter,
    /// Print an array of objects instead of a table
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    client: Client,
}

/// How a kind of row is shown to a person.
trait Shown: DeserializeOwned {
    /// What is said if there is no row.
    const NONE: &str;
    /// See [`Table::new`].
    const HEADINGS: &[&str];

    fn cells(&self) -> Vec<String>;

    /// What stands in for the table when this row was asked for by name.
    fn in_full(&self) -> Option<Vec<Table>> {
        None
    }
}

pub(super) fn run(options: &Options) -> Result<(), Failure> {
    let request = Request::Show { subject: options.subject, filter: options.filter.clone() };
    if options.json {
        return print_json(options.client.request(&request)?);
    }
    let print = match options.subject {
        Subject::Pseudowires => print_table::<rows::Pseudowire>,
        Subject::Ports => print_table::<rows::Port>,
        Subject::Tunnels => print_table::<rows::Tunnel>,
        Subject::Lmi => print_table::<rows::Lmi>,
        Subject::Ldp => print_table::<rows::LdpPeer>,
        Subject::Drops => print_table::<rows::DropCount>,
    };
    print(options, &request)
}

fn print_table<Row: Shown>(options: &Options, request: &Request) -> Result<(), Failure> {
    let Filter { name, down, port } = &options.filter;
    let (mut table, mut in_full, mut is_empty) = (Table::new(Row::HEADINGS), None, true);
    for row in options.client.request::<Row>(request)? {
        let row = row?;
        table.push(row.cells());
        (in_full, is_empty) = (name.as_ref().and_then(|_| row.in_full()), false);
    }
    if is_empty {
        report(format_args!("{}{}", Row::NONE, if *down || port.is_some() { " that match" } else { "" }));
        return Ok(());
    }
    let tables = in_full.unwrap_or(vec![table]);
    write_out(|out| {
        let gaps = std::iter::once("").chain(std::iter::repeat("\n"));
        gaps.zip(&tables).try_for_each(|(gap, table)| writeln!(out, "{gap}{table}"))
    })
}

/// One object to a line. All are read first, so that a pager holds no place at the PE.
fn print_json(rows: Rows<Box<RawValue>>) -> Result<(), Failure> {
    let rows: Vec<_> = rows.collect::<Result<_, _>>()?;
    write_out(|out| {
        out.write_all(b"[")?;
        for (index, row) in rows.iter().enumerate() {
            write!(out, "{}\n{}", if index == 0 { "" } else { "," }, printable_json(row.get()))?;
        }
        out.write_all(if rows.is_empty() { b"]\n" } else { b"\n]\n" })
    })
}

/// `up`, or `down: ` and why.
pub(super) fn in_words(state: &State) -> String {
    why(state).map_or(state.state.clone(), |why| format!("{}: {why}", state.state))
}

/// In words, with the name that the troubleshooting page lists it under.
fn why(state: &State) -> Option<String> {
    Some(format!("{} ({})", state.reason_text.as_ref()?, state.reason.as_ref()?))
}
