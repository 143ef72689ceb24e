//! Tests the control socket, and `pwfwd show`.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::{MetadataExt, chown};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::Command;

use nix::sys::signal::Signal;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{DEADLINE, Daemon, Lab, Namespace, PWFWD, Pair, Pe, Side, fr_frame, run, wait_until};

const ODD_NAME: &str = "東京\u{1b}[2J\n\u{9b}";

/// Starts a PE with no PE at the other end of its core. Only `acme-102` to `acme-104` are up.
fn lone_pe(lab: &Lab) -> (Pe, [Side; 2]) {
    let sides = Side::both(lab, 9000);
    let config = format!(
        r#"
ports:
  - {{ name: core, interface: core0, mtu: 9000 }}
  - {{ name: ce, link: frame-relay, {} }}
  - {{ name: line, link: hdlc, serial: {{ listen: "127.0.0.1:10003" }} }}
tunnels:
  - {{ name: far, port: core, next_hop_mac: "02:00:00:00:00:02", labels: [1000, 2000] }}
  - {{ name: lost, port: core, next_hop: 192.0.2.2 }}
pseudowires:
  - {{ name: acme, type: fr-dlci, port: ce, dlci: 102, count: 3, tunnel: far, in_label: 16, out_label: 26 }}
  - {{ name: "東京\e[2J\n\x9b", type: fr-dlci, port: ce, dlci: 200, tunnel: lost, in_label: 30, out_label: 30 }}
  - {{ name: leased, type: hdlc, port: line, tunnel: far, in_label: 40, out_label: 40 }}
"#,
        Pair::UDP
    );
    let pe = Pe::start(&sides[0].namespace, &config);
    pe.wait_reason("leased", "port_down");
    (pe, sides)
}

fn column(rows: &[Value], field: &str) -> Value {
    rows.iter().map(|row| row[field].clone()).collect()
}

/// Returns the lines of a `pwfwd show` table, with runs of spaces reduced to one.
fn lines(pe: &Pe, arguments: &[&str]) -> Vec<String> {
    let text = pe.ask(&[&["show"], arguments].concat()).success();
    text.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect()
}

#[track_caller]
fn assert_has_line(lines: &[String], start: &str, end: &str) {
    assert!(lines.iter().any(|line| line.starts_with(start) && line.ends_with(end)), "{lines:#?}");
}

#[test]
fn each_subject_shows_as_a_table_and_as_json() {
    let Some(lab) = Lab::new() else { return };
    let (pe, _sides) = lone_pe(&lab);
    let customer = pe.namespace.udp("127.0.0.1:10002");
    for dlci in [103, 103, 200, 999] {
        customer.send_to(&fr_frame(dlci, b"12345"), "127.0.0.1:10001").unwrap();
    }
    pe.wait_metric("pwfwd_port_drops_total", &[("reason", "unknown_circuit")], 1);
    pe.wait_metric("pwfwd_pw_packets_total", &[], 2);

    let pw = &pe.show(&["pseudowires", "acme-103"])[0];
    assert_eq!(
        (&pw["state"], &pw["circuit"]["dlci"], &pw["out_label"]),
        (&json!("up"), &json!(103), &json!(27))
    );
    assert_eq!((&pw["encap"]["packets"], &pw["encap"]["bytes"]), (&json!(2), &json!(10)));
    assert_has_line(&lines(&pe, &["pseudowires"]), "acme-103 fr-dlci ce dlci 103 far 2 0 0 up", "s");
    assert_has_line(
        &lines(&pe, &["pseudowires", "leased"]),
        "State down: the customer port's",
        "(port_down)",
    );

    assert_eq!(column(&pe.show(&["ports"]), "state"), json!(["up", "up", "down"]));
    assert_has_line(&lines(&pe, &["ports"]), "ce frame-relay customer up 4 4 0 0 1 udp", "127.0.0.1:10002");
    assert_has_line(&lines(&pe, &["ports", "ce"]), "Dropped: unknown_circuit", "1");

    assert_eq!(column(&pe.show(&["tunnels"]), "reason"), json!([null, "no_next_hop"]));
    assert_has_line(&lines(&pe, &["tunnels"]), "far mpls core - 02:00:00:00:00:02 1000,2000", "4 up");

    let pvcs = pe.show(&["lmi", "ce"])[0]["pvcs"].take();
    assert_eq!(column(pvcs.as_array().unwrap(), "active"), json!([true, true, true, false]));
    assert_has_line(&lines(&pe, &["lmi"]), "ce auto dce waiting 4 3", "0");
    assert_has_line(&lines(&pe, &["lmi", "ce"]), "104 acme-104 yes", "unknown");

    assert_eq!(column(&pe.show(&["drops", ODD_NAME]), "reason"), json!(["no_next_hop"]));
    assert_has_line(&lines(&pe, &["drops"]), "port ce rx 1 unknown_circuit No pseudowire or connection", ".");
}

#[test]
fn filters_pick_rows_and_names_stay_text() {
    let Some(lab) = Lab::new() else { return };
    let (pe, _sides) = lone_pe(&lab);
    let names = |arguments: &[&str]| column(&pe.show(arguments), "name");
    assert_eq!(names(&["pseudowires", "--down"]), json!([ODD_NAME, "leased"]));
    assert_eq!(names(&["pseudowires", "--down", "--port", "ce"]), json!([ODD_NAME]));
    assert_eq!(pe.show(&["pseudowires", "--port", "core"]).len(), 5);
    assert_eq!(names(&["ports", "--down"]), json!(["line"]));
    assert_eq!(names(&["tunnels", "--down"]), json!(["lost"]));
    assert_eq!(names(&["lmi", "--down"]), json!([]));

    let commands: [&[&str]; 4] = [
        &["show", "pseudowires"],
        &["show", "pseudowires", "--json"],
        &["show", "lmi", "ce"],
        &["restart", ODD_NAME],
    ];
    for text in commands.map(|command| pe.ask(command).success()).into_iter().chain([pe.log()]) {
        assert!(
            text.contains("東京") && !text.contains(['\u{1b}', '\u{9b}']) && !text.contains("J\n"),
            "{text:?}"
        );
    }

    pe.ask(&["show", "pseudowires", "acme103"]).expect(2, &["no pseudowire", "\"acme-103\""]);
    pe.ask(&["show", "tunnels", "--port", "cor"]).expect(2, &["no port", "\"core\""]);
    pe.ask(&["show", "lmi", "core"]).expect(2, &["runs no LMI"]);
    pe.ask(&["restart", "leasde"]).expect(2, &["\"leased\""]);
    pe.ask(&["ping", "zzz"]).expect(2, &["no pseudowire"]);
}

#[test]
fn the_socket_is_private_and_comes_and_goes_with_the_pe() {
    let Some(lab) = Lab::new() else { return };
    let (mut pe, _sides) = lone_pe(&lab);
    let path = pe.socket_path();
    assert_eq!(fs::metadata(&path).unwrap().mode() & 0o777, 0o660);
    chown(&path, Some(65534), Some(65534)).unwrap();
    let stranger = ["--bounding-set=-all", "--inh-caps=-all", PWFWD, "show", "ports", "--socket"];
    run(Command::new("setpriv").args(stranger).arg(&path)).expect(1, &["no permission", "group"]);

    pe.stop(Signal::SIGKILL);
    assert!(path.exists());
    pe.ask(&["show", "ports"]).expect(1, &["no PE is listening"]);
    pe.start_again();
    // The second PE runs in another namespace, so that the control socket is its only conflict.
    let elsewhere = lab.namespace("rival");
    run(elsewhere.command(PWFWD).args(["run", "-c"]).arg(pe.config_path()))
        .expect(1, &["another process is listening", "control_socket"]);

    let _idle_client = UnixStream::connect(&path).unwrap();
    assert_eq!(pe.show(&["ports"]).len(), 3);
    assert!(pe.stop(Signal::SIGTERM).success());
    assert!(!path.exists());
}

/// Returns a command that runs `pwfwd` with `folder` mounted over `/run`.
fn with_own_run(namespace: &Namespace, folder: &Path) -> Command {
    let mut command = namespace.command("unshare");
    command.args(["--mount", "sh", "-c", r#"mount -n --bind "$0" /run && exec "$@""#]).arg(folder).arg(PWFWD);
    command
}

#[test]
fn a_second_pe_runs_without_the_default_socket() {
    let Some(lab) = Lab::new() else { return };
    let (folder, namespaces) = (TempDir::new().unwrap(), ["first", "second"].map(|name| lab.namespace(name)));
    let _pes = [0, 1].map(|index| {
        let file = folder.path().join(format!("{index}.yaml"));
        let port = format!("{{ name: of-{index}, link: hdlc, {} }}", Pair::UDP);
        fs::write(&file, format!("dataplane: {{ hugepages: off }}\nports: [{port}]")).unwrap();
        let pe = Daemon::spawn(with_own_run(&namespaces[index], folder.path()).args(["run", "-c"]).arg(file));
        wait_until("the PE forwards", || pe.log().contains("forwarding"));
        assert_eq!(pe.log().contains("running without one"), index == 1);
        pe
    });
    assert!(folder.path().join("pwfwd/control.sock").exists());
    assert!(
        run(with_own_run(&namespaces[1], folder.path()).args(["show", "ports"])).success().contains("of-0")
    );
}

pub(crate) fn first_reply(stream: &UnixStream) -> Value {
    let mut line = String::new();
    stream.set_read_timeout(Some(DEADLINE)).unwrap();
    BufReader::new(stream).read_line(&mut line).unwrap();
    serde_json::from_str(&line).unwrap()
}

#[test]
fn the_stream_behind_top_reports_changes_and_ends_with_the_pe() {
    let Some(lab) = Lab::new() else { return };
    let (mut pe, _sides) = lone_pe(&lab);
    pe.ask(&["top"]).expect(2, &["needs a terminal"]);
    let mut stream = UnixStream::connect(pe.socket_path()).unwrap();
    stream.write_all(b"{\"watch\":{}}\n").unwrap();
    let mut rows = BufReader::new(stream).lines().map(Result::unwrap).take(200);
    assert!(rows.any(|row| row.contains(r#""changed":[7,[0,0,0,0,0],"port_down"]"#)));
    pe.namespace.udp("127.0.0.1:10002").send_to(&fr_frame(103, b"12345"), "127.0.0.1:10001").unwrap();
    let mut rows = rows.inspect(|row| assert!(!row.contains("port_down"), "told twice"));
    assert!(rows.any(|row| row.contains(r#""changed":[4,[1,5,0,0,0],null]"#)));
    assert!(pe.stop(Signal::SIGTERM).success());
}
