//! `pwfwd restart`.

use clap::Args;

use super::client::Client;
use super::show::in_words;
use crate::api::protocol::Request;
use crate::api::rows::Restart;
use crate::cli::{Failure, print};
use crate::text::printable;

#[derive(Args)]
pub(in crate::cli) struct Options {
    /// The pseudowire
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
    print(printable(&format!("{name}: {done}; it is {}", in_words(&state))));
    Ok(())
}
