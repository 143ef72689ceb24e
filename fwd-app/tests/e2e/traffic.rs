//! Tests the capture files that `pwfwd traffic pcap` writes for external load generators.

use std::fs;

use crate::support::{Capture, Replay, pwfwd};

const PKTGEN_CONFIG: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../benches/pktgen/pe.yaml");

#[test]
fn a_pe_forwards_every_frame_of_its_captures_when_they_loop() {
    let folder = tempfile::tempdir().unwrap();
    let out = folder.path().to_str().unwrap();
    pwfwd(&["traffic", "pcap", "-c", PKTGEN_CONFIG, "--sizes", "60,590,1500", "--out", out]).success();
    for (port, far) in [("access", "core"), ("core", "access")] {
        let once = Capture::read(&folder.path().join(format!("{port}.pcap")));
        assert_eq!(once.frames.len(), 3 * 256);
        let twice = Capture::of(once.link, &[once.data(), once.data()].concat());
        let forwarded = Replay::through(&fs::read_to_string(PKTGEN_CONFIG).unwrap(), port, &twice, far);
        assert_eq!(forwarded.frames.len(), twice.frames.len(), "from {port}");
    }
}
