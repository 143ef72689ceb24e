//! `pwfwd reload`, which asks the PE to read its configuration file again, and prints each problem and
//! change.

use clap::Args;

use super::client::Client;
use crate::api::protocol::Request;
use crate::cli::failure::Failure;
use crate::cli::output::{print, report};
use crate::control::ReloadLine;
use crate::text::{counted, printable};

#[derive(Args)]
pub(in crate::cli) struct Options {
    /// List what would change and what would be disturbed, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Accept a file that is still changing, or that looks cut short
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    client: Client,
}

pub(super) fn run(options: &Options) -> Result<(), Failure> {
    let (mut changes, mut disturbances) = (0, 0);
    let request = Request::Reload { dry_run: options.dry_run, force: options.force };
    for line in options.client.request(&request)? {
        match line? {
            ReloadLine::Problem(problem) => report(problem),
            ReloadLine::Change(change) => {
                print(printable(&change.to_string()));
                change.transfer_lines().for_each(|line| print(format_args!("  {}", printable(&line))));
                changes += 1;
                disturbances += usize::from(change.disturbance.is_some());
            }
        }
    }
    let outcome = if options.dry_run { "would be made" } else { "in force" };
    match changes {
        0 => print("nothing to change"),
        _ => {
            print(format_args!("{} {outcome}, {disturbances} with a disturbance", counted(changes, "change")))
        }
    }
    Ok(())
}
