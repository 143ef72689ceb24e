//! Runs the traffic of every `nic-` row through the real pwfwd on the NIC stand-in, and verifies its output.
//!
//! Nothing is timed. The test uses the `pwfwd` that `cargo test --workspace` builds beside `pwfwd-bench`.

use std::process::Command;
use std::thread;

fn bench(arguments: &[&str]) -> String {
    let output = Command::new(env!("CARGO_BIN_EXE_pwfwd-bench")).args(arguments).output().unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|text| String::from_utf8(text).unwrap());
    assert!(output.status.success(), "{stdout}{stderr}");
    stdout
}

#[test]
fn pwfwd_forwards_the_frames_of_every_row_as_the_specifications_say() {
    let list = bench(&["--list", "nic-"]);
    let has_two_cpus = thread::available_parallelism().unwrap().get() > 1;
    let rows: Vec<_> = list
        .lines()
        .filter_map(|line| line.split(' ').next())
        .filter(|row| {
            has_two_cpus || !["nic-workers", "nic-hand-off"].iter().any(|name| row.starts_with(name))
        })
        .collect();
    let report = bench(&[&["--verify"], &rows[..]].concat());
    assert_eq!(report.matches("  verified\n").count(), rows.len(), "{report}");
}
