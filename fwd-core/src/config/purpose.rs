//! The reason for which a file is read, which decides whether its ports need devices.

/// What a configuration is read for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Run,
    /// `pwfwd replay` opens no device and resolves no next hop, so ports need no device key.
    Replay,
}
