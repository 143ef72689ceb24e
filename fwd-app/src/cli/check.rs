//! `pwfwd check`.

use std::path::Path;

use fwd_core::config::Purpose;

use super::{Failure, config_file, counted, print};

pub(super) fn run(path: &Path) -> Result<(), Failure> {
    let config = config_file::load(path, Purpose::Run)?;
    print(format_args!(
        "{} is valid: {}, {}, {}",
        path.display(),
        counted(config.ports.len(), "port"),
        counted(config.tunnels.len(), "tunnel"),
        counted(config.pseudowires.len(), "pseudowire"),
    ));
    Ok(())
}
