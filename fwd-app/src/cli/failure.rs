//! The error type of every command. Its variant decides the exit status.
//!
//! `?` turns any other error into [`Failure::Running`], so a command must mark the errors that are the user's
//! with `map_err(Failure::Input)`.

#[derive(Debug)]
pub(super) enum Failure {
    /// The command failed while it was running. The exit status is 1.
    Running(anyhow::Error),
    /// The usage, the configuration or an input file is wrong. The exit status is 2.
    Input(anyhow::Error),
}

impl From<anyhow::Error> for Failure {
    fn from(error: anyhow::Error) -> Self {
        Self::Running(error)
    }
}
