//! Reads packet captures of other vendors' equipment, for unit tests.
//!
//! The captures are not part of the repository. They are in the folder that `PWFWD_CAPTURES` names, and a
//! test that needs one is skipped if that variable is not set.

use std::fs::File;
use std::io::Write;
use std::path::Path;
use std::time::Duration;

use pcap_file::pcap::PcapReader;

/// Returns the frames of the capture file `name` with their timestamps. If `PWFWD_CAPTURES` is not set, it
/// prints that the test is skipped, and returns `None`.
pub(crate) fn frames(name: &str) -> Option<Vec<(Duration, Vec<u8>)>> {
    let Some(folder) = std::env::var_os("PWFWD_CAPTURES") else {
        skip(&format!("PWFWD_CAPTURES is not set, so {name} is not read"));
        return None;
    };
    let mut reader = PcapReader::new(File::open(Path::new(&folder).join(name)).unwrap()).unwrap();
    let next =
        || reader.next_packet().map(Result::unwrap).map(|packet| (packet.timestamp, packet.data.to_vec()));
    Some(std::iter::from_fn(next).collect())
}

/// Prints why a test is skipped. It writes to standard error directly, because the test harness hides
/// `eprintln!`.
pub(crate) fn skip(why: &str) {
    writeln!(std::io::stderr(), "skipped: {why}").unwrap();
}
