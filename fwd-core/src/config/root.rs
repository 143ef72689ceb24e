//! Reads the top level of the file, and puts the parts that other modules read together into a [`Config`].
//!
//! The parts are read in the order in which they depend on one another: the workers, the ports and tunnels,
//! and then the pseudowires and connections. All are read before any error is returned.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use super::cross_connect::usage::Usage;
use super::file::{Config, Connection, ConnectionEnd, Pseudowire};
use super::ldp::{self, LdpDraft};
use super::lmi::PortCircuit;
use super::problem::{Checked, Report, all};
use super::purpose::Purpose;
use super::scalar::{Parsed, argument, label, whole_number};
use super::schema::Schema;
use super::section::{Keys, Section};
use super::syntax::Node;
use super::topology::Topology;
use super::{address, connections, dataplane, lmi, ports, pseudowires, tunnels};

const KEYS: Keys = &[
    "version",
    "dataplane",
    "metrics",
    "control_socket",
    "state_dir",
    "local_labels",
    "ldp",
    "ports",
    "tunnels",
    "pseudowires",
    "connections",
];
const METRICS_KEYS: Keys = &["listen"];
const METRICS_LISTEN: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 9619);

pub(super) fn read<'a>(tree: &'a Node<'a>, report: &'a Report, purpose: Purpose) -> Checked<Config> {
    let root = Section::root(tree, KEYS, report)?;
    let version = root.optional("version", version);
    let (lcores, dataplane) = dataplane::read(&root);
    let metrics_listen = metrics_listen(&root);
    let control_socket = root.optional("control_socket", socket_path);
    let state_dir = root.optional("state_dir", |text| argument(text).map(PathBuf::from));
    let local_labels = root.list("local_labels", local_label).map(|mut labels| {
        labels.sort_unstable();
        labels.dedup();
        labels
    });
    let topology = Topology::read(&root, lcores.as_deref().map_err(|&reported| reported), purpose);
    let mut usage = Usage::new(local_labels.as_deref().unwrap_or_default());
    let pseudowires = pseudowires::read(&root, &topology, &mut usage);
    let connections = connections::read(&root, &topology, &mut usage);
    drop(usage);
    let mut ports = all(topology.ports.iter().map(|port| port.finish()))?;
    let (pseudowires, connections) = (pseudowires?, connections?);
    let sections = topology.ports.iter().map(|port| &port.section);
    lmi::reconcile(sections, &mut ports, circuits(&pseudowires, &connections))?;
    version?;
    Ok(Config {
        dataplane: dataplane?,
        metrics_listen: metrics_listen?,
        control_socket: control_socket?,
        state_dir: state_dir?,
        local_labels: local_labels?,
        ldp: topology.ldp?.map(LdpDraft::finish).transpose()?,
        ports,
        tunnels: all(topology.tunnels.iter().map(|tunnel| tunnel.finish()))?,
        pseudowires,
        connections,
    })
}

/// Returns every attachment circuit of the PE.
fn circuits(pseudowires: &[Pseudowire], connections: &[Connection]) -> impl Iterator<Item = PortCircuit> {
    let switched = connections.iter().flat_map(|&Connection { ref a, ref b, mtu, .. }| {
        [a, b].into_iter().filter_map(move |end| match *end {
            ConnectionEnd::Circuit { port, circuit, .. } => Some(PortCircuit { port, circuit, mtu }),
            ConnectionEnd::Segment { .. } => None,
        })
    });
    pseudowires
        .iter()
        .map(|pw| PortCircuit { port: pw.port, circuit: pw.circuit, mtu: pw.mtu })
        .chain(switched)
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
    // Linux's `sun_path` has 108 octets, including the terminating NUL.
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
        .with("connections", Schema::NullOrList(connections::schema().into()))
}
