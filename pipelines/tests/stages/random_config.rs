//! Draws the configuration of a PE that has many kinds of ports, tunnels and cross-connects side by side.
//!
//! The order between two directions depends on the path that their packets take. So the configuration has
//! nothing that this order decides: a shaper that can fill serves one circuit, and no direction marks or
//! stops another that arrives in the same burst.

use fastrand::Rng;
use fwd_core::model::Model;

use crate::setup::*;

/// The Ethernet ports that carry subports. The first two are core ports, and the others have VLANs too.
const PARENTS: [&str; 4] = ["core", "tagged-core", "access", "tagged-access"];
const NEXT_HOP: &str = "'02:00:00:00:00:02'";
const POLICERS: [&str; 4] =
    ["", "", "police: {cir: 100k, bc: 14k, be: 14k}", "police: {cir: 10M, bc: 100k, be: 1M}"];
const MTUS: [&str; 4] = ["", "", "mtu: 100", "mtu: 200"];

pub(crate) fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

struct Circuit {
    /// The keys that name the port and the circuit.
    keys: String,
    link: &'static str,
    /// The name of the port whose device receives its frames.
    device: String,
    can_congest: bool,
}

struct Draft {
    rng: Rng,
    ports: Vec<String>,
    /// The keys of each tunnel, and whether it is L2TPv3.
    tunnels: Vec<(String, bool)>,
    pseudowires: Vec<String>,
    connections: Vec<String>,
}

pub(crate) fn random_model(rng: &mut Rng) -> Model {
    let mut draft =
        Draft { rng: rng.fork(), ports: vec![], tunnels: vec![], pseudowires: vec![], connections: vec![] };
    let mut circuits = draft.add_parents();
    // A PE with one link or one tunnel has uniform vectors, for which the passes have shorter versions.
    let all = ["ethernet", "ethernet", "frame-relay", "frame-relay", "frame-relay", "hdlc", "ppp", "atm"];
    let links = pick(rng, &[&all[..], &all, &all, &all[..1], &all[2..7]]);
    if !links.contains(&"ethernet") {
        circuits.clear();
    }
    (0..8).for_each(|_| circuits.extend(draft.add_port(pick(rng, links))));
    (0..pick(rng, &[1, 2, 8])).for_each(|_| draft.add_tunnel());
    rng.shuffle(&mut circuits);
    while let Some(a) = circuits.pop() {
        let suits = |b: &Circuit| {
            a.link == b.link
                && (a.link == "ethernet" || a.keys.contains("dlci") == b.keys.contains("dlci"))
                && (a.device != b.device || !(a.can_congest || b.can_congest))
        };
        match circuits.iter().position(suits).filter(|_| rng.u8(..5) == 0) {
            Some(index) => draft.add_connection(&a, &circuits.swap_remove(index)),
            None => draft.add_pseudowire(&a),
        }
    }
    let tunnels = Vec::from_iter(draft.tunnels.into_iter().map(|(keys, _)| keys));
    model_of(&file([&draft.ports, &tunnels, &draft.pseudowires, &draft.connections]))
}

fn file(lists: [&[String]; 4]) -> String {
    let [ports, tunnels, pseudowires, connections] =
        lists.map(|list| String::from_iter(list.iter().map(|keys| format!("{{{keys}}},\n"))));
    format!(
        "{{local_labels: [1000], ports: [{ports}], tunnels: [{tunnels}], pseudowires: [{pseudowires}], \
         connections: [{connections}]}}"
    )
}

impl Draft {
    /// Returns the keys `local` and `remote` of a subport, or `source` and `destination` of a tunnel.
    fn addresses(&mut self, index: usize) -> [String; 2] {
        match self.rng.u8(..12) {
            0 => ["2001:db8::1".into(), format!("2001:db8::1:{index}")],
            _ => ["192.0.2.1".into(), format!("198.51.100.{}", index + 1)],
        }
    }

    fn add_parents(&mut self) -> Vec<Circuit> {
        let mut circuits = Vec::new();
        for name in PARENTS {
            let role = if name.ends_with("core") { "role: core" } else { "" };
            let vlan = if name.starts_with("tagged") { "vlan: 7" } else { "" };
            let mtu = pick(&mut self.rng, &["mtu: 1700", "mtu: 1700", "mtu: 250"]);
            self.ports.push(joined(&[&format!("name: {name}"), role, vlan, mtu]));
            circuits.extend((10..13).filter(|_| role.is_empty()).map(|id| Circuit {
                keys: format!("port: {name}, vlan: {id}"),
                link: "ethernet",
                device: name.into(),
                can_congest: false,
            }));
        }
        // A customer port may have a VLAN of its own only if it carries a subport.
        let ends = format!("local: '192.0.2.1:1', remote: '192.0.2.2:1', remote_mac: {NEXT_HOP}");
        self.ports.push(format!("name: unused, link: hdlc, udp: {{via: tagged-access, {ends}}}"));
        circuits
    }

    fn add_port(&mut self, link: &'static str) -> Vec<Circuit> {
        let index = self.ports.len();
        let (name, [local, remote], rng) = (format!("port{index}"), self.addresses(index), &mut self.rng);
        let parent = pick(rng, &[&PARENTS[..], &PARENTS[2..], &PARENTS[2..]].concat());
        let via = format!("via: {parent}, remote_mac: {NEXT_HOP}");
        let socket = |address: &str, port| std::net::SocketAddr::new(address.parse().unwrap(), port);
        let carrier = match rng.u8(..6) {
            0 | 1 => String::new(),
            2 if link == "frame-relay" => {
                let key = pick(rng, &["", ", key: 258"]);
                format!("gre: {{{via}, local: '{local}', remote: '{remote}'{key}}}")
            }
            _ => format!("udp: {{{via}, local: '{}', remote: '{}'}}", socket(&local, 9), socket(&remote, 8)),
        };
        let device = if carrier.is_empty() { &name } else { parent };

        let dlcis = ["dlci: 16", "dlci: 17", "dlci: 1000"];
        let (option, circuits): (_, &[&str]) = match (link, rng.u8(..4)) {
            ("frame-relay", 0) => ("", pick(rng, &[&[""], &dlcis[..1]])),
            ("frame-relay", 1) => ("", &dlcis),
            ("frame-relay", 2) => ("address_length: 3", &["dlci: 65000", "dlci: 65535"]),
            ("frame-relay", _) => ("address_length: 4", &["dlci: 8388000", "dlci: 8388607"]),
            ("ethernet", 0) => (pick(rng, &MTUS), &["vlan: 1", "vlan: 2", "vlan: 4094"]),
            ("ethernet", 1) => {
                (pick(rng, &MTUS), &["vlan: 1", "vlan: 1, inner_vlan: 2", "vlan: 3, inner_vlan: 4094"])
            }
            ("ethernet", _) => (pick(rng, &MTUS), &[""]),
            _ => ("", &[""]),
        };
        let can_congest = circuits.len() == 1 && !device.ends_with("core") && rng.u8(..3) == 0;
        let shape = match can_congest {
            true => "shape: {rate: 2M, queue: 10ms}",
            false => pick(rng, &["", "", "", "shape: {rate: 10G}"]),
        };
        self.ports.push(joined(&[&format!("name: {name}, link: {link}"), &carrier, option, shape]));
        let circuit = |keys: &&str| {
            let keys = joined(&[&format!("port: {name}"), keys]);
            Circuit { keys, link, device: device.into(), can_congest }
        };
        circuits.iter().map(circuit).collect()
    }

    fn add_tunnel(&mut self) {
        let index = self.tunnels.len();
        let ([source, destination], rng) = (self.addresses(100 + index), &mut self.rng);
        // The first tunnel is not L2TPv3, so that it can carry any type.
        let encaps = ["mpls", "mpls", "mpls-udp", "mpls-gre", "mpls-ip", "l2tpv3", "l2tpv3-udp"];
        let encap = pick(rng, &encaps[..if index == 0 { 5 } else { encaps.len() }]);
        let is_l2tp = encap.starts_with("l2tp");
        let ends = format!("encap: {encap}, source: '{source}', destination: '{destination}'");
        let labels = format!("labels: {:?}", vec![1000; pick(rng, &[0, 0, 1, 1, 1, 2, 3, 4, 5, 7, 8])]);
        let keys = joined(&[
            &format!("name: tunnel{index}, port: {}, next_hop_mac: {NEXT_HOP}", pick(rng, &PARENTS[..2])),
            if encap == "mpls" { "" } else { &ends },
            if is_l2tp { "" } else { &labels },
            pick(rng, &["", "", "mtu: 220"]),
        ]);
        self.tunnels.push((keys, is_l2tp));
    }

    fn add_connection(&mut self, a: &Circuit, b: &Circuit) {
        let [a, b] = [a, b].map(|end| joined(&[&end.keys, pick(&mut self.rng, &POLICERS)]));
        let keys = format!("name: connection{}, a: {{{a}}}, b: {{{b}}}", self.connections.len());
        self.connections.push(joined(&[&keys, pick(&mut self.rng, &MTUS)]));
    }

    /// Draws pseudowires for `circuit` until the reader accepts one.
    fn add_pseudowire(&mut self, circuit: &Circuit) {
        let is_needed = |port: &&String| {
            let name = port.trim_start_matches("name: ").split(',').next().unwrap();
            !name.starts_with("port") || circuit.keys.split(',').next() == Some(&format!("port: {name}"))
        };
        let ports = Vec::from_iter(self.ports.iter().filter(is_needed).cloned());
        let mut problems = String::new();
        for _ in 0..100 {
            let tunnel = self.rng.usize(..self.tunnels.len());
            let pseudowire = [self.draw_pseudowire(circuit, tunnel)];
            match read_model(&file([&ports, &[self.tunnels[tunnel].0.clone()], &pseudowire, &[]])) {
                Ok(_) => return self.pseudowires.extend(pseudowire),
                Err(error) => problems = error,
            }
        }
        panic!("{problems}");
    }

    fn draw_pseudowire(&mut self, circuit: &Circuit, tunnel: usize) -> String {
        let (index, is_l2tp, rng) = (self.pseudowires.len(), self.tunnels[tunnel].1, &mut self.rng);
        let pw_type = match circuit.link {
            "frame-relay" if circuit.keys.contains("dlci") => pick(rng, &["fr-dlci", "fr-dlci-martini"]),
            "frame-relay" => "fr-port",
            "ethernet" => pick(rng, &["ethernet", "ethernet-vlan"]),
            "atm" => "atm-cell",
            link => link,
        };
        let (local, remote) = (100 + index, 700_000 + index);
        let demux = if is_l2tp {
            let cookies = ["local", "remote"].map(|end| match pick(rng, &[0, 8, 16]) {
                0 => String::new(),
                digits => format!("{end}_cookie: '{}'", &format!("{:016x}", rng.u64(..))[..digits]),
            });
            let sublayer = pick(rng, &["", "sublayer: true"]);
            let ids = format!("local_session: {local}, remote_session: {remote}");
            format!("l2tp: {{{}}}", joined(&[&ids, &cookies[0], &cookies[1], sublayer]))
        } else {
            format!("in_label: {local}, out_label: {remote}")
        };
        let fault = if circuit.device.ends_with("core") { "" } else { "unexpected_sequence: fault" };
        let formats = [
            "",
            "",
            "control_word: false",
            "flow_label: true",
            "flow_label: true, control_word: false",
            "sequencing: true",
            "sequencing: true, resync_after: 2",
            "sequencing: true, congestion: {notify_loss: 2%}",
            "sequencing: true, congestion: {notify_loss: 1%, halt_loss: 5%, restart_after: 1500ms}",
            pick(rng, &[fault, "sequencing: true, fragmentation: true", "dialect: draft-martini-01"]),
        ];
        let priorities = "qos: {exp: 1, exp_from_priority: [7, 6, 5, 4, 3, 2, 1, 0]}";
        joined(&[
            &format!("name: pw{index}, type: {pw_type}, tunnel: tunnel{tunnel}, {}, {demux}", circuit.keys),
            pick(rng, &formats),
            pick(
                rng,
                &["", "qos: {exp: 3, exp_de: 5}", if circuit.link == "ethernet" { priorities } else { "" }],
            ),
            pick(rng, &POLICERS),
            pick(rng, &MTUS),
        ])
    }
}
