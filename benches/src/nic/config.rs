//! Writes the PE configuration for a scenario on the NIC stand-in.

use super::headers::{CORE_ADDRESSES, Line};
use super::scenario::{Core, Kind, NARROW_MTU, Pseudowire, Scenario, VPI, Workers};
use crate::settings::Settings;
use crate::standin::DEVICES;
use crate::testbed::{FAR_MAC, MACS, TUNNEL_LABEL};
use crate::work_folder::WorkFolder;

/// The names of the two NICs.
const NICS: [&str; 2] = ["access", "core"];
/// No pseudowire can exceed this contract, so a frame's colour follows from its DE bit alone.
const CONTRACT: &str = ", police: {cir: 10G, bc: 1G, be: 1G}, congestion: {notify_loss: 1%, halt_loss: 10%}";

pub(super) fn text(scenario: &Scenario, settings: &Settings, folder: &WorkFolder) -> String {
    let pseudowires = scenario.pseudowires();
    let cpus = [settings.forwarder_cpu, settings.generator_cpu];
    let lcores = &cpus[..if scenario.workers == Workers::One { 1 } else { 2 }];
    let mut text = format!(
        "dataplane: {{lcores: {lcores:?}, idle: poll, hugepages: {}}}\nmetrics: {{listen: '127.0.0.1:0'}}\n\
         control_socket: {:?}\nports:\n",
        if settings.is_timed { "required" } else { "off" },
        folder.path("control"),
    );
    text.extend([0, 1].map(|port| nic(scenario, port, cpus)));
    for pw in pseudowires.chunk_by(|a, b| a.line == b.line).map(|line| &line[0]) {
        text.extend(line(scenario, pw, NICS[0]));
        text.extend(line(scenario, &pw.far_end(), NICS[1]).filter(|_| scenario.core == Core::Local));
    }
    // Pseudowires that differ only by consecutive numbers share one entry with a `count`.
    let runs = pseudowires
        .chunk_by(|a, b| *b == Pseudowire { circuit: a.circuit + 1, in_label: a.in_label + 1, ..*a });
    if scenario.core == Core::Local {
        text += "connections:\n";
        text.extend(runs.map(connection));
    } else {
        text += &format!("tunnels:\n{}pseudowires:\n", tunnel(scenario));
        text.extend(runs.map(|run| pseudowire(scenario, run)));
    }
    text
}

fn nic(scenario: &Scenario, port: usize, cpus: [usize; 2]) -> String {
    let placement = match (scenario.workers, port == scenario.direction.port()) {
        (Workers::One, _) => String::new(),
        (Workers::Two, true) => format!(", lcore: {}, queues: 2", cpus[0]),
        (Workers::HandOffOnly, true) => format!(", lcore: {}", cpus[0]),
        (_, false) => format!(", lcore: {}", cpus[1]),
    };
    format!(
        "  - {{name: {}, dpdk: {}, mac: '{}', mtu: 1700{placement}}}\n",
        NICS[port], DEVICES[port], MACS[port]
    )
}

/// Returns the port of the line that carries `pw`, if it has one.
fn line(scenario: &Scenario, pw: &Pseudowire, nic: &str) -> Option<String> {
    let link = match pw.kind {
        Kind::Dlci { address_len, .. } => format!("frame-relay, lmi: off, address_length: {address_len}"),
        Kind::FrPort => "frame-relay".to_owned(),
        Kind::Hdlc => "hdlc".to_owned(),
        Kind::Ppp => "ppp".to_owned(),
        Kind::Cells(_) | Kind::Aal5 => "atm".to_owned(),
        Kind::EthernetRaw | Kind::EthernetTagged | Kind::EthernetPort => return None,
    };
    let Line { local, remote, remote_mac } = Line::new(pw.line?);
    // The queue's time limit outlasts the other forwarders' turns, during which the PE is stopped.
    let shape = if scenario.is_shaped { ", shape: {rate: 10G, queue: 10s}" } else { "" };
    Some(format!(
        "  - {{name: line{}, link: {link}{shape}, \
         udp: {{via: {nic}, local: '{local}', remote: '{remote}', remote_mac: '{}'}}}}\n",
        pw.line?,
        remote_mac.map(|octet| format!("{octet:02x}")).join(":"),
    ))
}

fn tunnel(scenario: &Scenario) -> String {
    let [source, destination] = CORE_ADDRESSES;
    let over_ip = |encap| format!("encap: {encap}, source: {source}, destination: {destination}");
    let keys = match scenario.core {
        Core::MplsUdp => over_ip("mpls-udp"),
        Core::L2tp => over_ip("l2tpv3"),
        Core::Narrow => format!("labels: {TUNNEL_LABEL}, mtu: {NARROW_MTU}"),
        _ => format!("labels: {TUNNEL_LABEL}"),
    };
    format!("  - {{name: far, port: {}, next_hop_mac: '{FAR_MAC}', {keys}}}\n", NICS[1])
}

/// Returns the keys that name the circuit of `pw`. An Ethernet circuit is on `nic`.
fn circuit(pw: &Pseudowire, nic: &str) -> String {
    let port = pw.line.map_or(nic.to_owned(), |line| format!("line{line}"));
    match pw.kind {
        Kind::Dlci { .. } => format!("port: {port}, dlci: {}", pw.circuit),
        Kind::EthernetRaw | Kind::EthernetTagged => format!("port: {port}, vlan: {}", pw.circuit),
        Kind::Cells(_) | Kind::Aal5 => format!("port: {port}, vpi: {VPI}, vci: {}", pw.circuit),
        Kind::FrPort | Kind::Hdlc | Kind::Ppp | Kind::EthernetPort => format!("port: {port}"),
    }
}

fn count(run: &[Pseudowire]) -> String {
    if run.len() > 1 { format!(", count: {}", run.len()) } else { String::new() }
}

fn connection(run: &[Pseudowire]) -> String {
    let (a, b) = (circuit(&run[0], NICS[0]), circuit(&run[0].far_end(), NICS[1]));
    format!("  - {{name: c{}, a: {{{a}}}, b: {{{b}}}{}}}\n", run[0].in_label, count(run))
}

fn pseudowire(scenario: &Scenario, run: &[Pseudowire]) -> String {
    let pw = &run[0];
    let (in_label, out_label) = (pw.in_label, pw.out_label());
    let mut keys = match pw.kind {
        Kind::Dlci { is_martini: false, .. } => "fr-dlci".to_owned(),
        Kind::Dlci { is_martini: true, .. } => "fr-dlci-martini".to_owned(),
        Kind::FrPort => "fr-port".to_owned(),
        Kind::Hdlc => "hdlc".to_owned(),
        Kind::Ppp => "ppp".to_owned(),
        Kind::EthernetRaw | Kind::EthernetPort => "ethernet".to_owned(),
        Kind::EthernetTagged => "ethernet-vlan".to_owned(),
        Kind::Cells(1) => "atm-cell".to_owned(),
        Kind::Cells(cells) => format!("atm-cell, max_cells: {cells}, cell_timeout: 1s"),
        Kind::Aal5 => "atm-aal5, mtu: 1500".to_owned(),
    };
    keys += &match scenario.core {
        Core::L2tp => format!(", l2tp: {{local_session: {in_label}, remote_session: {out_label}}}"),
        _ => format!(", in_label: {in_label}, out_label: {out_label}, status: false"),
    };
    for (applies, key) in [
        (!pw.has_control_word, ", control_word: false"),
        (scenario.is_sequenced(pw), ", sequencing: true"),
        (scenario.core == Core::FlowLabels, ", flow_label: true"),
        (scenario.core == Core::Narrow, ", fragmentation: true"),
        (pw.has_contract, CONTRACT),
    ] {
        keys.extend(applies.then_some(key));
    }
    format!(
        "  - {{name: pw{in_label}, {}, tunnel: far, type: {keys}, qos: {{exp: 3, exp_de: 2}}{}}}\n",
        circuit(pw, NICS[0]),
        count(run)
    )
}
