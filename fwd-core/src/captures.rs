//! Reads packet captures of other vendors' equipment, for unit tests.
//!
//! The captures are not part of the repository. They are in the folder that `PWFWD_CAPTURES` names, and a
//! test that needs one is skipped if that variable is not set. If it is set, a capture that is missing,
//! damaged or empty fails the test.

use std::fs::File;
use std::io::Write;
use std::path::Path;
use std::time::Duration;

use pcap_file::pcap::PcapReader;

/// Returns the frames of the capture file `name` with their timestamps. If `PWFWD_CAPTURES` is not set, it
/// prints that the test is skipped, and returns `None`.
pub(crate) fn frames(name: &str) -> Option<Vec<(Duration, Vec<u8>)>> {
    let Some(folder) = std::env::var_os("PWFWD_CAPTURES").filter(|folder| !folder.is_empty()) else {
        skip(&format!("PWFWD_CAPTURES is not set, so {name} is not read"));
        return None;
    };
    Some(read(&Path::new(&folder).join(name)))
}

fn read(path: &Path) -> Vec<(Duration, Vec<u8>)> {
    let file = File::open(path).unwrap_or_else(|error| panic!("cannot read {path:?}: {error}"));
    let mut reader = PcapReader::new(file).unwrap();
    let next =
        || reader.next_packet().map(Result::unwrap).map(|packet| (packet.timestamp, packet.data.to_vec()));
    let frames: Vec<_> = std::iter::from_fn(next).collect();
    assert!(!frames.is_empty(), "{path:?} has no frames");
    frames
}

/// Prints why a test is skipped. It writes to standard error directly, because the test harness hides
/// `eprintln!`.
pub(crate) fn skip(why: &str) {
    writeln!(std::io::stderr(), "skipped: {why}").unwrap();
}

#[test]
#[should_panic(expected = "cannot read")]
fn a_missing_capture_fails_its_test() {
    read(&tempfile::tempdir().unwrap().path().join("missing.pcap"));
}

#[test]
#[should_panic(expected = "has no frames")]
fn an_empty_capture_fails_its_test() {
    let file = tempfile::NamedTempFile::new().unwrap();
    pcap_file::pcap::PcapWriter::new(file.as_file()).unwrap();
    read(file.path());
}
