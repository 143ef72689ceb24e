//! Tests the configuration reader through its public interface. This file has the helpers that the modules
//! share: a sample network, and functions that read a file and expect it to be valid or not.

mod addresses;
mod connections;
mod files;
mod ldp;
mod limits;
mod manual;
mod messages;
mod reload;
mod rules;
mod schema;
mod supervision;
mod values;

use fwd_core::config::{self, Config, Loaded, Problem, Pseudowire, Purpose};

/// The start of a file, with a port of each link and several kinds of tunnel. Every tunnel but `narrow`
/// carries the default MTU of every type.
const NETWORK: &str = "\
ports:
  - {name: core0, dpdk: '0000:3b:00.0', mtu: 9600, address: 198.51.100.1/30}
  - {name: fr, link: frame-relay, dpdk: net_null0}
  - {name: wide, link: frame-relay, dpdk: net_null1, address_length: 4}
  - {name: eth, dpdk: net_null2}
  - {name: hdlc, link: hdlc, dpdk: net_null3}
  - {name: ppp, link: ppp, dpdk: net_null4}
  - {name: atm, link: atm, dpdk: net_null5}
tunnels:
  - {name: t, port: core0, next_hop: 198.51.100.2, labels: [1000]}
  - {name: narrow, port: core0, next_hop: 198.51.100.2, labels: [1001], mtu: 1500}
  - {name: udp, port: core0, next_hop: 198.51.100.2, encap: mpls-udp, source: 192.0.2.1, destination: 192.0.2.2}
  - {name: l2tp, port: core0, next_hop: 198.51.100.2, encap: l2tpv3, source: 192.0.2.1, destination: 192.0.2.2}
pseudowires:
";
const FR: &str = "type: fr-dlci, port: fr, dlci: 102";
const ETHERNET: &str = "type: ethernet, port: eth";

/// Returns [`NETWORK`] with a pseudowire for the keys in each of `items`. Each gets a name, a tunnel and
/// labels unless it has its own.
fn with_pseudowires(items: &[&str]) -> String {
    let line = |(index, keys): (usize, &&str)| {
        let label = 100_000 * (index + 1);
        let labels = if keys.contains("l2tp") {
            String::new()
        } else {
            format!("in_label: {label}, out_label: {label}")
        };
        format!("  - {{{keys}, <<: {{name: pw{index}, tunnel: t, {labels}}}}}\n")
    };
    NETWORK.to_owned() + &items.iter().enumerate().map(line).collect::<String>()
}

#[track_caller]
fn load(text: impl AsRef<[u8]>) -> Loaded {
    config::read(text.as_ref(), Purpose::Run).unwrap_or_else(|problems| panic!("{problems}"))
}

/// Reads a file that must have neither errors nor warnings.
#[track_caller]
fn clean(text: impl AsRef<[u8]>) -> Config {
    let loaded = load(text);
    assert_eq!(loaded.warnings, []);
    loaded.config
}

#[track_caller]
fn pseudowire(keys: &str) -> Pseudowire {
    clean(with_pseudowires(&[keys])).pseudowires.remove(0)
}

#[track_caller]
fn errors(text: impl AsRef<[u8]>) -> Vec<Problem> {
    config::read(text.as_ref(), Purpose::Run).map(drop).expect_err("the file was accepted").errors().to_vec()
}

/// Asserts that there is exactly one problem, and that its message contains each of `parts`.
#[track_caller]
fn assert_one(problems: &[Problem], parts: &[&str]) {
    let says_all = |problem: &Problem| parts.iter().all(|part| problem.to_string().contains(part));
    assert!(matches!(problems, [only] if says_all(only)), "expected only {parts:?} in {problems:#?}");
}
