//! The kinds of device on which a forwarder can be started.

use std::ffi::OsString;

use crate::standin::{DEVICES, StandIn};
use crate::testbed::memif_devargs;
use crate::work_folder::WorkFolder;

#[derive(Clone, Copy)]
pub(crate) enum Ports<'a> {
    Memif,
    StandIn(&'a StandIn),
}

impl Ports<'_> {
    /// Returns the DPDK device arguments of the customer port and the core port.
    pub(super) fn devargs(self, folder: &WorkFolder) -> [String; 2] {
        match self {
            Self::Memif => [0, 1].map(|port| memif_devargs(folder, port)),
            Self::StandIn(_) => DEVICES.map(String::from),
        }
    }

    /// Returns the environment variables that the forwarding process needs.
    pub(super) fn environment(self) -> Vec<(&'static str, OsString)> {
        match self {
            Self::Memif => Vec::new(),
            Self::StandIn(standin) => standin.environment(),
        }
    }
}
