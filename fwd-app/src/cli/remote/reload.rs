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
    #[command(flatten)]
    client: Client,
}

pub(super) fn run(options: &Options) -> Result<(), Failure> {
    let (mut changes, mut disturbances) = (0, 0);
    for line in options.client.request(&Request::Reload { dry_run: options.dry_run })? {
        match line? {
            ReloadLine::Problem(problem) => report(problem),
            ReloadLine::Change(change) => {
                print(printable(&change.to_string()));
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
