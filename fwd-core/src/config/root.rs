//! The top level of the file.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use super::ldp::{self, LdpDraft};
use super::problem::{Checked, Report, all};
use super::scalar::{Parsed, argument, label, whole_number};
use super::schema::Schema;
use super::section::{Keys, Section};
use super::syntax::Node;
use super::topology::Topology;
use super::{Config, Purpose, address, dataplane, lmi, ports, pseudowires, tunnels};

const KEYS: Keys = &[
    "version",
    "dataplane",
    "metrics",
    "control_socket",
    "local_labels",
    "ldp",
    "ports",
    "tunnels",
    "pseudowires",
];
const METRICS_KEYS: Keys = &["listen"];
const METRICS_LISTEN: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 9619);

pub(super) fn read<'a>(tree: &'a Node<'a>, report: &'a Report, purpose: Purpose) -> Checked<Config> {
    let root = Section::root(tree, KEYS, report)?;
    let version = root.optional("version", version);
    let (lcores, dataplane) = dataplane::read(&root);
    let metrics_listen = metrics_listen(&root);
    let control_socket = root.optional("control_socket", socket_path);
    let local_labels = root.list("local_labels", local_label).map(|mut labels| {
        labels.sort_unstable();
        labels.dedup();
        labels
    });
    let topology = Topology::read(&root, lcores.as_deref().map_err(|&reported| reported), purpose);
    let pseudowires = pseudowires::read(&root, &topology, local_labels.as_deref().unwrap_or_default());
    let (mut ports, pseudowires) = (all(topology.ports.iter().map(|port| port.finish()))?, pseudowires?);
    lmi::reconcile(topology.ports.iter().map(|port| &port.section), &mut ports, &pseudowires)?;
    version?;
    Ok(Config {
        dataplane: dataplane?,
        metrics_listen: metrics_listen?,
        control_socket: control_socket?,
        local_labels: local_labels?,
        ldp: topology.ldp?.map(LdpDraft::finish).transpose()?,
        ports,
        tunnels: all(topology.tunnels.iter().map(|tunnel| tunnel.finish()))?,
        pseudowires,
        connections: Vec::new(),
    })
}

fn version(text: &str) -> Parsed<()> {
    match whole_number(text) {
        Some(1) => Ok(()),
        _ => Err("is not a version that this program reads; write `version: 1`".into()),
    }
}

fn metrics_listen(root: &Section) -> Checked<SocketAddr> {
    match root.section("metrics", METRICS_KEYS)? {
        Some(metrics) => metrics.or("listen", METRICS_LISTEN, address::listener),
        None => Ok(METRICS_LISTEN),
    }
}

fn socket_path(text: &str) -> Parsed<PathBuf> {
    const LONGEST: usize = 107;
    match argument(text)? {
        path if path.len() <= LONGEST => Ok(path.into()),
        _ => Err(format!("is too long for a Unix socket; keep to {LONGEST} octets")),
    }
}

fn local_label(text: &str) -> Parsed<u32> {
    match whole_number(text) {
        Some(0 | 2) => Err("is explicit null, a reserved label that is always popped; remove it".into()),
        _ => label(text),
    }
}

pub(super) fn schema() -> Schema {
    Schema::mapping(KEYS)
        .with("dataplane", dataplane::schema())
        .with("metrics", Schema::mapping(METRICS_KEYS))
        .with("local_labels", Schema::Values)
        .with("ldp", ldp::schema().or_off())
        .with("ports", ports::schema().listed())
        .with("tunnels", tunnels::schema().listed())
        .with("pseudowires", pseudowires::schema().listed())
}
