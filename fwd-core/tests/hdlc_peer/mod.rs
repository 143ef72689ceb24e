//! Other people's HDLC, through `peer.c`, and what the test and the benchmark feed it.

use std::fs::{self, File};
use std::process::Command;

use tempfile::TempDir;

pub(crate) struct Peer(TempDir);

impl Peer {
    /// Fails with the compiler's words if the libraries are missing.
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

    /// The peer's output, and the seconds that it took.
    pub(crate) fn run(&self, arguments: [&str; 4], input: &[u8]) -> (Vec<u8>, f64) {
        let path = self.0.path().join("input");
        fs::write(&path, input).unwrap();
        let mut command = Command::new(self.0.path().join("peer"));
        let output = command.args(arguments).stdin(File::open(path).unwrap()).output().unwrap();
        assert!(output.status.success(), "{arguments:?}: {}", output.status);
        (output.stdout, String::from_utf8(output.stderr).unwrap().parse().unwrap())
    }
}

/// Frames as the peer reads and writes them.
pub(crate) fn with_lengths(frames: &[Vec<u8>]) -> Vec<u8> {
    frames.iter().flat_map(|frame| [&(frame.len() as u16).to_be_bytes(), &frame[..]].concat()).collect()
}

/// Frames of these lengths, with the same pseudo-random octets in every run.
pub(crate) fn random_frames(lengths: impl Iterator<Item = usize>) -> Vec<Vec<u8>> {
    let mut state = 1_u64;
    let mut octet = move || {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (state >> 56) as u8
    };
    lengths.map(|len| (0..len).map(|_| octet()).collect()).collect()
}
