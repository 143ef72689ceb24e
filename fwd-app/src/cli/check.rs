//! `pwfwd check`.

use std::path::Path;

use fwd_core::config::Purpose;

use super::{Failure, load_config, print, report};
use crate::control::Neighbors;
use crate::text::{counted, printable};

pub(super) fn run(path: &Path) -> Result<(), Failure> {
    let config = load_config(path, Purpose::Run)?;
    // The file may be meant for another host, or its passwords for another user.
    if let Err(error) = Neighbors::read(&config) {
        report(format_args!("{}: warning: {error:#}", path.display()));
    }
    print(format_args!(
        "{} is valid: {}, {}, {}",
        printable(&path.to_string_lossy()),
        counted(config.ports.len(), "port"),
        counted(config.tunnels.len(), "tunnel"),
        counted(config.pseudowires.len(), "pseudowire"),
    ));
    Ok(())
}
