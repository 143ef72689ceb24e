//! Tests `pwfwd capture` on a running PE, and reads its output with tshark.

use std::fs;
use std::io::{BufRead, BufReader, PipeReader, Read};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::SystemTime;

use nix::sys::signal::Signal;

use crate::support::{Daemon, Lab, PWFWD, Pair, Pe, fr_frame, pattern, run, wait_until};

fn pair(lab: &Lab) -> Pair {
    Pair::start(lab, 1700, "link: frame-relay", "type: fr-dlci, dlci: 102, mtu: 1500, status: false")
}

/// Starts `pwfwd capture`, and waits until it is running.
pub(crate) fn start(pe: &Pe, arguments: &[&str], out: impl Into<Stdio>) -> Daemon {
    let mut command = Command::new(PWFWD);
    let capture = Daemon::spawn(
        command.arg("capture").args(arguments).arg("--socket").arg(pe.socket_path()).stdout(out),
    );
    wait_until("the capture runs", || capture.log().contains("capturing"));
    capture
}

fn piped(pe: &Pe, name: &str) -> (Daemon, PipeReader) {
    let (reader, writer) = std::io::pipe().unwrap();
    (start(pe, &[name, "-w", "-"], writer), reader)
}

pub(crate) fn tshark(file: &Path, fields: &[&str]) -> Command {
    let mut command = Command::new("tshark");
    command.args([
        "-n",
        "-l",
        "-d",
        "mpls.label==100,pwfr",
        "-d",
        "mpls.label==200,pwfr",
        "-T",
        "fields",
        "-E",
        "separator=|",
        "-r",
    ]);
    command.arg(file).args(fields.iter().flat_map(|field| ["-e", field]));
    command
}

#[test]
fn tshark_reads_both_sides_of_a_pseudowire_live_and_shows_why_a_frame_was_dropped() {
    let Some(lab) = Lab::new() else { return };
    let pair = pair(&lab);
    let (mut capture, pcapng) = piped(&pair.pes[0], "pw");
    let fields = [
        "frame.time_epoch",
        "frame.interface_name",
        "frame.packet_flags_direction",
        "frame.len",
        "fr.dlci",
        "mpls.label",
        "frame.comment",
    ];
    let (lines, writer) = std::io::pipe().unwrap();
    let mut tshark =
        tshark("-".as_ref(), &fields).stdin(pcapng).stdout(writer).stderr(Stdio::null()).spawn().unwrap();
    let now = || SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs_f64();
    let began = now();
    pair.carry_both_ways(&[fr_frame(102, &pattern(1, 100))]);
    pair.customers[0].send(&fr_frame(102, &pattern(2, 1501)));

    let read = |line: std::io::Result<String>| {
        let line = line.unwrap();
        let (time, rest) = line.split_once('|').unwrap();
        assert!((began - 1.0..now() + 1.0).contains(&time.parse().unwrap()), "{line}");
        rest.replace("0x0000000", "")
    };
    let mut lines = BufReader::new(lines).lines().map(read);
    let expected = [
        "circuit|1|102|102||",
        "core|2|126||1002,200|",
        "core|1|126||1001,100|",
        "circuit|2|102|102||",
        "circuit|1|1503|102||dropped: mtu. The frame is longer than the pseudowire, the connection, \
         the tunnel or the port allows.",
    ];
    assert_eq!(Vec::from_iter(lines.by_ref().take(5)), expected);
    capture.signal(Signal::SIGINT);
    assert!(capture.wait().success() && tshark.wait().unwrap().success());
    assert!(capture.log().contains("5 frames captured, 0 not captured"));
}

#[test]
fn a_stalled_reader_loses_records_and_no_traffic() {
    const FRAMES: u64 = 4000;
    let Some(lab) = Lab::new() else { return };
    let pair = pair(&lab);
    let (mut capture, mut pcapng) = piped(&pair.pes[0], "pw");
    pair.customers[0].carry_to(&pair.customers[1], &vec![fr_frame(102, &pattern(1, 1500)); FRAMES as usize]);
    pair.pes[0].wait_metric("pwfwd_pw_packets_total", &[], FRAMES);

    capture.signal(Signal::SIGINT);
    pcapng.read_to_end(&mut Vec::new()).unwrap();
    assert!(capture.wait().success());
    let log = capture.log();
    let counts: Vec<u64> = log.lines().last().unwrap().split(' ').flat_map(str::parse).collect();
    assert!(counts[1] > 0 && counts[0] + counts[1] == 2 * FRAMES, "{log}");
}

#[test]
fn a_port_capture_keeps_to_its_count_snap_length_and_drops() {
    let Some(lab) = Lab::new() else { return };
    let pair = pair(&lab);
    let file = pair.pes[0].folder().join("ce.pcapng");
    let arguments = ["ce", "--drops", "--count", "2", "--snaplen", "10", "-w", file.to_str().unwrap()];
    let mut capture = start(&pair.pes[0], &arguments, Stdio::null());
    [102, 200, 102, 201, 202]
        .iter()
        .for_each(|&dlci| pair.customers[0].send(&fr_frame(dlci, &pattern(1, 50))));
    assert!(capture.wait().success());
    let fields = ["frame.interface_name", "fr.dlci", "frame.cap_len", "frame.len", "frame.comment"];
    let line = |dlci| {
        let meaning = "No pseudowire or connection has this DLCI, VLAN or VC.";
        format!("ce|{dlci}|10|52|dropped: unknown_circuit. {meaning}\n")
    };
    assert_eq!(run(&mut tshark(&file, &fields)).success(), line(200) + &line(201));
}

#[test]
fn one_capture_runs_at_a_time_and_one_whose_reader_or_client_has_gone_is_replaced() {
    let Some(lab) = Lab::new() else { return };
    let pair = pair(&lab);
    let (pe, file) = (&pair.pes[0], pair.pes[0].folder().join("out"));
    let briefly = |name| pe.ask(&["capture", name, "--seconds", "1", "-w", file.to_str().unwrap()]);
    let ended =
        |times| wait_until("the capture ends", || pe.log().matches("capture has ended").count() == times);

    let (mut first, pcapng) = piped(pe, "core");
    briefly("pw").expect(1, &["another capture is running"]);
    briefly("cor").expect(2, &["did you mean \"core\""]);
    assert!(!file.exists());
    drop(pcapng);
    assert!(first.wait().success());
    ended(1);
    drop(piped(pe, "ce"));
    ended(2);
    briefly("pw").expect(0, &["0 frames captured"]);
    pair.carry_both_ways(&[fr_frame(102, &[1])]);
}

#[test]
fn a_reload_that_changes_something_ends_a_capture_says_so_and_leaves_its_file_whole() {
    let Some(lab) = Lab::new() else { return };
    let pair = pair(&lab);
    let (pe, file) = (&pair.pes[0], pair.pes[0].folder().join("ce.pcapng"));
    let mut capture = start(pe, &["ce", "-w", file.to_str().unwrap()], Stdio::null());
    let empty = fs::metadata(&file).unwrap().len();
    pe.ask(&["reload"]).success();
    pair.customers[0].send(&fr_frame(102, b"hello"));
    wait_until("the frame is captured", || fs::metadata(&file).unwrap().len() > empty);

    let config = fs::read_to_string(pe.config_path()).unwrap();
    fs::write(pe.config_path(), config.replace("mtu: 1500", "mtu: 1400")).unwrap();
    pe.ask(&["reload"]).success();
    assert_eq!(capture.wait().code(), Some(1));
    assert!(capture.log().contains("1 frame captured") && capture.log().contains("a reload has changed"));
    assert_eq!(run(&mut tshark(&file, &["fr.dlci"])).success(), "102\n");
}
