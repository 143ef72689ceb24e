//! Tests how a reload keeps an operator from accidents: files that are cut short or still being written,
//! labels that pass to another customer, and the removal of what is in use.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::time::{Duration, SystemTime};

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::support::{Customer, Lab, Outcome, Pe, ansi_enquiry, repeat_during, wait_until};

const HEAD: &str = "\
local_labels: [77]
ports:
  - { name: core, udp: { local: '127.0.0.1:1', remote: '127.0.0.1:2' }, mtu: 1700 }
  - { name: ce, link: frame-relay, udp: { local: '127.0.0.1:3', remote: '127.0.0.1:4' } }
  - { name: idle, link: frame-relay, udp: { local: '127.0.0.1:5', remote: '127.0.0.1:6' } }
  - { name: line, link: hdlc, serial: { listen: '127.0.0.1:7' } }
tunnels:
  - { name: far, port: core, next_hop_mac: '02:00:00:00:00:02' }
pseudowires:
  - { name: dead, type: hdlc, port: line, tunnel: far, status: false, in_label: 16, out_label: 16 }
";
const SHOP: &str = "  - name: shop
    type: fr-dlci
    port: ce
    tunnel: far
    status: false
    dlci: 200
    count: 42
    in_label: 2000
    out_label: 2000
";
const BANK: &str = "  - name: bank
    type: fr-dlci
    port: ce
    tunnel: far
    status: false
    dlci: 102
    in_label: 1022
    out_label: 1023
";

/// A PE on which `bank` and the 42 pseudowires of `shop` are up, and `dead` is down.
struct Testbed {
    pe: Pe,
    /// The file in force, which ends with [`BANK`].
    text: String,
}

impl Testbed {
    fn start(lab: &Lab) -> Self {
        let body = format!("{HEAD}{SHOP}{BANK}");
        let pe = Pe::start(&lab.namespace("pe"), &body);
        let text = fs::read_to_string(pe.config_path()).unwrap().replace(&body, "") + &body;
        let testbed = Self { pe, text };
        assert_eq!(testbed.reload(&testbed.text, &[]).success(), "nothing to change\n");
        testbed.pe.wait_metric("pwfwd_pw_up", &[], 43);
        testbed
    }

    fn write(&self, text: impl AsRef<[u8]>) {
        fs::write(self.pe.config_path(), text).unwrap();
        self.pe.backdate_config();
    }

    fn reload(&self, text: impl AsRef<[u8]>, options: &[&str]) -> Outcome {
        self.write(text);
        self.pe.ask(&[&["reload"], options].concat())
    }

    /// Sends a `reload` request on the control socket, and returns the lines of the answer.
    fn request(&self, options: Value) -> Vec<Value> {
        let mut stream = UnixStream::connect(self.pe.socket_path()).unwrap();
        writeln!(stream, "{}", json!({ "reload": options })).unwrap();
        BufReader::new(stream).lines().map(|line| serde_json::from_str(&line.unwrap()).unwrap()).collect()
    }

    fn label_of_bank(&self) -> Value {
        self.pe.show(&["pseudowires", "bank"])[0]["out_label"].take()
    }
}

#[test]
fn a_file_that_is_cut_inside_a_label_is_refused_unless_forced() {
    let Some(lab) = Lab::new() else { return };
    let mut testbed = Testbed::start(&lab);
    let cut = testbed.text.strip_suffix("3\n").unwrap().to_owned();
    for options in [&[][..], &["--dry-run"]] {
        let words = ["looks cut short", "last line end", "pseudowire \"bank\" (labels)", "--force"];
        testbed.reload(&cut, options).expect(2, &words);
    }
    testbed.pe.daemon.signal(Signal::SIGHUP);
    wait_until("SIGHUP is refused too", || testbed.pe.log().matches("looks cut short").count() == 2);
    assert!(testbed.request(json!({ "dry_run": true, "force": true })).ends_with(&[json!({ "done": {} })]));
    assert_eq!(testbed.label_of_bank(), 1023);

    testbed.reload(&cut, &["--force"]).success();
    assert_eq!(testbed.label_of_bank(), 102);
}

#[test]
fn a_cut_at_any_octet_is_refused_unless_it_leaves_whole_lines_or_changes_nothing() {
    let Some(lab) = Lab::new() else { return };
    let testbed = Testbed::start(&lab);
    let text = &testbed.text;
    let mut accepted = Vec::new();
    for len in 0..text.len() {
        testbed.write(&text[..len]);
        if testbed.request(json!({ "dry_run": true })).last().unwrap().get("done").is_some() {
            accepted.push(len);
        }
    }
    assert_eq!(accepted.pop(), Some(text.len() - 1));
    assert!(accepted.contains(&(text.len() - BANK.len())));
    for len in accepted {
        assert!(text[..len].ends_with('\n'), "{}", &text[..len]);
    }
}

#[test]
fn a_cut_is_noticed_with_any_line_end_and_in_utf_16() {
    let Some(lab) = Lab::new() else { return };
    let testbed = Testbed::start(&lab);
    let forms: [fn(&str) -> Vec<u8>; 4] = [
        |text| text.replace('\n', "\r\n").into(),
        |text| text.replace('\n', "\r").into(),
        |text| text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
    ];
    for form in forms {
        let whole = testbed.reload(form(&testbed.text), &[]);
        assert_eq!((whole.status, &*whole.stderr), (Some(0), ""));
        testbed.reload(form(testbed.text.strip_suffix("3\n").unwrap()), &[]).expect(2, &["looks cut short"]);
    }
}

#[test]
fn a_whole_file_without_a_last_line_end_loads() {
    let Some(lab) = Lab::new() else { return };
    let mut testbed = Testbed::start(&lab);
    let added = BANK.replace("bank", "new").replace("102", "103");
    let text = format!("{}    police: {{ cir: 1M, bc: 1M }}\n{}", testbed.text, added.trim_end());
    testbed.reload(&text, &[]).expect(0, &["warning: the file has lost its last line end"]);
    // The file in force has none either, so nothing is lost.
    testbed.reload(text.replace("1023", "1024"), &[]).success();
    assert_eq!(testbed.label_of_bank(), 1024);

    testbed.pe.stop(Signal::SIGTERM);
    testbed.pe.start_again();
    testbed.reload(testbed.text.trim_end(), &[]).success();
    assert_eq!(testbed.label_of_bank(), 1023);
}

#[test]
fn a_file_that_is_still_being_written_is_refused_unless_forced() {
    let Some(lab) = Lab::new() else { return };
    let testbed = Testbed::start(&lab);
    testbed.write(&testbed.text);
    let mut file = File::options().append(true).open(testbed.pe.config_path()).unwrap();
    let work = || {
        // A busy machine may hold up the writer for so long that the file seems complete.
        for options in [&["reload"][..], &["reload", "--dry-run"]] {
            wait_until("the reload is refused", || {
                let outcome = testbed.pe.ask(options);
                outcome.status == Some(2) && outcome.stderr.contains("is still changing")
            });
        }
        testbed.pe.ask(&["reload", "--force"]).success();
    };
    repeat_during(work, || {
        file.write_all(b"\n").unwrap();
        std::thread::sleep(Duration::from_millis(20));
    });
    // A time in the future does not keep a finished file from loading.
    file.set_modified(SystemTime::now() + Duration::from_secs(86_400)).unwrap();
    testbed.pe.ask(&["reload"]).success();
}

#[test]
fn a_label_that_passes_to_another_customer_is_named() {
    let Some(lab) = Lab::new() else { return };
    let testbed = Testbed::start(&lab);
    let swapped =
        testbed.text.replace("in_label: 16", "in_label: x").replace("in_label: 1022", "in_label: 16");
    let swapped = swapped.replace("in_label: x", "in_label: 1022");
    let expected = "\
change pseudowire \"dead\" (labels): it stops and starts afresh
  in_label 1022 passes from pseudowire \"bank\" to pseudowire \"dead\"
change pseudowire \"bank\" (labels): it stops and starts afresh
  in_label 16 passes from pseudowire \"dead\" to pseudowire \"bank\"
2 changes would be made, 2 with a disturbance
";
    assert_eq!(testbed.reload(&swapped, &["--dry-run"]).success(), expected);
    assert_eq!(
        testbed.request(json!({}))[1]["row"]["change"]["transfers"],
        json!([{ "key": "in_label", "what": "in_label 16", "from_kind": "pseudowire", "from": "dead" }])
    );
    wait_until("it is logged", || testbed.pe.log().contains("in_label 16 passes from pseudowire \"dead\""));
}

#[test]
fn removing_or_renaming_what_is_in_use_is_a_disturbance() {
    let Some(lab) = Lab::new() else { return };
    let testbed = Testbed::start(&lab);
    let text = &testbed.text;
    let changes = |text: String| testbed.reload(text, &["--dry-run"]).success();
    let without =
        |word: &str| -> String { text.split_inclusive('\n').filter(|it| !it.contains(word)).collect() };

    let removed = changes(text.replace(SHOP, "").replace(BANK, ""));
    assert!(removed.ends_with("43 changes would be made, 43 with a disturbance\n"), "{removed}");
    assert_eq!(
        changes(text.replace("bank", "vault")),
        "remove pseudowire \"bank\": it is up, and stops\nadd pseudowire \"vault\"\n\
         2 changes would be made, 1 with a disturbance\n"
    );
    let cases = [
        (without("local_labels"), "change setting \"local_labels\": packets that arrive"),
        (text.replace(": ce", ": access"), "remove port \"ce\": circuits that are up on it stop"),
        (text.replace(": core", ": uplink"), "remove port \"core\": pseudowires that are up on it stop"),
        (text.replace(": far", ": west").replace("1023", "1024"), "remove tunnel \"far\": pseudowires"),
    ];
    for (text, line) in cases {
        let changes = changes(text);
        assert!(changes.contains(line), "{changes}");
    }
    for unused in [without("dead"), without("idle"), text.replace("[77]", "[77, 78]")] {
        assert!(changes(unused).ends_with("1 change would be made, 0 with a disturbance\n"));
    }

    let router = Customer::new(&testbed.pe.namespace, "127.0.0.1:6", "127.0.0.1:5");
    let mut number = 0;
    wait_until("the port's LMI counts", || {
        number += 1;
        router.send(&ansi_enquiry(number, number - 1));
        changes(without("idle")).starts_with("remove port \"idle\": its LMI is up, and stops")
    });
}

#[test]
fn moving_to_a_tunnel_that_is_not_resolved_yet_is_a_disturbance() {
    let Some(lab) = Lab::new() else { return };
    let file = |tunnel: &str| {
        format!(
            "ports:
  - {{ name: core, dpdk: 'net_null0,no-rx=1', mtu: 1700, address: 192.0.2.1/24 }}
  - {{ name: ce, link: hdlc, udp: {{ local: '127.0.0.1:3', remote: '127.0.0.1:4' }} }}
tunnels: [{{ name: {tunnel}, port: core }}]
pseudowires: [{{ name: pw, type: hdlc, port: ce, tunnel: {}, status: false, in_label: 16, out_label: 16 }}]",
            &tunnel[..3]
        )
    };
    let pe = Pe::start(&lab.namespace("pe"), &file("old, next_hop_mac: '02:00:00:00:00:02'"));
    pe.wait_up();
    pe.rewrite_config(&file("new, next_hop: 192.0.2.2"));
    assert!(pe.ask(&["reload"]).success().contains("(tunnel): it is down until its new tunnel is up"));
    pe.wait_metric("pwfwd_pw_up", &[], 0);
}
