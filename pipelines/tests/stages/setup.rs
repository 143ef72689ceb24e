//! Configurations: a core port, a circuit port, one tunnel, and some pseudowires.

use std::sync::Arc;

use fwd_core::config::{self, Config, Purpose};
use fwd_core::wire::ethernet::MacAddr;
use pipelines::{Dataplane, Offer, Placement, PortFacts};

use crate::wire::*;

pub(crate) const CORE: usize = 0;
pub(crate) const CIRCUIT: usize = 1;

pub(crate) const FR: &str = "type: fr-dlci, dlci: 102";
pub(crate) const AAL5: &str = "type: atm-aal5, vpi: 1, vci: 32";

/// Each encapsulation, and whether it is over IPv6.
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

/// Keys of a pseudowire that change its packets.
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

/// Each field is keys in YAML's flow style. Pseudowire n takes label or session 22 + 2n, and sends 23 + 2n.
#[derive(Clone, Debug, Default)]
pub(crate) struct Setup {
    top: String,
    core: String,
    circuit: String,
    more_ports: Vec<String>,
    tunnel: String,
    /// The encapsulation, and whether it is IPv6.
    ip: Option<(&'static str, bool)>,
    session: String,
    pseudowires: Vec<String>,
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

    pub(crate) fn top(self, keys: &str) -> Self {
        Self { top: keys.into(), ..self }
    }

    pub(crate) fn core(self, keys: &str) -> Self {
        Self { core: keys.into(), ..self }
    }

    pub(crate) fn circuit(self, keys: &str) -> Self {
        Self { circuit: keys.into(), ..self }
    }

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

    /// What every device can do with several receive queues.
    pub(crate) fn offering(self, offer: Offer) -> Self {
        Self { offer, ..self }
    }

    /// The PE at the tunnel's other end.
    pub(crate) fn far(&self) -> Self {
        Self { is_far: true, ..self.clone() }
    }

    pub(crate) fn read(&self) -> Result<Config, String> {
        let yaml = self.yaml();
        let loaded = config::read(yaml.as_bytes(), Purpose::Replay);
        loaded.map(|loaded| loaded.config).map_err(|problems| format!("{yaml}\n{problems:?}"))
    }

    pub(crate) fn config(&self) -> Config {
        self.read().unwrap_or_else(|problems| panic!("{problems}"))
    }

    pub(crate) fn dataplane(&self, workers: usize, queue_per_worker: bool) -> (Config, Arc<Dataplane>) {
        let config = self.config();
        let shared = self.dataplane_of(&config, workers, queue_per_worker);
        (config, shared)
    }

    pub(crate) fn dataplane_of(
        &self,
        config: &Config,
        workers: usize,
        queue_per_worker: bool,
    ) -> Arc<Dataplane> {
        let mac = MacAddr(if self.is_far { FAR_MAC } else { NEAR_MAC });
        let facts = vec![PortFacts::new(mac, self.linux_listens); config.ports.len()];
        let placement = Placement::new(config, workers, |_| queue_per_worker).steered(config, |_| self.offer);
        Arc::new(Dataplane::new(config, placement, &facts))
    }

    fn yaml(&self) -> String {
        let core_mtu = if self.core.contains("mtu") { "" } else { "mtu: 9600" };
        let core = joined(&["name: core", core_mtu, &self.core]);
        let circuit = joined(&["name: circuit", link_of(&self.pseudowires[0]), &self.circuit]);
        let ports = joined(&[&format!("{{{core}}}, {{{circuit}}}"), &self.more_ports.join(", ")]);
        let pseudowires: Vec<_> = (0..self.pseudowires.len()).map(|index| self.pseudowire(index)).collect();
        let (tunnel, pseudowires) = (self.tunnel_keys(), pseudowires.join(", "));
        format!("{}\nports: [{ports}]\ntunnels: [{{{tunnel}}}]\npseudowires: [{pseudowires}]\n", self.top)
    }

    fn tunnel_keys(&self) -> String {
        if self.is_routed {
            return "name: tunnel, peer: 192.0.2.2".into();
        }
        let ends = self.ip.map_or(String::new(), |(encap, is_v6)| {
            let ip = if self.is_far { Ip::inward(is_v6) } else { Ip::outward(is_v6) };
            format!("encap: {encap}, source: '{}', destination: '{}'", ip.source, ip.destination)
        });
        let next_hop = format!("next_hop_mac: '{}'", MacAddr(if self.is_far { NEAR_MAC } else { FAR_MAC }));
        let next_hop = if self.tunnel.contains("next_hop") { "" } else { &next_hop };
        joined(&["name: tunnel, port: core", next_hop, &ends, &self.tunnel])
    }

    fn pseudowire(&self, index: usize) -> String {
        let far = usize::from(self.is_far);
        let (local, remote) = (22 + 2 * index + far, 23 + 2 * index - far);
        let binding = if self.ip.is_some_and(|(encap, _)| encap.starts_with("l2tp")) {
            let ids = format!("local_session: {local}, remote_session: {remote}");
            format!("l2tp: {{{}}}", joined(&[&ids, &self.session]))
        } else if self.pseudowires[index].contains("pw_id") {
            String::new()
        } else {
            format!("in_label: {local}, out_label: {remote}")
        };
        let keys = &self.pseudowires[index];
        let port = if keys.contains("port: ") { "" } else { "port: circuit" };
        format!("{{name: pw{index}, tunnel: tunnel, {}}}", joined(&[port, &binding, keys]))
    }
}

/// The port key that suits a pseudowire whose keys start with its type.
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
    /// The frames or cells that carry some data.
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
