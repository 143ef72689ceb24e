//! pwfwd: a provider edge (PE) that carries pseudowires on DPDK.
//!
//! This crate connects the protocol logic of `fwd-core` and the forwarding engine of `pipelines` to devices,
//! threads and the command line. Its only public item is [`main`]. The main modules, each of which uses only
//! those listed after it, are:
//!
//! - `cli` parses the command line and runs a command.
//! - `pe` starts and stops the threads of a running PE.
//! - `api` serves the control socket, and `metrics` serves Prometheus.
//! - `control` is the control thread, which runs OAM, LDP and reloads.
//! - `state` holds the configuration, counters and status that all threads can read.
//! - `state_dir` stores what must survive a restart.
//! - `workers` runs the forwarding threads.
//! - `ports` opens the ports and their queues.
//! - `dpdk` and `linux` wrap DPDK and the kernel.

mod api;
mod cli;
mod config_file;
mod control;
mod dpdk;
#[cfg(feature = "fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
mod joined;
mod leases;
mod link_type;
mod linux;
mod log;
mod metrics;
mod notation;
mod pe;
mod ports;
mod state;
mod state_dir;
mod systemd;
mod text;
mod traffic;
mod workers;

/// Runs the command that the process's arguments name, and returns its exit status.
pub fn main() -> std::process::ExitCode {
    cli::main()
}
