//! Tests what an operator does with connections on a running PE: `show`, the metrics, `capture`, `top` and
//! `reload`.

use std::process::Stdio;

use serde_json::json;

use crate::capture;
use crate::support::{Customer, Lab, Pe, Top, fr_frame, pattern, repeat_during, run};

/// A connection that is always down, because nothing connects to the serial port `line`.
const BROKEN: &str = "{ name: broken, a: { port: ce0, dlci: 500 }, b: { port: line, dlci: 500 } }";

/// Returns a configuration with these connections, followed by `steady`, which joins DLCI 102 of `ce0` to
/// DLCI 201 of `ce1`.
fn config(connections: &[&str]) -> String {
    let connections: String = connections.iter().map(|entry| format!("  - {entry}\n")).collect();
    format!(
        r#"
ports:
  - {{ name: ce0, link: frame-relay, udp: {{ local: "127.0.0.1:10001", remote: "127.0.0.1:10002" }} }}
  - {{ name: ce1, link: frame-relay, udp: {{ local: "127.0.0.1:10003", remote: "127.0.0.1:10004" }} }}
  - {{ name: line, link: frame-relay, serial: {{ listen: "127.0.0.1:4001" }} }}
connections:
{connections}  - {{ name: steady, mtu: 1500, a: {{ port: ce0, dlci: 102 }}, b: {{ port: ce1, dlci: 201 }} }}"#
    )
}

struct Testbed {
    pe: Pe,
    /// The customers on `ce0` and `ce1`, which speak no LMI.
    customers: [Customer; 2],
}

impl Testbed {
    fn start(lab: &Lab, connections: &[&str]) -> Self {
        let namespace = lab.namespace("pe");
        let customers = [("127.0.0.1:10002", "127.0.0.1:10001"), ("127.0.0.1:10004", "127.0.0.1:10003")]
            .map(|(local, pe)| Customer::new(&namespace, local, pe));
        let pe = Pe::start(&namespace, &config(connections));
        pe.wait_connection("steady", "up");
        Self { pe, customers }
    }

    /// Checks that `count` frames with 100 octets of payload cross in order from this customer to the other.
    /// `dlcis` are those at `ce0` and at `ce1`.
    #[track_caller]
    fn carry(&self, from: usize, dlcis: [u16; 2], count: u32) {
        let payloads = || (0..count).map(|seed| pattern(seed, 100));
        payloads().for_each(|payload| self.customers[from].send(&fr_frame(dlcis[from], &payload)));
        for payload in payloads() {
            assert_eq!(self.customers[1 - from].receive(), fr_frame(dlcis[1 - from], &payload));
        }
    }

    /// Reloads with these connections beside `steady`, and returns what the command prints.
    #[track_caller]
    fn reload(&self, connections: &[&str]) -> String {
        self.pe.rewrite_config(&config(connections));
        self.pe.ask(&["reload"]).success()
    }
}

#[test]
fn show_and_the_metrics_give_each_connections_state_and_count_each_direction() {
    let Some(lab) = Lab::new() else { return };
    let testbed = Testbed::start(&lab, &[BROKEN]);
    let pe = &testbed.pe;
    testbed.carry(0, [102, 201], 3);
    testbed.carry(1, [102, 201], 5);
    testbed.customers[1].send(&fr_frame(201, &pattern(0, 1501)));

    for (direction, packets, drops) in [("a_to_b", 3, 0), ("b_to_a", 5, 1)] {
        let labels = [("connection", "steady"), ("direction", direction)];
        pe.wait_metric("pwfwd_connection_packets_total", &labels, packets);
        pe.wait_metric("pwfwd_connection_bytes_total", &labels, 100 * packets);
        pe.wait_metric("pwfwd_connection_drops_total", &labels, drops);
        let shown = pe.show(&["connections", "steady"])[0][direction].take();
        assert_eq!(
            json!([shown["open"], shown["packets"], shown["bytes"]]),
            json!([true, packets, 100 * packets])
        );
        assert_eq!(shown["drops"], if drops == 0 { json!({}) } else { json!({ "mtu": drops }) });
    }
    let metrics = pe.metrics();
    let up = ["broken", "steady"].map(|name| metrics.values("pwfwd_connection_up", &[("connection", name)]));
    assert_eq!(up, [[0.0], [1.0]]);
    assert!(
        !metrics.text.contains("\npwfwd_pw_") && pe.show(&["pseudowires"]).is_empty(),
        "{}",
        metrics.text
    );

    let rows = pe.show(&["connections"]);
    let states: Vec<_> = rows.iter().map(|row| json!([row["name"], row["state"], row["reason"]])).collect();
    assert_eq!(states, [json!(["broken", "down", "port_down"]), json!(["steady", "up", null])]);
    assert!(rows[1]["reason_text"].is_null());
    assert_eq!(
        Vec::from_iter(pe.show(&["connections", "--down"]).iter().map(|row| &row["name"])),
        ["broken"]
    );

    let table = pe.ask(&["show", "connections"]).success();
    for (name, state) in [("broken", "down"), ("steady", "up")] {
        let is_its_row =
            |line: &str| line.starts_with(name) && line.split(' ').any(|word| word.starts_with(state));
        assert!(table.lines().any(is_its_row), "{table}");
    }
    let details = pe.ask(&["show", "connections", "broken"]).success();
    assert!(details.contains(rows[0]["reason_text"].as_str().unwrap()), "{details}");
    pe.ask(&["show", "connections", "stedy"]).expect(2, &["did you mean \"steady\""]);

    let drops = pe.show(&["drops", "steady"]);
    let keys = ["kind", "name", "direction", "reason", "count"];
    assert_eq!(
        Vec::from_iter(drops.iter().map(|row| json!(keys.map(|key| &row[key])))),
        [json!(["connection", "steady", "b_to_a", "mtu", 1])]
    );
}

#[test]
fn tshark_reads_both_ends_of_a_captured_connection_and_none_of_its_neighbour() {
    let Some(lab) = Lab::new() else { return };
    let neighbour = "{ name: other, a: { port: ce0, dlci: 103 }, b: { port: ce1, dlci: 301 } }";
    let testbed = Testbed::start(&lab, &[neighbour]);
    let file = testbed.pe.folder().join("steady.pcapng");
    let arguments = ["steady", "--count", "5", "-w", file.to_str().unwrap()];
    let mut capture = capture::start(&testbed.pe, &arguments, Stdio::null());
    testbed.carry(0, [103, 301], 1);
    testbed.carry(0, [102, 201], 1);
    testbed.carry(1, [102, 201], 1);
    testbed.customers[1].send(&fr_frame(201, &pattern(0, 1501)));
    assert!(capture.wait().success());

    let fields =
        ["frame.interface_id", "frame.packet_flags_direction", "fr.dlci", "frame.len", "frame.comment"];
    let decoded = run(&mut capture::tshark(&file, &fields)).success().replace("0x0000000", "");
    // Interface 0 is end `a`. Direction 1 is inbound, and 2 is outbound.
    let expected =
        ["0|1|102|102|", "1|2|201|102|", "1|1|201|102|", "0|2|102|102|", "1|1|201|1503|dropped: mtu"];
    assert_eq!(Vec::from_iter(decoded.lines().flat_map(|line| line.split('.').next())), expected);
}

#[test]
fn top_lists_the_connections_and_why_one_is_down() {
    let Some(lab) = Lab::new() else { return };
    let testbed = Testbed::start(&lab, &[BROKEN]);
    let top = Top::start(&testbed.pe);
    for word in ["steady", "broken", "port_down"] {
        top.wait_for_text(word);
    }
}

#[test]
fn a_reload_adds_changes_and_removes_a_connection() {
    let Some(lab) = Lab::new() else { return };
    let testbed = Testbed::start(&lab, &[]);
    let pe = &testbed.pe;
    let extra = |dlci: u16| {
        format!("{{ name: extra, a: {{ port: ce0, dlci: 103 }}, b: {{ port: ce1, dlci: {dlci} }} }}")
    };
    let listed_on_ce1 = || {
        let pvcs = pe.show(&["lmi", "ce1"])[0]["pvcs"].take();
        Vec::from_iter(pvcs.as_array().unwrap().iter().map(|pvc| pvc["dlci"].as_u64().unwrap()))
    };
    let wait_unknown =
        |frames| pe.wait_metric("pwfwd_port_drops_total", &[("reason", "unknown_circuit")], frames);

    assert_eq!(
        testbed.reload(&[&extra(301)]),
        "add connection \"extra\"\n1 change in force, 0 with a disturbance\n"
    );
    (0..2).for_each(|from| testbed.carry(from, [103, 301], 4));
    assert_eq!(listed_on_ce1(), [201, 301]);

    let changed = testbed.reload(&[&extra(302)]);
    assert!(changed.starts_with("change connection \"extra\""), "{changed}");
    testbed.customers[1].send(&fr_frame(301, b"old"));
    wait_unknown(1);
    (0..2).for_each(|from| testbed.carry(from, [103, 302], 4));
    pe.wait_metric("pwfwd_connection_packets_total", &[("connection", "extra")], 16);
    assert_eq!(listed_on_ce1(), [201, 302]);

    assert!(testbed.reload(&[]).starts_with("remove connection \"extra\": it is up"));
    testbed.customers[0].send(&fr_frame(103, b"old"));
    testbed.customers[1].send(&fr_frame(302, b"old"));
    wait_unknown(3);
    assert_eq!((pe.show(&["connections"]).len(), listed_on_ce1()), (1, vec![201]));
    assert_eq!(pe.metrics().values("pwfwd_connection_up", &[]), [1.0]);
}

#[test]
fn a_connection_loses_nothing_while_reloads_add_change_and_remove_others() {
    const RELOADS: usize = 40;
    let Some(lab) = Lab::new() else { return };
    let testbed = Testbed::start(&lab, &[]);
    let files: [&[_]; 4] = [
        &["{ name: x, count: 50, a: { port: ce0, dlci: 300 }, b: { port: ce1, dlci: 400 } }", BROKEN],
        &["{ name: x, count: 30, a: { port: ce0, dlci: 310 }, b: { port: ce0, dlci: 400 } }"],
        &["{ name: x-310, a: { port: ce0, dlci: 310, police: { cir: 1M, bc: 1M } },
      b: { port: ce0, dlci: 400 } }"],
        &[],
    ];
    let reload_all = || {
        for connections in files.iter().cycle().take(RELOADS) {
            assert!(testbed.reload(connections).contains("in force"));
        }
    };
    let mut sent = 0;
    repeat_during(reload_all, || {
        (0..2).for_each(|from| testbed.carry(from, [102, 201], 8));
        sent += 16;
    });

    let pe = &testbed.pe;
    assert!(sent > RELOADS as u64);
    pe.wait_metric("pwfwd_connection_packets_total", &[], sent);
    pe.wait_metric("pwfwd_reloads_total", &[("result", "applied")], RELOADS as u64);
    assert_eq!(pe.show(&["connections"]).len(), 1);
    assert_eq!(json!(pe.show(&["drops"])), json!([]));
}
