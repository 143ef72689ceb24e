//! For tests: what other makers' equipment sent, in the folder that `PWFWD_CAPTURES` names.

use std::fs::File;
use std::io::Write;
use std::path::Path;
use std::time::Duration;

use pcap_file::pcap::PcapReader;

/// The frames of a capture, with their times. `None`, and a note, without the folder.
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

/// Not `eprintln`, which the test harness would swallow.
pub(crate) fn skip(why: &str) {
    writeln!(std::io::stderr(), "skipped: {why}").unwrap();
}
