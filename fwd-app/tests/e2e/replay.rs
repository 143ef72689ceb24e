//! Tests how `pwfwd replay` handles time, the control plane and its outputs.

use std::fs;
use std::time::Duration;

use crate::support::{
    Capture, Replay, aal5_cells, atm_cell, ethernet_frame, fr_frame, link, pattern, replay_config, tshark,
};

pub(crate) fn frame_relay() -> String {
    replay_config("link: frame-relay", "type: fr-dlci, dlci: 102, sequencing: true")
}

/// Returns a capture of frames on DLCI 102. Each is given as its time in milliseconds and its one octet of
/// payload.
fn at(frames: &[(u64, u8)]) -> Capture {
    let frames = frames.iter().map(|&(ms, octet)| (Duration::from_millis(ms), fr_frame(102, &[octet])));
    Capture::timed(link::FRAME_RELAY, frames)
}

fn milliseconds(capture: &Capture) -> Vec<u128> {
    capture.frames.iter().map(|frame| (frame.time - Capture::START).as_millis()).collect()
}

fn payloads(core: &Capture) -> String {
    core.frames.iter().map(|packet| char::from(packet.data[26])).collect()
}

#[test]
fn inputs_merge_by_time_and_ties_go_by_the_command_line() {
    let (one, other) = (at(&[(0, b'a'), (5, b'b'), (5, b'c'), (9, b'd')]), at(&[(1, b'X'), (5, b'Y')]));
    let merge = |first, second| {
        Replay::new(&frame_relay()).input("ce", first).input("ce", second).output("core").run()
    };
    let merged = merge(&one, &other);
    assert_eq!(payloads(&merged.output("core")), "aXbcYd");
    assert_eq!(milliseconds(&merged.output("core")), [0, 1, 5, 5, 5, 9]);
    assert_eq!(payloads(&merge(&other, &one).output("core")), "aXYbcd");
    assert_eq!(
        fs::read(merge(&one, &other).output_path("core")).unwrap(),
        fs::read(merged.output_path("core")).unwrap()
    );
}

#[test]
fn time_never_runs_backwards() {
    let core = Replay::through(&frame_relay(), "ce", &at(&[(7, b'a'), (3, b'b'), (8, b'c')]), "core");
    assert_eq!((payloads(&core), milliseconds(&core)), ("abc".into(), vec![7, 7, 8]));
}

#[test]
fn each_link_is_written_with_its_link_type_and_comes_back_unchanged() {
    let cases = [
        ("ethernet", "type: ethernet", link::ETHERNET, vec![ethernet_frame(&[], &pattern(0, 46))]),
        (
            "frame-relay",
            "type: fr-dlci, dlci: 102, mtu: 9000",
            link::FRAME_RELAY,
            vec![fr_frame(102, &pattern(0, 9000))],
        ),
        ("hdlc", "type: hdlc", link::HDLC, vec![vec![0x8f, 0, 0x80, 0x35, 1]]),
        ("ppp", "type: ppp", link::PPP, vec![vec![0xff, 3, 0xc0, 0x21, 9]]),
        ("atm", "type: atm-aal5, vpi: 1, vci: 100", link::ATM, aal5_cells(1, 100, 0, 0, &pattern(0, 100))),
    ];
    for (name, pseudowire, link, frames) in cases {
        let config = replay_config(&format!("link: {name}"), pseudowire);
        let core = Replay::through(&config, "ce", &Capture::of(link, &frames), "core");
        assert!(core.link == link::ETHERNET && core.frames[0].data.len() >= 60);
        assert_eq!(core.frames[0].data[6..12], [2, 0, 0, 0, 0, 1], "the default MAC");
        let back = Replay::through(&config, "core", &core, "ce");
        assert_eq!((back.link, back.data()), (link, frames));
    }
}

#[test]
fn the_summary_and_the_metrics_account_for_every_frame() {
    let frames = [fr_frame(102, b"four"), fr_frame(103, b"lost"), vec![0x18], fr_frame(102, b"five!")];
    let replayed = Replay::new(&frame_relay()).input("ce", &Capture::of(link::FRAME_RELAY, &frames)).run();
    assert_eq!(
        replayed.outcome.stdout,
        "4 frames read: 2 encapsulated, 0 decapsulated, 0 control, 2 dropped (1 malformed, \
         1 unknown_circuit)\n"
    );
    let metrics = replayed.metrics();
    assert_eq!((metrics.forwarded("encap"), metrics.sum("pwfwd_pw_bytes_total", &[])), (2, 9));
    assert_eq!((metrics.drops("malformed"), metrics.drops("unknown_circuit")), (1, 1));
    assert_eq!(metrics.values("pwfwd_pw_up", &[]), [1.0]);
}

#[test]
fn an_lmi_enquiry_is_answered_and_nothing_goes_to_the_core() {
    let full_status_enquiry = vec![0, 1, 3, 8, 0, 0x75, 0x95, 1, 1, 0, 3, 2, 7, 0];
    let config = replay_config("link: frame-relay", "type: fr-dlci, dlci: 102, bfd: { interval: 10ms }");
    let enquiries = Capture::of(link::FRAME_RELAY, &[full_status_enquiry]);
    let replayed = Replay::new(&config).input("ce", &enquiries).output("ce").output("core").run();
    let fields = ["q933.message_type", "q933.link_verification.rxseq", "q933.dlci"];
    assert_eq!(tshark(&replayed.output("ce"), &[], &fields), ["0x7d|7|102"]);
    assert_eq!(replayed.output("ce").frames[0].data.last().unwrap() & 2, 2, "the PVC is active");
    assert_eq!(replayed.output("core").frames, []);
    assert_eq!(replayed.metrics().sum("pwfwd_port_control_total", &[("port", "ce")]), 1);
}

#[test]
fn an_unresolved_next_hop_drops_and_sends_no_arp() {
    let config = frame_relay()
        .replace("next_hop_mac: \"02:00:00:00:00:01\"", "next_hop: 192.0.2.2")
        .replace("name: core,", "name: core, address: 192.0.2.1/24,");
    let replayed = Replay::new(&config).input("ce", &at(&[(0, 1), (5000, 2)])).output("core").run();
    assert_eq!(replayed.output("core").frames, []);
    assert_eq!(replayed.metrics().drops("no_next_hop"), 2);
}

#[test]
fn a_part_filled_atm_packet_leaves_at_its_timeout() {
    let config = replay_config("link: atm", "type: atm-cell, max_cells: 3, cell_timeout: 20ms");
    let cells = [0, 1, 100].map(|ms| (Duration::from_millis(ms), atm_cell(1, 100, 0, &[0; 48])));
    let core = Replay::through(&config, "ce", &Capture::timed(link::ATM, cells), "core");
    assert_eq!(milliseconds(&core), [20, 120]);
    assert_eq!(core.data().iter().map(Vec::len).collect::<Vec<_>>(), [26 + 104, 26 + 52]);
}

#[test]
fn a_shaper_empties_at_its_rate_after_the_last_input() {
    let config = replay_config("link: hdlc, shape: { rate: 80k, queue: 1s }", "type: hdlc");
    let burst = Capture::timed(link::HDLC, vec![(Duration::ZERO, vec![0; 1000]); 4]);
    let shaped = Replay::through(&config, "core", &Replay::through(&config, "ce", &burst, "core"), "ce");
    // Each frame takes 100 ms, and a little more for its flag and FCS.
    assert_eq!(milliseconds(&shaped).iter().map(|ms| ms / 10).collect::<Vec<_>>(), [0, 10, 20, 30]);
}

#[test]
fn a_via_circuit_enters_and_leaves_by_its_carrier_and_other_devices_are_ignored() {
    let via = r#"udp: { via: access, local: "192.0.2.1:5000", remote: "192.0.2.2:5001",
        remote_mac: "02:00:00:00:00:09" }"#;
    let config = replay_config(&format!("link: frame-relay, {via}"), "type: fr-dlci, dlci: 102")
        .replace("ports:", "ports:\n  - { name: access, interface: nonesuch0, mtu: 1700 }");
    let core = Replay::through(&frame_relay(), "ce", &at(&[(0, 0xaa)]), "core");
    let fields = ["eth.dst", "ip.dst", "udp.dstport", "udp.payload"];
    assert_eq!(
        tshark(&Replay::through(&config, "core", &core, "access"), &[], &fields),
        ["02:00:00:00:00:09|192.0.2.2|5001|1861aa"]
    );
    Replay::new(&config).input("core", &core).output("ce").attempt().outcome.expect(2, &["\"access\""]);
}
