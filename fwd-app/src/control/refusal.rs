//! The error with which the PE answers a request that it does not carry out.

use std::fmt::Display;
use std::io;

use serde::{Deserialize, Serialize};

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Refusal {
    /// Whether the request is at fault, and not the PE. The client then exits with status 2.
    pub(crate) bad_request: bool,
    pub(crate) message: String,
}

impl Refusal {
    pub(crate) fn bad_request(message: impl Display) -> Self {
        Self { bad_request: true, message: message.to_string() }
    }

    pub(crate) fn stopping() -> Self {
        Self::failed("the PE is stopping")
    }

    pub(crate) fn failed(message: impl Display) -> Self {
        Self { bad_request: false, message: message.to_string() }
    }
}

impl From<io::Error> for Refusal {
    fn from(error: io::Error) -> Self {
        Self::failed(error)
    }
}
