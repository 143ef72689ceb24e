//! pwfwd: a provider edge that carries pseudowires on DPDK.

mod api;
mod cli;
mod config_file;
mod control;
mod dpdk;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
mod joined;
mod link_type;
mod linux;
mod log;
mod metrics;
mod notation;
mod pe;
mod ports;
mod state;
mod systemd;
mod text;
mod traffic;
mod workers;

/// Runs the command that the process's arguments name, and returns its exit status.
pub fn main() -> std::process::ExitCode {
    cli::main()
}
