//! Two PEs whose customers are easily confused, in an arrangement that a few octets choose.
//!
//! The property tests and the fuzz targets draw those octets at random, start the PEs of the [`Scenario`],
//! and ask it for frames to [offer](Scenario::offer) to the near one.

use std::net::SocketAddr;

use fwd_core::model::{Demux, DirectionId, EndpointRef, Id, Model, Pw};
use pipelines::InstructionSet;

use crate::arrivals;
use crate::harness::*;
use crate::setup::*;
use crate::wire::*;

/// The number of octets that choose a scenario.
pub(crate) const CHOICES: usize = 9;

/// Which of the two PEs is meant.
#[derive(Clone, Copy)]
pub(crate) enum End {
    Near,
    Far,
}

const MORE_OPTIONS: [&str; 5] = [
    "sequencing: true, resync_after: 0",
    "sequencing: true, resync_after: 0, fragmentation: true",
    "sequencing: true, resync_after: 2, congestion: {halt_loss: 10%, restart_after: 2s}",
    "unexpected_sequence: fault",
    "dialect: draft-kamapabhava-01, inner_ip: {source: 198.51.100.1, destination: 198.51.100.2}",
];

const CONTRACTS: [&str; 4] =
    ["", "mtu: 160, qos: {exp: 3, exp_de: 5}", "police: {cir: 40k, bc: 9k, be: 9k}", "mtu: 9000"];

/// Adds the keys that one octet chooses. They are left out again if the reader refuses them beside the
/// earlier ones.
type Refinement = fn(Setup, usize) -> Setup;

const REFINEMENTS: [Refinement; 5] = [
    |setup, choice| {
        let (encap, is_v6) = TUNNELS.get(choice % 16).copied().unwrap_or(TUNNELS[0]);
        let cookies = "local_cookie: '0102030405060708', remote_cookie: '0102030405060708'";
        setup.over(encap, is_v6).session(if choice & 16 == 0 { "" } else { cookies })
    },
    |setup, choice| {
        let option = OPTIONS.iter().chain(&MORE_OPTIONS).nth(choice % 16).unwrap_or(&"");
        setup.with(option).tunnel(if option.contains("fragmentation") { "mtu: 170" } else { "" })
    },
    |setup, choice| setup.with(CONTRACTS[choice % CONTRACTS.len()]),
    |setup, choice| {
        let keys = [
            subport_device(choice % 8),
            ["", "", "address_length: 3", "address_length: 4"][choice >> 3 & 3].into(),
        ];
        let shape = ["", "", "shape: {rate: 200k, queue: 60ms}", "shape: {rate: 9M}"][choice >> 5 & 3];
        setup.circuit(&joined(&[&keys[0], &keys[1], shape]))
    },
    |setup, choice| {
        let setup = setup
            .core(["", "vlan: 7", "address: 192.0.2.7/24", "vlan: 7, address: 192.0.2.7/24"][choice & 3]);
        let setup = if choice & 4 == 0 { setup } else { setup.linux_listens() };
        let labels =
            ["", "labels: [0]", "labels: [1000, 2]", "labels: [1000, 0, 1000, 0, 2]"][choice >> 3 & 3];
        setup.top(if labels.contains("1000") { "local_labels: [1000]" } else { "" }).tunnel(labels)
    },
];

/// Returns the key that makes the circuit port a subport of `access`, or nothing.
fn subport_device(choice: usize) -> String {
    let Ip { source, destination, .. } = Ip::inward(choice % 2 == 1);
    let via = "via: access, remote_mac: '02:00:00:00:00:02'";
    let [local, remote] = [(destination, 1000), (source, 2000)].map(SocketAddr::from);
    match choice {
        4 | 5 => format!("udp: {{{via}, local: '{local}', remote: '{remote}'}}"),
        6 | 7 => format!("gre: {{{via}, local: '{destination}', remote: '{source}', key: 258}}"),
        _ => String::new(),
    }
}

/// Returns the keys of a pseudowire like that of `keys`, on the next circuit. A whole port has no such
/// neighbour.
fn neighbour(keys: &str) -> Option<String> {
    let changes = [
        ("dlci: 102", "dlci: 103"),
        (": 20", ": 21"),
        ("vlan: 10", "vlan: 11"),
        ("vci: 32", "vci: 33"),
        ("vpi: 1", "vpi: 2"),
    ];
    changes.into_iter().find(|(from, _)| keys.contains(from)).map(|(from, to)| keys.replace(from, to))
}

/// Adds the ports and cross-connects that every scenario has, to a `setup` whose pseudowires have `keys`.
/// `access` is the keys of the port of that name, and `choice` varies the connections.
fn complete(setup: &Setup, keys: &str, access: &str, choice: usize) -> Setup {
    let link = link_of(keys);
    let setup = setup.clone().port(access).port(&format!("name: other, {link}"));
    let setup = setup.and("type: ethernet, vlan: 10, port: access");

    let (other_port, is_mixed) = (["other", "circuit"][choice & 1], choice & 2 != 0);
    let circuits = match keys {
        _ if keys.contains("dlci: ") => Some(["dlci: 104", "dlci: 105"]),
        _ if keys.contains("inner_vlan") => Some(["vlan: 10, inner_vlan: 22", "vlan: 12, inner_vlan: 20"]),
        _ if keys.contains("vlan: ") => {
            Some(["vlan: 12", if is_mixed { "vlan: 13, inner_vlan: 10" } else { "vlan: 13" }])
        }
        _ if keys.contains("vci") => Some(["vpi: 1, vci: 34", "vpi: 2, vci: 32"]),
        _ if keys.contains("vpi") => Some(["vpi: 3", "vpi: 4"]),
        _ => None,
    };
    let police = ["", "police: {cir: 40k, bc: 9k, be: 9k}"][choice >> 2 & 1];
    let (setup, a, b) = match circuits {
        Some([a, b]) => (setup, format!("port: circuit, {a}"), format!("port: {other_port}, {b}")),
        None => {
            let setup = setup.port(&format!("name: left, {link}")).port(&format!("name: right, {link}"));
            (setup, "port: left".into(), "port: right".into())
        }
    };
    let setup = setup.connection(&format!("a: {{{}}}, b: {{{b}}}", joined(&[&a, police])));
    let setup = setup.port("name: untagged").connection("a: {port: access, vlan: 11}, b: {port: untagged}");

    // L2TPv3 is not stitched, so beside an L2TPv3 tunnel both segments use the plain one.
    let first_tunnel = if setup.is_over_l2tp() { "plain" } else { "tunnel" };
    setup.another_tunnel("plain").connection(&format!(
        "type: ethernet, control_word: {}, a: {{tunnel: {first_tunnel}, in_label: 40, out_label: 41}}, \
         b: {{tunnel: plain, in_label: 42, out_label: 43}}",
        choice & 8 == 0
    ))
}

/// The configurations of two PEs that face each other, each with these cross-connects:
///
/// - A pseudowire on the circuit port, one with the same circuit keys on the port `other`, and, unless they
///   take whole ports, one on the next circuit of the circuit port.
/// - A pseudowire for a VLAN of the port `access`, which is also the parent if the circuit port is a subport.
/// - A local connection of the same link, beside those pseudowires if they leave space on their ports.
/// - A local connection from another VLAN of `access` to a whole port.
/// - A stitched connection. What the near PE sends on it, the far PE stitches once more.
#[derive(Clone)]
pub(crate) struct Scenario {
    ends: [(Hardware, Model); 2],
    /// The directions that the near PE can be offered frames for. They are all but those that decapsulate.
    pub(crate) inputs: Vec<DirectionId>,
    /// Whether the audit's second PE is to get its frames without headroom, and so on the generic path.
    pub(crate) replica_lacks_headroom: bool,
    /// The instruction set of the PEs, and that of the audit's second PE.
    pub(crate) instructions: [InstructionSet; 2],
}

impl Scenario {
    pub(crate) fn new(choices: [u8; CHOICES]) -> Self {
        let [kind, refinements @ .., access, connections, running] = choices.map(usize::from);
        let keys = KINDS[kind % KINDS.len()].keys;
        let base = Setup::new(keys).and(&format!("{keys}, port: other"));
        let base = neighbour(keys).iter().fold(base, |setup, keys| setup.and(keys));
        let complete = |setup: &Setup, access| complete(setup, keys, access, connections);
        let refined = REFINEMENTS.iter().zip(refinements).fold(base, |setup, (refine, choice)| {
            let next = (choice > 0).then(|| refine(setup.clone(), choice));
            next.filter(|next| complete(next, "name: access").is_valid()).unwrap_or(setup)
        });
        let on_a_vlan = (access % 2 == 1).then(|| complete(&refined, "name: access, vlan: 9"));
        let setup = on_a_vlan.filter(Setup::is_valid).unwrap_or_else(|| complete(&refined, "name: access"));

        let (near, mut far) = (setup.model(), setup.far().model());
        for (id, pw) in near.pws.iter() {
            let far_pw = &mut far.pws[id];
            if let Some(ends) = &mut far_pw.format.inner_ip {
                std::mem::swap(&mut ends.local, &mut ends.remote);
            }
            if let Demux::Labels { in_label, out_label } = pw.demux {
                far_pw.demux = Demux::Labels { in_label: out_label, out_label: in_label };
            }
        }
        let hardware = |setup: Setup| setup.hardware([1, 1, 2, 3][running & 3], running & 4 == 0);
        let decapsulates =
            |direction| matches!(near.ends_of(direction), [EndpointRef::Pw(_), EndpointRef::Ac(_)]);
        let sets = Vec::from_iter(InstructionSet::available());
        Self {
            inputs: near.directions().filter(|&direction| !decapsulates(direction)).collect(),
            ends: [(hardware(setup.clone()), near), (hardware(setup.far()), far)],
            replica_lacks_headroom: running & 8 != 0,
            instructions: [running >> 4 & 3, running >> 6].map(|choice| sets[choice % sets.len()]),
        }
    }

    /// Returns `choices` with the bits cleared that give the circuit port a shaper.
    pub(crate) fn without_shaper(mut choices: [u8; CHOICES]) -> [u8; CHOICES] {
        // This octet is for the fourth refinement, which sets the keys of the circuit port.
        choices[4] &= 0x1f;
        choices
    }

    /// Returns the model of the near PE.
    pub(crate) fn model(&self) -> &Model {
        &self.ends[End::Near as usize].1
    }

    pub(crate) fn start(&self, end: End) -> Pe {
        let (hardware, model) = &self.ends[end as usize];
        Pe::new(hardware.tables(model.clone())).with_instructions(self.instructions[0])
    }

    /// Returns the index of the port whose device receives `data` for the direction `input` of the near PE,
    /// and the frames or cells that carry it. `edit` may change those before they get their outer headers.
    /// The length of `data` chooses their flags or their priority.
    pub(crate) fn offer(
        &self,
        input: DirectionId,
        data: &[u8],
        edit: impl FnOnce(&mut Vec<Bytes>),
    ) -> (usize, Vec<Bytes>) {
        match self.model().ends_of(input) {
            [EndpointRef::Ac(ac), _] => {
                let mut frames = arrivals::on_circuit(self.model(), ac, data.len() as u8 & 15, data);
                edit(&mut frames);
                let frames = frames
                    .iter()
                    .map(|frame| arrivals::on_device(self.model(), ac.port, frame.len() % 3 == 1, frame));
                (self.model().device_of(ac.port).index(), frames.collect())
            }
            [EndpointRef::Pw(pw), _] => {
                let mut packets = vec![segment_packet(pw, data)];
                edit(&mut packets);
                (
                    CORE,
                    packets.iter().map(|packet| arrivals::in_tunnel(self.model(), pw, 0, packet)).collect(),
                )
            }
        }
    }
}

/// Returns a packet of the segment `pw` from its label on. The length of `data` chooses its EXP, its TTL and
/// whether it has a flow label.
fn segment_packet(pw: &Pw, data: &[u8]) -> Bytes {
    let Demux::Labels { in_label, .. } = pw.demux else { panic!("the segment is not static") };
    let (exp, ttl, has_flow_label) =
        (data.len() as u8 & 7, [255, 64, 3, 2, 1][data.len() % 5], data.len() % 3 == 1);
    let flow_label = if has_flow_label { &label(777, 0, true, 1)[..] } else { &[] };
    cat![label(in_label, exp, !has_flow_label, ttl), flow_label, with_cw(0, 0, 0, data)]
}
