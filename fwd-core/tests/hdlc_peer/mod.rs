//! Runs the HDLC code of libosmocore and spandsp, for the interoperability test and the benchmark.
//!
//! [`Peer::build`] compiles `peer.c`, a filter program that links both libraries, and [`Peer::run`] passes
//! data through it.

use std::fs::{self, File};
use std::process::Command;

use tempfile::TempDir;

/// The compiled program, in a temporary folder.
pub(crate) struct Peer(TempDir);

impl Peer {
    /// Compiles the program. Fails with the compiler's output if the libraries are missing.
    pub(crate) fn build() -> Result<Self, String> {
        let folder = TempDir::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        let compiled = Command::new("cc")
            .args(["-O2", concat!(env!("CARGO_MANIFEST_DIR"), "/tests/hdlc_peer/peer.c"), "-o"])
            .arg(folder.path().join("peer"))
            .args(["-losmocore", "-lspandsp"])
            .output()
            .map_err(|error| format!("cannot run cc: {error}"))?;
        if !compiled.status.success() {
            let words = String::from_utf8_lossy(&compiled.stderr);
            return Err(format!("install libosmocore-dev and libspandsp-dev: {words}"));
        }
        Ok(Self(folder))
    }

    /// Runs the program on `input`, with the `arguments` that `peer.c` describes. Returns its output, and the
    /// seconds that it spent in the library.
    pub(crate) fn run(&self, arguments: [&str; 4], input: &[u8]) -> (Vec<u8>, f64) {
        let path = self.0.path().join("input");
        fs::write(&path, input).unwrap();
        let mut command = Command::new(self.0.path().join("peer"));
        let output = command.args(arguments).stdin(File::open(path).unwrap()).output().unwrap();
        assert!(output.status.success(), "{arguments:?}: {}", output.status);
        (output.stdout, String::from_utf8(output.stderr).unwrap().parse().unwrap())
    }
}

/// Returns `frames` in the form that the program reads and writes: each after its 16-bit big-endian length.
pub(crate) fn with_lengths(frames: &[Vec<u8>]) -> Vec<u8> {
    frames.iter().flat_map(|frame| [&(frame.len() as u16).to_be_bytes(), &frame[..]].concat()).collect()
}

/// Returns frames of the given lengths, filled with pseudo-random octets that are the same in every run.
pub(crate) fn random_frames(lengths: impl Iterator<Item = usize>) -> Vec<Vec<u8>> {
    let mut state = 1_u64;
    let mut octet = move || {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (state >> 56) as u8
    };
    lengths.map(|len| (0..len).map(|_| octet()).collect()).collect()
}
