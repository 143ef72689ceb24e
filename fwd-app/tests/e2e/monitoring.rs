//! Tests the scrape configuration, the alerts and the dashboard in `conf/` on a real Prometheus.

use std::fs;
use std::process::{Command, Stdio};

use serde_json::Value;

use crate::examples::in_checkout;
use crate::support::{
    Customer, Daemon, Lab, Namespace, PWFWD, Pe, fr_frame, http_get, run, wait_for, wait_until,
};

const DEMO: &str = "127.0.0.1:9619";

/// The configuration of a PE with faults. It supplies the series that `pwfwd demo` lacks, because nothing
/// goes wrong there.
const TROUBLED: &str = r#"
ldp: { router_id: 192.0.2.1, neighbors: [{ address: 192.0.2.2 }] }
ports:
  - { name: core, mac: "02:00:00:00:00:01", mtu: 9000, udp: { local: "127.0.0.1:1", remote: "127.0.0.1:2" } }
  - { name: ce, link: frame-relay, udp: { local: "127.0.0.1:3", remote: "127.0.0.1:4" } }
tunnels: [{ name: t, port: core, next_hop_mac: "02:00:00:00:00:02", peer: 192.0.2.2 }]
connections:
  - { name: local, a: { port: ce, dlci: 200 }, b: { port: ce, dlci: 201 } }
  - { name: unbound, type: hdlc, a: { tunnel: t, in_label: 18, out_label: 18 },
      b: { tunnel: t, pw_id: 2 } }
pseudowires:
  - { name: deaf, type: fr-dlci, port: ce, dlci: 101, tunnel: t, in_label: 17, out_label: 17, bfd: {} }
  - { name: lossy, type: fr-dlci, port: ce, dlci: 100, tunnel: t, in_label: 16, out_label: 16,
      sequencing: true,
      police: { cir: 1M, bc: 1M }, congestion: { halt_loss: 99% } }"#;

fn conf(name: &str) -> String {
    fs::read_to_string(in_checkout("conf").join(name)).unwrap()
}

fn troubled_pe(namespace: &Namespace) -> (Pe, [Customer; 2]) {
    namespace.ip("address add 192.0.2.1/24 dev lo");
    let [core, customer] = [("127.0.0.1:2", "127.0.0.1:1"), ("127.0.0.1:4", "127.0.0.1:3")]
        .map(|(own, pe)| Customer::new(namespace, own, pe));
    let pe = Pe::start(namespace, TROUBLED);
    pe.wait_metric("pwfwd_pw_up", &[("pw", "lossy")], 1);
    customer.send(&fr_frame(999, b"no such circuit"));
    for dlci in [100, 200] {
        customer.send(&fr_frame(dlci, &[0; 1601]));
    }
    for sequence in [1, 3] {
        // The packet has label 16, and a control word with DE set (RFC 4619 figure 4).
        let header = [2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2, 0x88, 0x47, 0, 1, 1, 255, 0x02, 0, 0, sequence];
        core.send(&[&header[..], &[0; 100]].concat());
    }
    for label in [17, 18] {
        // A GAL follows the label, as if the far PE had no control word (RFC 7708 figure 1).
        let header = [2, 0, 0, 0, 0, 1, 2, 0, 0, 0, 0, 2, 0x88, 0x47, 0, 1, label << 4, 1, 0, 0, 0xd1, 1];
        core.send(&[&header[..], &[0x10, 0, 0, 7], &[0; 34]].concat());
    }
    (pe, [core, customer])
}

fn ask(namespace: &Namespace, path: &str) -> Option<Value> {
    let answer = http_get(namespace, "127.0.0.1:9090", &format!("/api/v1/{path}"), &[]).ok()?;
    let mut answer: Value = serde_json::from_slice(&answer.body).ok()?;
    assert_eq!(answer["status"], "success", "{answer}");
    Some(answer["data"].take())
}

fn escaped(text: &str) -> String {
    text.bytes().map(|octet| format!("%{octet:02x}")).collect()
}

/// Waits until the query has a result, and returns the first value.
fn value(namespace: &Namespace, query: &str) -> f64 {
    let path =
        format!("query?query={}", escaped(&query.replace("$__rate_interval", "1m").replace("$pe", ".*")));
    wait_for(query, || ask(namespace, &path)?["result"][0]["value"][1].as_str()?.parse().ok())
}

#[test]
fn promtool_accepts_the_configuration_and_every_alert_passes_its_cases() {
    let promtool = |arguments: &[&str]| {
        run(Command::new("promtool").args(arguments).current_dir(in_checkout("conf/prometheus"))).success()
    };
    promtool(&["check", "config", "prometheus.yml"]);
    promtool(&["test", "rules", "pwfwd-alerts-test.yml"]);
    let (alerts, cases) = (conf("prometheus/pwfwd-alerts.yml"), conf("prometheus/pwfwd-alerts-test.yml"));
    for name in alerts.lines().filter_map(|line| line.trim().strip_prefix("- alert: ")) {
        assert!(cases.contains(&format!("- alertname: {name}\n")), "{name} has no case");
    }
}

#[test]
fn every_query_of_the_dashboard_has_an_answer_and_every_alert_its_metrics() {
    let Some(lab) = Lab::new() else { return };
    let namespace = lab.namespace("watched");
    let (pe, _peers) = troubled_pe(&namespace);
    let mut demo = namespace.command(PWFWD);
    let _demo = Daemon::spawn(
        demo.args(["demo", "--seconds", "3600"]).env("TMPDIR", pe.folder()).stdout(Stdio::null()),
    );

    let (shipped, alerts) = (conf("prometheus/prometheus.yml"), conf("prometheus/pwfwd-alerts.yml"));
    let quicker = shipped.replace("15s", "1s").replace(DEMO, &format!("{DEMO}\", \"{}", pe.address));
    fs::write(pe.folder().join("prometheus.yml"), quicker).unwrap();
    fs::write(pe.folder().join("pwfwd-alerts.yml"), &alerts).unwrap();
    let _prometheus = pe.start_prometheus();

    let dashboard: Value = serde_json::from_str(&conf("grafana/pwfwd.json")).unwrap();
    let panels = dashboard["panels"].as_array().unwrap();
    let targets = panels.iter().flat_map(|panel| panel["targets"].as_array().unwrap());
    let answers: Vec<_> = targets.map(|target| value(&namespace, target["expr"].as_str().unwrap())).collect();
    assert!(answers.len() > 20 && answers.iter().all(|answer| answer.is_finite()), "{answers:?}");

    let of_demo = |title: &str| {
        let panel = panels.iter().find(|panel| panel["title"] == title).unwrap();
        value(&namespace, &panel["targets"][0]["expr"].as_str().unwrap().replace("$pe", DEMO))
    };
    wait_until("the demonstration's traffic shows", || of_demo("Frames forwarded") > 0.0);
    wait_until("its pseudowires show", || of_demo("Pseudowires up") == 100.0 + 50.0 + 10.0 + 1.0 + 1.0);
    for title in ["Connections up", "Connections down"] {
        let panel = panels.iter().find(|panel| panel["title"] == title).unwrap();
        wait_until(title, || value(&namespace, panel["targets"][0]["expr"].as_str().unwrap()) == 1.0);
    }

    let variable = dashboard["templating"]["list"][1]["query"].as_str().unwrap();
    let (series, label) =
        variable.trim_start_matches("label_values(").trim_end_matches(')').split_once(", ").unwrap();
    let choices = ask(&namespace, &format!("label/{label}/values?match[]={}", escaped(series))).unwrap();
    assert_eq!(choices, serde_json::json!([pe.address, DEMO]));

    let words = alerts.split(|c: char| !c.is_ascii_alphanumeric() && c != '_');
    let metrics = words.filter(|word| word.starts_with("pwfwd_"));
    assert!(Vec::from_iter(metrics.map(|name| value(&namespace, name))).len() > 10);
    for alert in ["PwfwdPseudowiresDown", "PwfwdConnectionsDown"] {
        wait_until(alert, || {
            ask(&namespace, "alerts").is_some_and(|alerts| alerts.to_string().contains(alert))
        });
    }
}
