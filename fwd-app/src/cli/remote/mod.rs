//! The commands that talk to a running PE over its control socket.
//!
//! Each sends a request through `client`, and prints the rows of the answer. The requests and rows are
//! defined in `crate::api`, which also has the server.

mod capture;
mod client;
mod format;
mod interrupt;
mod ping;
mod reload;
mod restart;
mod show;
mod table;
mod top;

use clap::Subcommand;

use super::failure::Failure;

#[derive(Subcommand)]
pub(super) enum Command {
    /// Show the state of the running PE
    Show(show::Options),
    /// Put the changed configuration file in force, without disturbing what it leaves alone
    Reload(reload::Options),
    /// Lift a pseudowire's congestion halt or sequence fault
    Restart(restart::Options),
    /// Write the frames of a pseudowire, connection or port as pcapng, with the reason for each drop
    Capture(capture::Options),
    /// Ping the far PE over a pseudowire
    Ping(ping::Options),
    /// Watch the rates, drops and states of ports, pseudowires and connections, and lcore load
    Top(top::Options),
}

pub(super) fn run(command: Command) -> Result<(), Failure> {
    match command {
        Command::Show(options) => show::run(&options),
        Command::Reload(options) => reload::run(&options),
        Command::Restart(options) => restart::run(&options),
        Command::Capture(options) => capture::run(&options),
        Command::Ping(options) => ping::run(&options),
        Command::Top(options) => top::run(&options),
    }
}
