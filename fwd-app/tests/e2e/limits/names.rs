//! Tests that a name with control characters is escaped wherever it is shown.

use std::fs;
use std::process::Command;

use serde_json::json;

use super::page::stated;
use crate::support::{Lab, PWFWD, Pe, Top, pwfwd, run, wait_until};

/// This name has quotes, a backslash, a forged line, a window title, a C1 escape, a bell, and marks that
/// reorder text.
const HOSTILE: &str = "東京\"'\\\r\nforged 1\u{1b}]0;x\u{7}\u{9b}2J\u{202e}\u{2066}\u{2028}$(x)%s{}";

/// Returns a hostile name of the greatest length that is allowed.
fn name(kind: &str) -> String {
    let name = format!("{HOSTILE}{kind}");
    name.clone() + &"-".repeat(stated("Name") - name.len())
}

fn in_yaml(text: &str) -> String {
    format!("\"{}\"", String::from_iter(text.chars().map(|c| format!("\\U{:08x}", u32::from(c)))))
        .replace("\\U0000002d", "-")
}

fn config(dlci: u32) -> String {
    let [core, port, line, tunnel, pw] =
        ["core", "port", "line", "tunnel", "pw"].map(|kind| in_yaml(&name(kind)));
    format!(
        r#"
ports:
  - {{ name: {core}, mtu: 9000, udp: {{ local: "127.0.0.1:1", remote: "127.0.0.1:2" }} }}
  - {{ name: {port}, link: frame-relay, udp: {{ local: "127.0.0.1:3", remote: "127.0.0.1:4" }} }}
  - {{ name: {line}, link: hdlc, serial: {{ connect: "127.0.0.1:5" }} }}
tunnels: [{{ name: {tunnel}, port: {core}, next_hop_mac: "02:00:00:00:00:02" }}]
pseudowires: [{{ name: {pw}, type: fr-dlci, port: {port}, dlci: {dlci}, tunnel: {tunnel},
    in_label: 16, out_label: 16 }}]"#
    )
}

/// Checks that `shown` has the name, and that no part of it could control a terminal or pass for a line of
/// its own.
#[track_caller]
fn assert_text(shown: &str) {
    let steers = ['\r', '\u{1b}', '\u{7}', '\u{9b}', '\u{202e}', '\u{2066}', '\u{2028}'];
    assert!(shown.contains("東京") && !shown.contains(steers) && !shown.contains("\nforged"), "{shown:?}");
}

#[test]
fn a_name_is_escaped_in_every_command_the_log_and_the_metrics() {
    let Some(lab) = Lab::new() else { return };
    let pe = Pe::start(&lab.quiet_namespace("pe"), &config(102));
    let [port, tunnel, pw] = ["port", "tunnel", "pw"].map(name);
    pe.namespace.udp("127.0.0.1:4").send_to(&[0], "127.0.0.1:3").unwrap();
    pe.wait_metric("pwfwd_port_drops_total", &[("port", &port)], 1);
    pe.wait_metric("pwfwd_pw_info", &[("pw", &pw), ("port", &port), ("tunnel", &tunnel)], 1);
    assert!(!pe.metrics().text.contains("\nforged"));
    assert_eq!(pe.show(&["pseudowires"])[0]["name"], json!(pw));

    let said = |arguments: &[&str]| {
        let outcome = pe.ask(arguments);
        assert_text(&(outcome.stdout + &outcome.stderr));
    };
    for (subject, name) in
        [("pseudowires", &pw), ("ports", &port), ("tunnels", &tunnel), ("lmi", &port), ("drops", &port)]
    {
        said(&["show", subject]);
        said(&["show", subject, name]);
        said(&["show", subject, "--json"]);
        said(&["show", subject, HOSTILE]);
    }
    said(&["restart", &pw]);
    said(&["ping", &pw, "-c", "1", "-W", "1ms"]);
    said(&["capture", &pw, "--seconds", "1", "-w", pe.folder().join("out").to_str().unwrap()]);
    for changed in [
        config(103),
        config(0),
        config(103).replace(":3\"", ":1\""),
        config(103).replace("mtu: 9000", "mtu: 9000, address: 192.0.2.1/24"),
    ] {
        pe.rewrite_config(&changed);
        said(&["reload"]);
    }
    wait_until("the log has the refusals", || pe.log().matches("reload refused").count() == 3);
    assert_text(&pe.log());
}

#[test]
fn a_name_is_escaped_in_top() {
    let Some(lab) = Lab::new() else { return };
    let pe = Pe::start(&lab.quiet_namespace("pe"), &config(102));
    let output = Top::start(&pe).wait_for_text(r"\u{202e}");
    assert!(!output.contains(['\u{7}', '\u{9b}', '\u{202e}']));
}

#[test]
fn a_name_is_escaped_in_errors_about_files() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(HOSTILE);
    let (file, name) = (path.to_str().unwrap(), in_yaml(HOSTILE));
    assert_text(&pwfwd(&["check", "-c", file]).stderr);
    for text in [
        config(102),
        config(0),
        format!("{name}: 1"),
        format!("{name}: !tag 1"),
        "ldp: {router_id: 192.0.2.1, neighbors: [{address: 192.0.2.2, password_file: a\u{202e}}]}".into(),
    ] {
        fs::write(file, text).unwrap();
        let outcome = pwfwd(&["check", "-c", file]);
        assert_text(&(outcome.stdout + &outcome.stderr));
    }
    fs::write(file, config(102)).unwrap();
    for input in [format!("{HOSTILE}=in"), format!("{}={file}", self::name("port"))] {
        assert_text(&run(Command::new(PWFWD).args(["replay", "-c", file, "--in", &input])).stderr);
    }
}
