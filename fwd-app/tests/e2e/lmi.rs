//! Tests LMI against a Cisco router's recorded enquiries, against Osmocom, and with malformed and flooding
//! input.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use serde_json::{Value, json};

use crate::support::{
    Capture, Customer, Lab, Osmocom, Pair, Replay, Side, ansi_enquiry, capture, fr_frame, tshark, wait_until,
};

#[test]
fn a_routers_enquiries_get_the_answers_that_its_switch_gave() {
    let Some(path) = capture("fr-ospf-with-lmi.pcap") else { return };
    let recorded = Capture::read(&path);
    let is_status = |frame: &[u8]| frame.starts_with(&[0, 1, 3, 8, 0, 0x7d]);
    let mut from_router = recorded.clone();
    from_router.frames.retain(|frame| !is_status(&frame.data));
    let config = r#"
ports: [{ name: core, mtu: 1700 }, { name: ce, link: frame-relay }]
tunnels: [{ name: far, port: core, next_hop_mac: "02:00:00:00:00:02" }]
pseudowires: [{ name: pw, type: fr-dlci, port: ce, dlci: 102, count: 3, tunnel: far, in_label: 16,
    out_label: 16 }]
"#;
    let answers = Replay::new(config).input("ce", &from_router).output("ce").run().output("ce");

    let sequence = ["q933.link_verification.txseq", "q933.link_verification.rxseq"];
    let fields = [&["q933.report_type", "q933.dlci", "q933.status", "_ws.malformed"][..], &sequence].concat();
    let theirs = tshark(&recorded, &["-Y", "q933.message_type == 0x7d"], &fields);
    let ours = tshark(&answers, &[], &fields);
    assert_eq!(theirs.len(), 28);
    assert_eq!(ours[1..], theirs[1..]);
    // To us the PVCs are new as well as active.
    assert_eq!(ours[0], theirs[0].replace("1,1,1", "5,5,5"));
}

/// Starts two PEs with DLCI 102 on the port `ce`, whose `lmi` section has these keys.
fn pe_with(lab: &Lab, lmi: &str) -> Pair {
    Pair::start(lab, 1700, &format!("link: frame-relay, lmi: {{ {lmi} }}"), "type: fr-dlci, dlci: 102")
}

#[test]
fn osmocom_as_the_user_comes_up() {
    let Some(lab) = Lab::new() else { return };
    let Pair { pes: [pe, _far], customers: [line, _] } = pe_with(&lab, "role: dce");
    let Some(mut osmocom) = Osmocom::start("user", 102) else { return };
    (0..300).for_each(|_| osmocom.poll_for_a_second(&line));
    assert_eq!(osmocom.state, (true, true));
    let lmi = &pe.show(&["lmi"])[0];
    assert_eq!((&lmi["state"], &lmi["type"]), (&json!("up"), &json!("q933a")));
    assert_eq!((&lmi["statuses_sent"], &lmi["errors"]["sequence_errors"]), (&json!(30), &json!(0)));
    pe.wait_metric("pwfwd_lmi_messages_total", &[("direction", "rx"), ("message", "enquiry")], 30);
}

#[test]
fn osmocom_as_the_network_comes_up() {
    let Some(lab) = Lab::new() else { return };
    let Pair { pes: [pe, _far], customers: [line, _] } = pe_with(&lab, "role: dte, t391: 1s, n391: 2");
    let Some(mut osmocom) = Osmocom::start("network", 102) else { return };
    wait_until("the link and the PVC are up at both ends", || {
        osmocom.answer(&line);
        let is_up = |lmi: &Value| lmi["state"] == "up" && lmi["pvcs"][0]["neighbour"] == "active";
        osmocom.state == (true, true) && is_up(&pe.show(&["lmi"])[0])
    });
    assert_eq!(pe.show(&["lmi"])[0]["type"], "q933a");
}

#[test]
fn malformed_lmi_is_counted_and_not_answered() {
    let Some(lab) = Lab::new() else { return };
    let Pair { pes: [pe, _far], customers: [line, _] } = pe_with(&lab, "");
    let enquiry = ansi_enquiry(1, 0);
    let cut: Vec<_> = (3..enquiry.len()).map(|len| &enquiry[..len]).collect();
    cut.iter().for_each(|frame| line.send(frame));
    line.send(&ansi_enquiry(77, 0));
    assert_eq!(line.receive()[12..14], [1, 77], "the first answer is to the whole enquiry");
    pe.wait_metric("pwfwd_port_control_errors_total", &[("reason", "malformed")], cut.len() as u64);
    assert_eq!(pe.show(&["lmi"])[0]["errors"]["malformed"], cut.len());
}

#[test]
fn a_flood_on_one_port_starves_no_other() {
    let Some(lab) = Lab::new() else { return };
    let sides = Side::both(&lab, 1700);
    let noisy_port = r#"
  - { name: noisy, link: frame-relay, udp: { local: "127.0.0.1:10003", remote: "127.0.0.1:10004" } }
tunnels:"#;
    let Pair { pes: [pe, _far], customers: [quiet, _] } = Pair::with(&sides, |side| {
        let pseudowire = "type: fr-dlci, dlci: 102, bfd: { interval: 300ms, multiplier: 10 }";
        side.config(&format!("link: frame-relay, {}", Pair::UDP), pseudowire)
            .replace("\ntunnels:", noisy_port)
    });
    let noisy = Customer::new(&pe.namespace, "127.0.0.1:10004", "127.0.0.1:10003");
    let limited =
        || pe.metrics().sum("pwfwd_port_drops_total", &[("port", "noisy"), ("reason", "rate_limited")]);
    let _flood = Flood::start(noisy);

    let mut received = 0;
    for sent in 1..=20 {
        let before = limited();
        wait_until("the flood goes on", || limited() > before + 500);
        quiet.send(&ansi_enquiry(sent, received));
        let answer = quiet.receive();
        assert_eq!(answer[13], sent);
        received = answer[12];
    }
    quiet.send(&fr_frame(102, b"data"));
    pe.wait_metric("pwfwd_pw_packets_total", &[], 1);
    assert_eq!(pe.metrics().sum("pwfwd_pw_bfd_failures_total", &[]), 0);
    assert_eq!(json!(pe.show(&["drops", "ce"])), json!([]));
}

/// Sends enquiries as fast as possible until it is dropped.
struct Flood(Arc<AtomicBool>);

impl Flood {
    fn start(customer: Customer) -> Self {
        let has_ended = Arc::new(AtomicBool::new(false));
        let flood = Self(has_ended.clone());
        thread::spawn(
            move || while !has_ended.load(Relaxed) && customer.0.send(&ansi_enquiry(1, 0)).is_ok() {},
        );
        flood
    }
}

impl Drop for Flood {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}
