//! Tests two PEs that disagree on the format of their pseudowire: what each shows, logs and exports, and that
//! all of it ends when one of them is corrected.

use crate::support::{Capture, Lab, Pair, Pe, Replay, Side, ethernet_frame, link, pattern, wait_until};

const METRIC: &str = "pwfwd_pw_format_mismatch";

/// Waits until `pe` names `mismatch` everywhere, and checks that it has logged it once.
#[track_caller]
fn assert_named(pe: &Pe, mismatch: &str) {
    pe.wait_metric(METRIC, &[("pw", "pw"), ("mismatch", mismatch)], 1);
    let row = &pe.show(&["pseudowires"])[0];
    assert_eq!((row["format_mismatch"].as_str(), row["state"].as_str()), (Some(mismatch), Some("up")));
    let text = format!("{} ({mismatch})", row["format_mismatch_text"].as_str().unwrap());
    for command in [&["show", "pseudowires"][..], &["show", "pseudowires", "pw"]] {
        let shown = pe.ask(command).success();
        assert!(shown.contains(&text), "{shown}");
    }
    wait_until("the warning", || pe.log().contains(mismatch));
    assert_eq!(pe.log().matches("format mismatch").count(), 1, "{}", pe.log());
}

#[track_caller]
fn assert_ended(pe: &Pe) {
    pe.wait_metric(METRIC, &[], 0);
    assert!(pe.show(&["pseudowires"])[0]["format_mismatch"].is_null());
    wait_until("the end in the log", || pe.log().contains("the formats no longer appear to differ"));
}

fn frames() -> Vec<Vec<u8>> {
    (0..8).map(|seed| ethernet_frame(&[], &pattern(seed, 100))).collect()
}

#[test]
fn status_messages_show_a_control_word_at_one_end_only_and_reach_no_customer() {
    let Some(lab) = Lab::new() else { return };
    // The first PE is corrected, once by losing the control word and once by gaining it.
    for has_word in [true, false] {
        let config = |side: &Side, has_word: bool| {
            side.config(Pair::UDP, &format!("type: ethernet, control_word: {has_word}"))
        };
        let sides = Side::both(&lab, 1700);
        let pair = Pair::with(&sides, |side| config(side, has_word == (side.number == 1)));
        let [with, without] = [!has_word, has_word].map(|is_second| &pair.pes[usize::from(is_second)]);
        assert_named(with, "control_word_missing");
        assert_named(without, "control_word_unexpected");
        assert!(without.metrics().drops("format_mismatch") > 0);
        assert_eq!(without.metrics().forwarded("decap"), 0);

        pair.pes[0].rewrite_config(&config(&sides[0], !has_word));
        pair.pes[0].ask(&["reload"]).success();
        for pe in &pair.pes {
            assert_ended(pe);
            pe.wait_up();
        }
        pair.carry_both_ways(&frames());
    }
}

#[test]
fn frames_show_a_sublayer_at_one_end_only() {
    let Some(lab) = Lab::new() else { return };
    for has_sublayer in [true, false] {
        let config = |side: &Side, has_sublayer: bool| {
            let (near, far, udp) = (side.number, 3 - side.number, Pair::UDP);
            format!(
                "
ports: [{{ name: core, interface: core0, mtu: 1700 }}, {{ name: ce, {udp} }}]
tunnels:
  - {{ name: far, port: core, next_hop_mac: '02:00:00:00:00:0{far}', encap: l2tpv3,
      source: 192.0.2.{near}, destination: 192.0.2.{far} }}
pseudowires:
  - {{ name: pw, type: ethernet, port: ce, tunnel: far,
      l2tp: {{ local_session: {near}, remote_session: {far}, sublayer: {has_sublayer} }} }}"
            )
        };
        let sides = Side::both(&lab, 1700);
        let pair = Pair::with(&sides, |side| config(side, has_sublayer == (side.number == 1)));
        // Each of these could be a customer's frame, so it is delivered, four octets too long or too short.
        for (from, to) in [(0, 1), (1, 0)] {
            let is_longer = has_sublayer == (from == 0);
            for frame in frames() {
                pair.customers[from].send(&frame);
                assert_eq!(pair.customers[to].receive().len(), if is_longer { 118 } else { 110 });
            }
            assert_named(&pair.pes[to], if is_longer { "sublayer_unexpected" } else { "sublayer_missing" });
        }

        pair.pes[0].rewrite_config(&config(&sides[0], !has_sublayer));
        pair.pes[0].ask(&["reload"]).success();
        pair.pes[0].wait_up();
        pair.carry_both_ways(&frames());
        pair.pes.iter().for_each(assert_ended);
    }
}

#[test]
fn a_switching_pe_names_the_segment_whose_peer_has_no_control_word() {
    let Some(lab) = Lab::new() else { return };
    let [near, far] = Side::both(&lab, 1700);
    let switching = Pe::start(
        &near.namespace,
        "
local_labels: [1001]
ports: [{ name: core, interface: core0, mtu: 1700 }]
tunnels: [{ name: t, port: core, next_hop_mac: '02:00:00:00:00:02', labels: [1002] }]
connections:
  - { name: c, type: ethernet, a: { tunnel: t, in_label: 40, out_label: 41 },
      b: { tunnel: t, in_label: 100, out_label: 200 } }",
    );
    let _terminating =
        Pe::start(&far.namespace, &far.config(Pair::UDP, "type: ethernet, control_word: false"));
    let labels = [("connection", "c"), ("end", "b"), ("mismatch", "control_word_missing")];
    switching.wait_metric("pwfwd_connection_format_mismatch", &labels, 1);
    let row = &switching.show(&["connections"])[0];
    assert_eq!(["a", "b"].map(|end| row[end]["format_mismatch"].as_str()), [None, Some(labels[2].1)]);
    for command in [&["show", "connections"][..], &["show", "connections", "c"]] {
        assert!(switching.ask(command).success().contains("(control_word_missing)"));
    }
    wait_until("the warning", || switching.log().contains("control_word_missing"));
}

#[test]
fn the_fragments_of_an_ethernet_frame_are_not_delivered_while_fragmentation_is_off() {
    let config = "
ports: [{ name: core, mac: '02:00:00:00:01:01', mtu: 9000 }, { name: ce }]
tunnels: [{ name: t, port: core, next_hop_mac: '02:00:00:00:01:02' }]
pseudowires: [{ name: pw, type: ethernet, port: ce, tunnel: t, in_label: 22, out_label: 23 }]";
    let headers = [2, 0, 0, 0, 1, 1, 2, 0, 0, 0, 1, 2, 0x88, 0x47, 0, 0x01, 0x61, 0xfe];
    let frame = ethernet_frame(&[], &[0x62; 1490]);
    let packets = [([0, 0x40, 0, 1], &frame[..1000]), ([0, 0x80, 0, 2], &frame[1000..])]
        .map(|(word, part)| [&headers[..], &word, part].concat());
    let replayed =
        Replay::new(config).input("core", &Capture::of(link::ETHERNET, &packets)).output("ce").run();
    assert!(replayed.output("ce").frames.is_empty());
    assert_eq!(replayed.metrics().drops("reassembly"), 1);
    assert_eq!(replayed.metrics().sum(METRIC, &[("mismatch", "fragments_unexpected")]), 1);
}
