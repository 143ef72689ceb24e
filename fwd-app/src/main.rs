//! pwfwd: a provider edge that carries pseudowires on DPDK.

mod cli;
mod config_file;
mod control;
mod dpdk;
mod joined;
mod link_type;
mod linux;
mod log;
mod metrics;
mod notation;
mod pe;
mod ports;
mod systemd;
mod text;
mod traffic;
mod workers;

fn main() -> std::process::ExitCode {
    cli::main()
}
