//! Tests the associated channel between running PEs: ping, BFD, status messages and malformed messages.

use std::fs;
use std::io::Write;
use std::os::unix::net::UnixStream;

use nix::sys::signal::Signal;

use crate::support::{
    Capture, Daemon, Lab, PWFWD, PacketSocket, Pair, Pe, Side, link, pattern, tshark, wait_until,
};

#[test]
fn ping_is_answered_with_and_without_a_control_word() {
    let Some(lab) = Lab::new() else { return };
    // Without a control word, the GAL is the last label.
    for (control_word, labels) in [(true, "1002,200"), (false, "1002,200,13")] {
        let mut pair =
            Pair::start(&lab, 1700, "link: hdlc", &format!("type: hdlc, control_word: {control_word}"));
        let core = PacketSocket::open(&pair.pes[1].namespace, "core0");
        let said = pair.pes[0].ask(&["ping", "pw", "--count", "3", "-i", "1ms", "-W", "30s"]).success();
        assert_eq!(said.matches("reply in").count(), 3, "{said}");
        assert!(said.contains("3 sent, 3 answered, 0.0% lost; round trip"), "{said}");

        let is_ping = |frame: &[u8]| frame.windows(4).any(|header| header == [0x10, 0, 0, 0x21]);
        let frames = Capture::of(link::ETHERNET, &[(); 2].map(|()| core.receive_where(is_ping)));
        let decoded = tshark(&frames, &[], &["mpls_echo.msg_type", "mpls_echo.return_code", "mpls.label"]);
        assert_eq!((&*decoded[0], &decoded[1][..4]), (&*format!("1|0|{labels}"), "2|3|"));

        pair.pes[1].stop(Signal::SIGKILL);
        let unanswered = pair.pes[0].ask(&["ping", "pw", "-c", "2", "-W", "50ms"]);
        unanswered.expect(1, &["no ping reached the far end"]);
        assert!(unanswered.stdout.ends_with("no reply\n2 sent, 0 answered, 100.0% lost\n"), "{unanswered:?}");
    }
}

#[test]
fn bfd_on_l2tpv3_carries_circuit_faults_and_notices_a_cut() {
    let Some(lab) = Lab::new() else { return };
    let (sides, core) = Side::bridged(&lab, 1700);
    let pes = sides.each_ref().map(|side| {
        let (near, far) = (side.number, 3 - side.number);
        let config = format!(
            r#"
ports:
  - {{ name: core, interface: core0, mtu: 1700 }}
  - {{ name: ce, link: hdlc, serial: {{ listen: "127.0.0.1:10001" }} }}
tunnels:
  - {{ name: far, port: core, next_hop_mac: "02:00:00:00:00:0{far}", encap: l2tpv3,
      source: 192.0.2.{near}, destination: 192.0.2.{far} }}
pseudowires:
  - {{ name: pw, type: hdlc, port: ce, tunnel: far, bfd: {{ interval: 300ms, multiplier: 10 }},
      l2tp: {{ local_session: {near}, remote_session: {far} }} }}
"#
        );
        Pe::start(&side.namespace, &config)
    });
    let wait_both = |reason| pes.iter().for_each(|pe| pe.wait_reason("pw", reason));
    let _first_line = sides[0].namespace.connect("127.0.0.1:10001").unwrap();
    pes[0].wait_reason("pw", "far_circuit_down");
    let _second_line = sides[1].namespace.connect("127.0.0.1:10001").unwrap();
    wait_both("up");
    core.ip("link set to2 nomaster");
    wait_both("bfd_timeout");
    core.ip("link set to2 master bridge0");
    wait_both("up");
    pes[0].ask(&["ping", "pw"]).expect(2, &["MPLS only"]);
}

#[test]
fn malformed_channel_messages_are_counted_and_harm_nothing() {
    let Some(lab) = Lab::new() else { return };
    let pair = Pair::start(&lab, 1700, "link: hdlc", "type: hdlc");
    let (pe, core) = (&pair.pes[1], PacketSocket::open(&pair.pes[0].namespace, "core0"));
    // The packets go to the second PE, under label 200.
    let header = [2, 0, 0, 0, 0, 2, 2, 0, 0, 0, 0, 1, 0x88, 0x47, 0x00, 0x0c, 0x81, 0xff, 0x10, 0, 0];
    // They are BFD of version 7, IP of version 15, a status whose TLVs overrun it, and an unknown channel.
    for channel in [0x07, 0x21, 0x27, 0x99] {
        core.send(&[&header[..], &[channel], &[0xff; 40]].concat());
    }
    pe.wait_metric("pwfwd_port_control_errors_total", &[("port", "core"), ("reason", "malformed")], 3);
    pe.wait_metric("pwfwd_port_control_errors_total", &[("reason", "not_for_us")], 1);
    assert!(pe.show(&["drops", "core"]).iter().any(|row| row["direction"] == "control" && row["count"] == 3));
    assert_eq!(pe.show(&["pseudowires"])[0]["state_changes"], 0);
    pair.carry_both_ways(&[pattern(1, 100)]);
}

/// A number of pseudowires whose updates do not all fit in a worker's mailbox.
const MANY: usize = 3000;

#[test]
fn a_fault_of_many_pseudowires_arrives_past_a_client_that_reads_nothing() {
    let Some(lab) = Lab::new() else { return };
    let sides = Side::both(&lab, 1700);
    let port = r#"link: frame-relay, address_length: 4, lmi: off, serial: { listen: "127.0.0.1:10001" }"#;
    let pseudowires = format!("type: fr-dlci, dlci: 1024, count: {MANY}");
    // The tunnel labels move to 9001 and 9002, out of the range of the pseudowires' labels.
    let config = |side: &Side| side.config(port, &pseudowires).replace("labels: [100", "labels: [900");
    let mut pes = sides.each_ref().map(|side| Pe::start(&side.namespace, &config(side)));
    let [_first_line, second_line] =
        sides.each_ref().map(|side| side.namespace.connect("127.0.0.1:10001").unwrap());
    pes.iter().for_each(Pe::wait_up);

    let mut stalled = UnixStream::connect(pes[0].socket_path()).unwrap();
    stalled.write_all(b"{\"show\":{\"subject\":\"pseudowires\"}}\n").unwrap();
    drop(second_line);
    pes[0].wait_metric("pwfwd_pw_up", &[], 0);
    let rows = pes[0].show(&["pseudowires", "--down"]);
    assert_eq!(rows.iter().filter(|row| row["reason"] == "far_circuit_down").count(), MANY);
    assert!(pes[0].stop(Signal::SIGTERM).success());
}

#[test]
fn a_log_that_nobody_reads_holds_up_nothing() {
    let Some(lab) = Lab::new() else { return };
    let namespace = lab.namespace("pe");
    let config = format!(
        r#"
ports:
  - {{ name: core, dpdk: "net_null0,no-rx=1" }}
  - {{ name: ce, link: frame-relay, address_length: 4, lmi: off, serial: {{ listen: "127.0.0.1:10001" }} }}
tunnels: [{{ name: far, port: core, next_hop_mac: "02:00:00:00:00:02" }}]
pseudowires: [{{ name: pw, type: fr-dlci, port: ce, dlci: 1024, count: {MANY}, mtu: 1400,
    tunnel: far, in_label: 16, out_label: 16 }}]
"#
    );
    let mut pe = Pe::start(&namespace, &config);
    pe.stop(Signal::SIGTERM);
    // The PE's log lines about the pseudowires are more than a pipe holds.
    let pipe = pe.folder().join("log");
    nix::unistd::mkfifo(&pipe, nix::sys::stat::Mode::S_IRWXU).unwrap();
    let _never_read = fs::File::options().read(true).write(true).open(&pipe).unwrap();
    let mut command = namespace.command("sh");
    command.args(["-c", r#"exec "$0" run -c "$1" 2> "$2""#, PWFWD]).arg(pe.config_path()).arg(pipe);
    pe.daemon = Daemon::spawn(&mut command);
    pe.wait_ready();
    let _line = namespace.connect("127.0.0.1:10001").unwrap();
    wait_until("all are up", || pe.show(&["pseudowires", "--down"]).is_empty());
    assert!(pe.stop(Signal::SIGTERM).success());
}
