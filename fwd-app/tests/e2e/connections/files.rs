//! Tests `pwfwd check` and `pwfwd replay`, which need no running PE, on files that have connections.

use crate::check::given;
use crate::support::{Capture, Replay, atm_cell, ethernet_frame, fr_frame, link, pattern};

const LOCAL_SWITCHING: &str = include_str!("../../../../conf/local-switching.yaml");

/// A valid file, to which a test appends a second connection as line 7.
const ONE_CONNECTION: &str = "ports:
  - { name: ce0, link: frame-relay, interface: nonesuch0 }
  - { name: ce1, link: frame-relay, interface: nonesuch1, address_length: 4 }
  - { name: lan, interface: nonesuch2 }
connections:
  - { name: first, a: { port: ce0, dlci: 102 }, b: { port: ce1, dlci: 201 } }
";

#[test]
fn check_accepts_a_file_without_a_core_and_counts_its_connections() {
    let more = "  - { name: more, count: 3, a: { port: ce0, dlci: 16 }, b: { port: ce0, dlci: 32 } }";
    let outcome = given("check", &format!("{ONE_CONNECTION}{more}"));
    assert_eq!(outcome.stderr, "");
    let summary = outcome.success();
    assert!(
        summary.starts_with("pe.yaml is valid: 3 ports") && summary.contains("4 connections"),
        "{summary}"
    );
}

#[test]
fn check_and_run_name_both_ends_and_the_fix_for_a_bad_connection() {
    let cases: [(&str, &[&str]); 3] = [
        (
            "a: { port: ce0, dlci: 103 }, b: { port: ce1, dlci: 201 }",
            &[
                r#"DLCI 201 of port "ce1" is already used by connections[0].b ("first") on line 6"#,
                "use another",
            ],
        ),
        (
            "a: { port: ce0, dlci: 103 }, b: { port: ce0, dlci: 103 }",
            &[r#"ends `a` and `b` are both DLCI 103 of port "ce0""#, "cannot be connected to itself"],
        ),
        (
            "a: { port: ce0, dlci: 103 }, b: { port: lan, vlan: 5 }",
            &[r#""ce0" with `link: frame-relay`"#, r#""lan" with `link: ethernet`"#, "the same `link`"],
        ),
    ];
    for (ends, words) in cases {
        for command in ["check", "run"] {
            let outcome = given(command, &format!("{ONE_CONNECTION}  - {{ name: second, {ends} }}"));
            outcome.expect(2, &["pe.yaml:7: error: connections[1].b", "pe.yaml has 1 error"]);
            outcome.expect(2, words);
        }
    }
}

#[test]
fn a_replay_switches_the_vlans_cells_and_whole_ports_of_the_example() {
    let (payload, body) = (pattern(1, 100), pattern(2, 48));
    let tagged = |tags: &[_]| ethernet_frame(tags, &payload);
    // Each row has the link, and then the port and the frame at each end.
    let rows = [
        (link::ETHERNET, ("access", tagged(&[(0x8100, 100)])), ("uplink", tagged(&[(0x8100, 200)]))),
        (
            link::ETHERNET,
            ("office", tagged(&[(0x8100, 7)])),
            ("uplink", tagged(&[(0x8100, 400), (0x8100, 7)])),
        ),
        (link::ATM, ("atm0", atm_cell(1, 32, 0b0011, &body)), ("atm1", atm_cell(2, 100, 0b0011, &body))),
        (link::ATM, ("atm0", atm_cell(5, 77, 0b0100, &body)), ("atm1", atm_cell(6, 77, 0b0100, &body))),
        (link::HDLC, ("line0", payload.clone()), ("line1", payload.clone())),
    ];
    for (link, a, b) in &rows {
        for ((from, sent), (to, expected)) in [(a, b), (b, a)] {
            let input = Capture::of(*link, std::slice::from_ref(sent));
            let output = Replay::through(LOCAL_SWITCHING, from, &input, to);
            assert_eq!((output.link, output.data()), (*link, vec![expected.clone()]), "from {from}");
        }
    }
}

#[test]
fn a_replay_polices_one_end_and_changes_the_length_of_the_address() {
    let config = ONE_CONNECTION.replace("dlci: 102 }", "dlci: 102, police: { cir: 1, bc: 1600 } }");
    let payload = pattern(1, 100);
    // DLCI 201 has these four octets (Q.922 figure 1).
    let (short, long) = (fr_frame(102, &payload), [&[0x00, 0x00, 0x06, 0x25], &payload[..]].concat());
    let replayed = Replay::new(&config)
        .input("ce0", &Capture::of(link::FRAME_RELAY, &vec![short.clone(); 5]))
        .input("ce1", &Capture::of(link::FRAME_RELAY, &vec![long.clone(); 5]))
        .output("ce0")
        .output("ce1")
        .run();
    // The burst of 1600 bits allows two frames.
    assert_eq!(replayed.output("ce1").data(), vec![long; 2]);
    assert_eq!(replayed.output("ce0").data(), vec![short; 5]);

    let metrics = replayed.metrics();
    let counts = |name, direction| metrics.sum(name, &[("connection", "first"), ("direction", direction)]);
    for (direction, packets, drops) in [("a_to_b", 2, 3), ("b_to_a", 5, 0)] {
        assert_eq!(counts("pwfwd_connection_packets_total", direction), packets);
        assert_eq!(counts("pwfwd_connection_drops_total", direction), drops);
    }
}

#[test]
fn a_replay_of_a_switching_pe_swaps_the_label_and_drops_a_packet_whose_ttl_runs_out() {
    let config = r#"
ports: [{ name: core0, mac: "02:00:00:00:00:01" }, { name: core1 }]
tunnels:
  - { name: west, port: core0, next_hop_mac: "02:00:00:00:00:02" }
  - { name: east, port: core1, next_hop_mac: "02:00:00:00:00:03", labels: [1000] }
connections:
  - { name: acme, type: hdlc, mtu: 1400, a: { tunnel: west, in_label: 22, out_label: 23 },
      b: { tunnel: east, in_label: 32, out_label: 33 } }
"#;
    // Returns a label stack entry with EXP 5 (RFC 3032 §2.1).
    let entry = |label: u32, bottom: u32, ttl: u32| (label << 12 | 5 << 9 | bottom << 8 | ttl).to_be_bytes();
    // The control word has flags, fragment bits and a sequence number, all of which must pass unchanged.
    let beneath = [&[0x0f, 0xc0, 0x12, 0x34], &pattern(1, 100)[..]].concat();
    let ethernet = [2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2, 0x88, 0x47];
    let packets = [2, 1].map(|ttl| [&ethernet[..], &entry(22, 1, ttl), &beneath].concat());
    let replayed =
        Replay::new(config).input("core0", &Capture::of(link::ETHERNET, &packets)).output("core1").run();

    let sent: Vec<_> = replayed.output("core1").data().iter().map(|packet| packet[14..].to_vec()).collect();
    assert_eq!(sent, [[&entry(1000, 0, 255)[..], &entry(33, 1, 1), &beneath].concat()]);
    let expired = [("direction", "a_to_b"), ("reason", "ttl_expired")];
    assert_eq!(replayed.metrics().sum("pwfwd_connection_drops_total", &expired), 1);
}
