//! Tests the PE's HTTP routes, and that a real Prometheus can scrape and query them.

use std::fs;
use std::io::Read;
use std::process::Command;

use flate2::read::GzDecoder;
use serde_json::{Value, json};

use crate::support::{Lab, Metrics, Pair, Side, fr_frame, http_get, run, wait_for};

const AWKWARD: &str = "Müller \"&\" Søn\\n, {x=\"1\"} 7\npwfwd_forged 1\n# 東京";

/// Starts two PEs whose pseudowire's name needs escaping. The first has forwarded five frames and dropped
/// two.
fn busy_pair(lab: &Lab) -> Pair {
    let keys = "type: fr-dlci, dlci: 102, sequencing: true, police: { cir: 1M, bc: 1M, be: 1M }, \
        congestion: { notify_loss: 5% }";
    let pair = Pair::with(&Side::both(lab, 1700), |side| {
        let port = format!("link: frame-relay, shape: {{ rate: 10M }}, {}", Pair::UDP);
        side.config(&port, keys).replace("name: pw,", &format!("name: {},", json!(AWKWARD)))
    });
    let [near, far] = &pair.customers;
    near.send(&fr_frame(103, b"no such circuit"));
    near.send(&fr_frame(102, &[0; 1601]));
    let mut flagged = fr_frame(102, b"hello");
    flagged[1] |= 0xe;
    near.carry_to(far, &vec![flagged; 5]);
    pair.pes[0].wait_metric("pwfwd_pw_packets_total", &[], 5);
    pair
}

#[test]
fn prometheus_scrapes_a_pe_and_answers_a_query_with_the_name_intact() {
    let Some(lab) = Lab::new() else { return };
    let pair = busy_pair(&lab);
    let pe = &pair.pes[0];
    let job =
        json!({"job_name": "pwfwd", "scrape_interval": "1s", "static_configs": [{"targets": [pe.address]}]});
    fs::write(pe.folder().join("prometheus.yml"), json!({"scrape_configs": [job]}).to_string()).unwrap();
    let _prometheus = pe.start_prometheus();
    let query = |expression: &str| {
        let path = format!("/api/v1/query?query={expression}");
        let answer = http_get(&pe.namespace, "127.0.0.1:9090", &path, &[]).ok()?;
        serde_json::from_slice::<Value>(&answer.body).ok()?["data"]["result"].as_array().cloned()
    };
    let encap = "pwfwd_pw_packets_total%7Bdirection=%22encap%22%7D";
    let series = wait_for("a scrape", || query(encap)?.pop());
    assert_eq!((&series["metric"]["pw"], &series["value"][1]), (&json!(AWKWARD), &json!("5")));
    assert_eq!(query("pwfwd_forged"), Some(Vec::new()));
}

#[test]
fn promtool_finds_nothing_to_say() {
    let Some(lab) = Lab::new() else { return };
    let pair = busy_pair(&lab);
    let (metrics, file) = (pair.pes[0].metrics(), pair.pes[0].folder().join("metrics.txt"));
    assert_eq!((metrics.drops("unknown_circuit"), metrics.drops("mtu")), (1, 1));
    assert_eq!(metrics.values("pwfwd_pw_flagged_total", &[("pw", AWKWARD)]), [5.0; 3]);
    fs::write(&file, metrics.text).unwrap();
    let lint = run(Command::new("sh").args(["-c", "promtool check metrics <\"$0\""]).arg(file));
    assert_eq!((lint.status, lint.stdout + &lint.stderr), (Some(0), String::new()));
    assert!(
        !pair.pes[0].log().lines().any(|line| line.starts_with("pwfwd_forged")),
        "a name forged a log line"
    );
}

#[test]
fn the_routes_answer_and_metrics_are_gzipped_only_when_asked() {
    let Some(lab) = Lab::new() else { return };
    let pair = busy_pair(&lab);
    let get = |path, headers: &[&str]| pair.pes[0].get(path, headers).unwrap();
    assert_eq!(["/healthz", "/readyz", "/nonesuch"].map(|path| get(path, &[]).status), [200, 200, 404]);

    for headers in [&[][..], &["Accept-Encoding: gzip;q=0, identity"], &["Accept-Encoding: GZIP; Q=0.0"]] {
        let plain = get("/metrics", headers);
        assert!(plain.headers.contains("content-type: text/plain; version=0.0.4"));
        assert_eq!(Metrics::parse(plain.text()).forwarded("encap"), 5);
    }
    let (zipped, mut text) = (get("/metrics", &["Accept-Encoding: deflate, gzip"]), String::new());
    assert!(zipped.headers.contains("content-encoding: gzip"));
    assert!(zipped.headers.contains("vary: accept-encoding"));
    GzDecoder::new(&zipped.body[..]).read_to_string(&mut text).unwrap();
    assert_eq!(Metrics::parse(&text).forwarded("encap"), 5);
}
