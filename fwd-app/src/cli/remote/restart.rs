//! `pwfwd restart`, which asks the PE to lift a pseudowire's congestion halt or sequence fault.
//!
//! A *sequence fault* stops a pseudowire with `unexpected_sequence: fault` when a numbered packet arrives
//! although sequencing is off.

use clap::Args;

use super::client::Client;
use super::format::state_text;
use crate::api::protocol::Request;
use crate::api::rows::Restart;
use crate::cli::failure::Failure;
use crate::cli::output::print;
use crate::text::printable;

#[derive(Args)]
pub(in crate::cli) struct Options {
    /// The pseudowire, or a stitched connection
    name: String,
    #[command(flatten)]
    client: Client,
}

pub(super) fn run(options: &Options) -> Result<(), Failure> {
    let Restart { name, lifted, state } =
        options.client.request_one(&Request::Restart { name: options.name.clone() })?;
    let done = match &lifted[..] {
        [] => "there is no halt or sequence fault to lift".into(),
        reasons => format!("lifted the {}", reasons.join(" and the ").replace('_', " ")),
    };
    print(printable(&format!("{name}: {done}; it is {}", state_text(&state))));
    Ok(())
}
