//! `pwfwd check`, which validates a configuration file without opening a device, and prints what it defines.

use std::path::Path;

use fwd_core::config::Purpose;

use super::config_arg::load_config;
use super::failure::Failure;
use super::output::{print, report};
use crate::control::Neighbors;
use crate::text::{counted, printable};

pub(super) fn run(path: &Path) -> Result<(), Failure> {
    let config = load_config(path, Purpose::Run)?;
    let model = config.model();
    // An LDP password file that cannot be read is only a warning, because the configuration may be meant for
    // another host or another user.
    if let Err(error) = Neighbors::read(&model) {
        report(format_args!("{}: warning: {error:#}", path.display()));
    }
    let connections = match model.cross_connects.values().filter(|xc| xc.is_connection()).count() {
        0 => String::new(),
        count => format!(", {}", counted(count, "connection")),
    };
    print(format_args!(
        "{} is valid: {}, {}, {}{connections}",
        printable(&path.to_string_lossy()),
        counted(config.ports.len(), "port"),
        counted(config.tunnels.len(), "tunnel"),
        counted(config.pseudowires.len(), "pseudowire"),
    ));
    Ok(())
}
