//! Describes the PE of a test: its configuration file, and the hardware that it runs on.
//!
//! A [`Setup`] writes a file with a core port, a circuit port, one tunnel and some pseudowires. A test that
//! needs another kind of file gives its own YAML to [`model_of`].

use std::sync::Arc;

use fwd_core::config::{self, Purpose};
use fwd_core::model::{DirectionId, EndpointRef, Id, MacAddr, Model, Side, XcId};
use fwd_core::reload::Capacity;
use pipelines::{Offer, Placement, PortFacts, SharedTables};

use crate::wire::*;

// These are the indices of the first two ports of a `Setup`.
pub(crate) const CORE: usize = 0;
pub(crate) const CIRCUIT: usize = 1;

pub(crate) const FR: &str = "type: fr-dlci, dlci: 102";
pub(crate) const AAL5: &str = "type: atm-aal5, vpi: 1, vci: 32";

/// The `encap` of each type of tunnel, and whether it runs over IPv6.
pub(crate) const TUNNELS: [(&str, bool); 11] = [
    ("mpls", false),
    ("mpls-ip", false),
    ("mpls-gre", false),
    ("mpls-udp", false),
    ("l2tpv3", false),
    ("l2tpv3-udp", false),
    ("mpls-ip", true),
    ("mpls-gre", true),
    ("mpls-udp", true),
    ("l2tpv3", true),
    ("l2tpv3-udp", true),
];

/// Sets of keys of a pseudowire that change its packets.
pub(crate) const OPTIONS: [&str; 8] = [
    "",
    "sequencing: true, fragmentation: true",
    "sequencing: true, congestion: {notify_loss: 1%, halt_loss: 90%}",
    "control_word: false",
    "flow_label: true",
    "length_counts: payload",
    "dialect: draft-martini-01, sequencing: true",
    "dialect: draft-kamapabhava-01, sequencing: fragments, fragmentation: true",
];

/// Returns the direction from end `a` of the cross-connect with index `xc`. For a pseudowire, it
/// encapsulates.
pub(crate) fn from_a(xc: usize) -> DirectionId {
    XcId::new(xc).from(Side::A)
}

/// Returns the direction from end `b` of the cross-connect with index `xc`. For a pseudowire, it
/// decapsulates.
pub(crate) fn from_b(xc: usize) -> DirectionId {
    XcId::new(xc).from(Side::B)
}

pub(crate) fn is_stitched(model: &Model, direction: DirectionId) -> bool {
    matches!(model.ends_of(direction), [EndpointRef::Pw(_), EndpointRef::Pw(_)])
}

/// Reads a configuration file. The error holds the file and its problems.
pub(crate) fn read_model(yaml: &str) -> Result<Model, String> {
    let loaded = config::read(yaml.as_bytes(), Purpose::Replay);
    loaded.map(|loaded| loaded.config.model()).map_err(|problems| format!("{yaml}\n{problems}"))
}

pub(crate) fn model_of(yaml: &str) -> Model {
    read_model(yaml).unwrap_or_else(|problems| panic!("{problems}"))
}

/// What a PE finds out about its machine when it starts. All its devices are alike.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Hardware {
    pub(crate) workers: usize,
    /// Whether a device has a transmit queue for each worker.
    pub(crate) queue_per_worker: bool,
    pub(crate) mac: [u8; 6],
    /// Whether Linux gets its own copy of each frame.
    pub(crate) linux_listens: bool,
    pub(crate) offer: Offer,
    /// How many more ports and cross-connects the tables have space for. A reload can bring new labels only
    /// if there is some.
    pub(crate) spare: Capacity,
}

impl Default for Hardware {
    fn default() -> Self {
        Self {
            workers: 1,
            queue_per_worker: true,
            mac: NEAR_MAC,
            linux_listens: false,
            offer: Offer::default(),
            spare: Capacity::new(0, 0),
        }
    }
}

impl Hardware {
    pub(crate) fn tables(self, model: Model) -> Arc<SharedTables> {
        let facts = vec![PortFacts::new(MacAddr(self.mac), self.linux_listens); model.ports.id_count()];
        let placement = Placement::for_model(&model, self.workers, |_| self.queue_per_worker);
        let (placement, least) =
            (placement.with_steering(&model, |_| self.offer), Capacity::for_model(&model));
        let capacity =
            Capacity::new(least.ports + self.spare.ports, least.pseudowires + self.spare.pseudowires);
        Arc::new(SharedTables::for_model(model.into(), placement, &facts, capacity))
    }
}

/// A configuration file that is built up step by step. Its strings hold keys in YAML's flow style.
///
/// The pseudowire with index n receives on label or session 22 + 2n, and sends with 23 + 2n.
#[derive(Clone, Debug, Default)]
pub(crate) struct Setup {
    top: String,
    core: String,
    circuit: String,
    more_ports: Vec<String>,
    tunnel: String,
    /// The tunnel's `encap` and whether it runs over IPv6, unless it is plain MPLS.
    ip: Option<(&'static str, bool)>,
    session: String,
    more_tunnels: Vec<String>,
    pseudowires: Vec<String>,
    connections: Vec<String>,
    is_far: bool,
    is_routed: bool,
    linux_listens: bool,
    offer: Offer,
}

impl Setup {
    pub(crate) fn new(pseudowire: &str) -> Self {
        Self::default().and(pseudowire)
    }

    /// Adds a pseudowire.
    pub(crate) fn and(mut self, keys: &str) -> Self {
        self.pseudowires.push(keys.into());
        self
    }

    /// Adds keys to every pseudowire.
    pub(crate) fn with(mut self, keys: &str) -> Self {
        self.pseudowires.iter_mut().for_each(|own| *own = joined(&[own, keys]));
        self
    }

    /// Adds a connection.
    pub(crate) fn connection(mut self, keys: &str) -> Self {
        self.connections.push(format!("{{name: connection{}, {keys}}}", self.connections.len()));
        self
    }

    /// Adds a plain MPLS tunnel on the core port.
    pub(crate) fn another_tunnel(mut self, name: &str) -> Self {
        self.more_tunnels.push(name.into());
        self
    }

    /// Sets further top-level keys of the file.
    pub(crate) fn top(self, keys: &str) -> Self {
        Self { top: keys.into(), ..self }
    }

    pub(crate) fn core(self, keys: &str) -> Self {
        Self { core: keys.into(), ..self }
    }

    pub(crate) fn circuit(self, keys: &str) -> Self {
        Self { circuit: keys.into(), ..self }
    }

    /// Adds a port.
    pub(crate) fn port(mut self, keys: &str) -> Self {
        self.more_ports.push(format!("{{{keys}}}"));
        self
    }

    pub(crate) fn tunnel(self, keys: &str) -> Self {
        Self { tunnel: joined(&[&self.tunnel, keys]), ..self }
    }

    pub(crate) fn over(self, encap: &'static str, is_v6: bool) -> Self {
        Self { ip: (encap != "mpls").then_some((encap, is_v6)), ..self }
    }

    /// Sets further keys of every L2TPv3 session.
    pub(crate) fn session(self, keys: &str) -> Self {
        Self { session: keys.into(), ..self }
    }

    pub(crate) fn linux_listens(self) -> Self {
        Self { linux_listens: true, ..self }
    }

    /// Turns LDP on, and gives the tunnel only a peer.
    pub(crate) fn routed(self) -> Self {
        Self { is_routed: true, ..self.top("ldp: {router_id: 192.0.2.1, interfaces: [core]}") }
    }

    /// Sets what every device can do with several receive queues.
    pub(crate) fn offering(self, offer: Offer) -> Self {
        Self { offer, ..self }
    }

    /// Returns the setup of the PE at the tunnel's other end.
    pub(crate) fn far(&self) -> Self {
        Self { is_far: true, ..self.clone() }
    }

    pub(crate) fn is_over_l2tp(&self) -> bool {
        self.ip.is_some_and(|(encap, _)| encap.starts_with("l2tp"))
    }

    /// Returns whether the configuration reader accepts the file.
    pub(crate) fn is_valid(&self) -> bool {
        read_model(&self.yaml()).is_ok()
    }

    pub(crate) fn model(&self) -> Model {
        model_of(&self.yaml())
    }

    pub(crate) fn hardware(&self, workers: usize, queue_per_worker: bool) -> Hardware {
        let mac = if self.is_far { FAR_MAC } else { NEAR_MAC };
        Hardware {
            workers,
            queue_per_worker,
            mac,
            linux_listens: self.linux_listens,
            offer: self.offer,
            spare: Capacity::new(0, 0),
        }
    }

    pub(crate) fn tables(&self, workers: usize, queue_per_worker: bool) -> Arc<SharedTables> {
        self.hardware(workers, queue_per_worker).tables(self.model())
    }

    fn yaml(&self) -> String {
        let core_mtu = if self.core.contains("mtu") { "" } else { "mtu: 9600" };
        let core = joined(&["name: core", core_mtu, &self.core]);
        let circuit = joined(&["name: circuit", link_of(&self.pseudowires[0]), &self.circuit]);
        let ports = joined(&[&format!("{{{core}}}, {{{circuit}}}"), &self.more_ports.join(", ")]);
        let pseudowires: Vec<_> = (0..self.pseudowires.len()).map(|index| self.pseudowire(index)).collect();
        let plain = |name| format!(", {{name: {name}, port: core, {}}}", self.next_hop());
        let tunnels =
            format!("{{{}}}{}", self.tunnel_keys(), String::from_iter(self.more_tunnels.iter().map(plain)));
        format!(
            "{}\nports: [{ports}]\ntunnels: [{tunnels}]\npseudowires: [{}]\nconnections: [{}]\n",
            self.top,
            pseudowires.join(", "),
            self.connections.join(", ")
        )
    }

    fn next_hop(&self) -> String {
        format!("next_hop_mac: '{}'", MacAddr(if self.is_far { NEAR_MAC } else { FAR_MAC }))
    }

    fn tunnel_keys(&self) -> String {
        if self.is_routed {
            return "name: tunnel, peer: 192.0.2.2".into();
        }
        let ends = self.ip.map_or(String::new(), |(encap, is_v6)| {
            let ip = if self.is_far { Ip::inward(is_v6) } else { Ip::outward(is_v6) };
            format!("encap: {encap}, source: '{}', destination: '{}'", ip.source, ip.destination)
        });
        let next_hop = self.next_hop();
        let next_hop = if self.tunnel.contains("next_hop") { "" } else { &next_hop };
        joined(&["name: tunnel, port: core", next_hop, &ends, &self.tunnel])
    }

    fn pseudowire(&self, index: usize) -> String {
        let far = usize::from(self.is_far);
        let (local, remote) = (22 + 2 * index + far, 23 + 2 * index - far);
        let demux = if self.is_over_l2tp() {
            let ids = format!("local_session: {local}, remote_session: {remote}");
            format!("l2tp: {{{}}}", joined(&[&ids, &self.session]))
        } else if self.pseudowires[index].contains("pw_id") {
            String::new()
        } else {
            format!("in_label: {local}, out_label: {remote}")
        };
        let keys = &self.pseudowires[index];
        let port = if keys.contains("port: ") { "" } else { "port: circuit" };
        format!("{{name: pw{index}, tunnel: tunnel, {}}}", joined(&[port, &demux, keys]))
    }
}

/// Returns the port key that suits a pseudowire whose keys start with its type.
pub(crate) fn link_of(pseudowire: &str) -> &'static str {
    match pseudowire.trim_start_matches("type: ").get(..2) {
        Some("fr") => "link: frame-relay",
        Some("hd") => "link: hdlc",
        Some("pp") => "link: ppp",
        Some("at") => "link: atm",
        _ => "link: ethernet",
    }
}

pub(crate) fn joined(keys: &[&str]) -> String {
    keys.iter().copied().filter(|keys| !keys.is_empty()).collect::<Vec<_>>().join(", ")
}

/// A pseudowire of one payload type, and what its circuit sends.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Kind {
    pub(crate) keys: &'static str,
    /// Returns the frames or cells that carry the given data.
    pub(crate) frames: fn(&[u8]) -> Vec<Bytes>,
}

impl Kind {
    pub(crate) fn is_cell_relay(&self) -> bool {
        self.keys.contains("atm-cell")
    }
}

fn in_ethernet(tags: &str, data: &[u8]) -> Vec<Bytes> {
    vec![padded(cat![ethernet(tags, 0), data])]
}

fn in_cells(data: &[u8]) -> Vec<Bytes> {
    data.chunks(48).map(|part| cell(1, 32, 0, &cat![part, vec![0; 48 - part.len()]])).collect()
}

pub(crate) const KINDS: [Kind; 13] = [
    Kind { keys: FR, frames: |data| vec![fr(102, data.len() as u8 & 15, data)] },
    Kind {
        keys: "type: fr-dlci-martini, dlci: 102",
        frames: |data| vec![fr(102, data.len() as u8 & 15, data)],
    },
    Kind { keys: "type: fr-port", frames: |data| vec![fr(102, FECN, data)] },
    Kind { keys: "type: hdlc", frames: |data| vec![data.to_vec()] },
    Kind { keys: "type: ppp", frames: |data| vec![cat![[0xff, 3], data]] },
    Kind { keys: "type: ethernet", frames: |data| in_ethernet("", data) },
    Kind { keys: "type: ethernet, vlan: 10", frames: |data| in_ethernet("8100 000a", data) },
    Kind {
        keys: "type: ethernet, vlan: 10, inner_vlan: 20",
        frames: |data| in_ethernet("88a8 000a 8100 0014", data),
    },
    Kind { keys: "type: ethernet-vlan, vlan: 10", frames: |data| in_ethernet("8100 b00a", data) },
    Kind { keys: "type: atm-cell", frames: in_cells },
    Kind { keys: "type: atm-cell, vpi: 1, max_cells: 2", frames: in_cells },
    Kind { keys: "type: atm-cell, vpi: 1, vci: 32, max_cells: 3", frames: in_cells },
    Kind { keys: AAL5, frames: |data| aal5(32, data.len() as u8 & (EFCI | CLP), data) },
];
