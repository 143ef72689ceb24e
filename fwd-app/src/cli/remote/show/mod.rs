//! `pwfwd show`, which prints the state of a running PE as a table or as JSON.
//!
//! `tables` defines the columns for each subject. When one row is asked for by name, `details` may show it in
//! full instead.

mod details;
mod tables;

use clap::Args;
use serde_json::value::RawValue;

use self::tables::TableRow;
use super::client::{Client, Rows};
use super::table::Table;
use crate::api::protocol::{Filter, Request, Subject};
use crate::api::rows;
use crate::cli::failure::Failure;
use crate::cli::output::{report, write_out};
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

pub(super) fn run(options: &Options) -> Result<(), Failure> {
    let request = Request::Show { subject: options.subject, filter: options.filter.clone() };
    if options.json {
        return print_json(options.client.request(&request)?);
    }
    let print = match options.subject {
        Subject::Pseudowires => print_table::<rows::Pseudowire>,
        Subject::Connections => print_table::<rows::Connection>,
        Subject::Ports => print_table::<rows::Port>,
        Subject::Tunnels => print_table::<rows::Tunnel>,
        Subject::Lmi => print_table::<rows::Lmi>,
        Subject::Ldp => print_table::<rows::LdpPeer>,
        Subject::Drops => print_table::<rows::DropCount>,
    };
    print(options, &request)
}

fn print_table<Row: TableRow>(options: &Options, request: &Request) -> Result<(), Failure> {
    let Filter { name, down, port } = &options.filter;
    let (mut table, mut detail_tables, mut is_empty) = (Table::new(Row::HEADINGS), None, true);
    for row in options.client.request::<Row>(request)? {
        let row = row?;
        table.push(row.cells());
        (detail_tables, is_empty) = (name.as_ref().and_then(|_| row.detail_tables()), false);
    }
    if is_empty {
        report(format_args!("{}{}", Row::IF_EMPTY, if *down || port.is_some() { " that match" } else { "" }));
        return Ok(());
    }
    let tables = detail_tables.unwrap_or(vec![table]);
    write_out(|out| {
        let gaps = std::iter::once("").chain(std::iter::repeat("\n"));
        gaps.zip(&tables).try_for_each(|(gap, table)| writeln!(out, "{gap}{table}"))
    })
}

/// Prints the rows as a JSON array, with one object on each line. All rows are read before any is printed, so
/// that a slow pager does not hold one of the PE's client threads.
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
