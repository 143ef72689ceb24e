//! Two PEs with customers that are easily confused, in whichever arrangement a few octets choose.

use std::net::SocketAddr;

use fwd_core::config::{Carrier, CircuitId, Config, Link};
use fwd_core::payload::PwType;

use crate::harness::*;
use crate::setup::*;
use crate::wire::*;

/// How many octets choose a plant.
pub(crate) const CHOICES: usize = 8;

const MORE_OPTIONS: [&str; 5] = [
    "sequencing: true, resync_after: 0",
    "sequencing: true, resync_after: 0, fragmentation: true",
    "sequencing: true, resync_after: 2, congestion: {halt_loss: 10%, restart_after: 2s}",
    "unexpected_sequence: fault",
    "dialect: draft-kamapabhava-01, inner_ip: {source: 198.51.100.1, destination: 198.51.100.2}",
];

const CONTRACTS: [&str; 4] =
    ["", "mtu: 160, qos: {exp: 3, exp_de: 5}", "police: {cir: 40k, bc: 9k, be: 9k}", "mtu: 9000"];

/// A key that a choice adds, if the choices before it allow that.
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
            attachment(choice % 8),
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

fn attachment(choice: usize) -> String {
    let Ip { source, destination, .. } = Ip::inward(choice % 2 == 1);
    let via = "via: access, remote_mac: '02:00:00:00:00:02'";
    let [local, remote] = [(destination, 1000), (source, 2000)].map(SocketAddr::from);
    match choice {
        4 | 5 => format!("udp: {{{via}, local: '{local}', remote: '{remote}'}}"),
        6 | 7 => format!("gre: {{{via}, local: '{destination}', remote: '{source}', key: 258}}"),
        _ => String::new(),
    }
}

/// Another circuit that may share a port with `keys`.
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

/// The first customer has a namesake on another port and, unless it has a whole port, a neighbour on its own.
/// The last has a VLAN on the port that carries any `via` circuit.
#[derive(Clone)]
pub(crate) struct Plant {
    ends: [(Setup, Config); 2],
    workers: usize,
    queue_per_worker: bool,
    /// An audit is also to hold the express lane against the long way.
    pub(crate) compares_lanes: bool,
}

impl Plant {
    pub(crate) fn new(choices: [u8; CHOICES]) -> Self {
        let [kind, refinements @ .., access, running] = choices.map(usize::from);
        let keys = KINDS[kind % KINDS.len()].keys;
        let base = Setup::new(keys).and(&format!("{keys}, port: other"));
        let base = neighbour(keys).iter().fold(base, |setup, keys| setup.and(keys));
        let complete = |setup: &Setup, access: &str| {
            let ports = setup.clone().port(access).port(&format!("name: other, {}", link_of(keys)));
            ports.and("type: ethernet, vlan: 10, port: access")
        };
        let refined = REFINEMENTS.iter().zip(refinements).fold(base, |setup, (refine, choice)| {
            let next = (choice > 0).then(|| refine(setup.clone(), choice));
            next.filter(|next| complete(next, "name: access").read().is_ok()).unwrap_or(setup)
        });
        let on_a_vlan = (access % 2 == 1).then(|| complete(&refined, "name: access, vlan: 9"));
        let setup = on_a_vlan
            .filter(|setup| setup.read().is_ok())
            .unwrap_or_else(|| complete(&refined, "name: access"));
        let (near, mut far) = (setup.config(), setup.far().config());
        for ends in far.pseudowires.iter_mut().filter_map(|pw| pw.inner_ip.as_mut()) {
            std::mem::swap(&mut ends.local, &mut ends.remote);
        }
        Self {
            ends: [(setup.clone(), near), (setup.far(), far)],
            workers: [1, 1, 2, 3][running & 3],
            queue_per_worker: running & 4 == 0,
            compares_lanes: running & 8 != 0,
        }
    }

    pub(crate) fn config(&self) -> &Config {
        &self.ends[0].1
    }

    pub(crate) fn customers(&self) -> usize {
        self.config().pseudowires.len()
    }

    pub(crate) fn start(&self, end: usize) -> Pe {
        let (setup, config) = &self.ends[end];
        setup.start_as(config.clone(), self.workers, self.queue_per_worker)
    }

    /// The device on which the near PE gets `data` from a customer, and the frames or cells that carry it.
    /// `edit` has them before they are put into any UDP or GRE.
    pub(crate) fn offer(
        &self,
        pw: usize,
        data: &[u8],
        edit: impl FnOnce(&mut Vec<Bytes>),
    ) -> (usize, Vec<Bytes>) {
        let port = self.config().pseudowires[pw].port;
        let mut frames = self.frames(pw, data);
        edit(&mut frames);
        (self.config().device_of(port), frames.into_iter().map(|frame| self.carried(port, frame)).collect())
    }

    fn frames(&self, pw: usize, data: &[u8]) -> Vec<Bytes> {
        let pw = &self.config().pseudowires[pw];
        let (port, marks) = (&self.config().ports[pw.port], data.len() as u8 & 15);
        let cells = |vpi, vci, bits: u8, bodies: &[u8], end: u8| {
            let bits = |index| bits | if index + 1 == bodies.len().div_ceil(48) { end } else { 0 };
            let parts = bodies.chunks(48).enumerate();
            parts
                .map(|(index, part)| cell(vpi, vci, bits(index), &cat![part, vec![0; 48 - part.len()]]))
                .collect()
        };
        let tags = |tags: String| vec![padded(cat![ethernet(&tags, 0), data])];
        match (port.link, pw.circuit) {
            (_, CircuitId::Dlci(dlci)) => vec![cat![q922(dlci, marks, port.address_length.octets()), data]],
            (_, CircuitId::Vlan(id)) => tags(format!("8100 {marks:x}{id:03x}")),
            (_, CircuitId::QinQ { outer, inner }) => {
                tags(format!("88a8 {marks:x}{outer:03x} 8100 {inner:04x}"))
            }
            (_, CircuitId::Vc { vpi, vci }) if pw.pw_type == PwType::AtmAal5 => {
                cells(vpi, vci, marks & (EFCI | CLP), &pdu(data, marks >> 1 & 1, data.len()), END)
            }
            (_, CircuitId::Vc { vpi, vci }) => cells(vpi, vci, marks, data, 0),
            (_, CircuitId::Vp(vpi)) => cells(vpi, 32, marks, data, 0),
            (Link::Atm, _) => cells(1, 32, marks, data, 0),
            (Link::Ethernet, _) => tags(String::new()),
            (Link::FrameRelay, _) => vec![cat![q922(102, marks, port.address_length.octets()), data]],
            (Link::Ppp, _) => vec![cat![[0xff, 3], data]],
            (Link::Hdlc, _) => vec![data.to_vec()],
        }
    }

    fn carried(&self, port: usize, frame: Bytes) -> Bytes {
        let Some(via) = self.config().ports[port].via() else { return frame };
        let ip = Ip::inward(via.ends.local.is_ipv6());
        let packet = match via.carrier {
            Carrier::Udp { .. } if frame.len() % 3 == 1 => {
                ip.arriving(17, &ip.summed_udp([2000, 1000], &frame))
            }
            Carrier::Udp { .. } => ip.arriving(17, &ip.udp([2000, 1000], &frame)),
            Carrier::Gre { .. } => ip.arriving(47, &cat![hex("2000 6559 00000102"), frame]),
        };
        if self.config().ports[via.port].vlan.is_some() { tagged(&packet, "8100 0009") } else { packet }
    }
}

/// An address of `len` octets.
fn q922(dlci: u32, flags: u8, len: usize) -> Bytes {
    let (top, last) = ((dlci >> [0, 6, 13][len - 2]) as u16, (dlci << 2) as u8 | 1);
    let mut address = fr(top, flags, &[(dlci >> 6 << 1) as u8, last][4 - len..]);
    address[1] &= 0xfe | u8::from(len == 2);
    address
}
