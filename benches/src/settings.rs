//! The settings of one run of the benchmark. `main` fills them in from the command line, and passes them to
//! every row and to the soak.

use std::cell::OnceCell;
use std::path::PathBuf;

use crate::standin::Library;

pub(crate) struct Settings {
    /// The executable that is measured.
    pub(crate) pwfwd: PathBuf,
    /// The pwfwd that serves as the traffic generator.
    pub(crate) generator: PathBuf,
    /// The same settings for another build of pwfwd, which then joins each comparison of pwfwd's rate.
    pub(crate) baseline: Option<Box<Self>>,
    /// VPP's executable. Without it, VPP is left out of the comparisons.
    pub(crate) vpp: Option<PathBuf>,
    /// The generator's CPU. It also runs a forwarder's control threads, and the second of two workers.
    /// It equals `forwarder_cpu` if only one CPU is allowed.
    pub(crate) generator_cpu: usize,
    pub(crate) forwarder_cpu: usize,
    /// The length of a turn, which is one timed measurement of one device under test.
    pub(crate) seconds: f64,
    /// How many turns each device under test takes in a row on memif.
    pub(crate) turns: u16,
    /// The burst size for testpmd. Without it, each row searches for the fastest.
    pub(crate) burst: Option<u16>,
    /// The burst size that the first row on the NIC stand-in has found, which the others use too.
    pub(crate) nic_burst: OnceCell<u16>,
    /// Whether rates are measured. Otherwise frames are only verified, which needs no hugepages.
    pub(crate) is_timed: bool,
    pub(crate) standin: Library,
}

impl Settings {
    /// Returns the smaller number of turns for the rows that start new processes for each turn.
    pub(crate) fn long_turns(&self) -> u16 {
        self.turns.div_ceil(5)
    }
}
