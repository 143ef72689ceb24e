//! The configuration files of the two PEs, as the models that they start with and can be reloaded with.

use std::sync::LazyLock;

use fwd_core::config::{self, Purpose};
use fwd_core::model::Model;

// These are the indices of the two PEs.
pub(super) const NEAR: usize = 0;
pub(super) const FAR: usize = 1;

/// The index of the port `fr`, which has the LMI settings that the input chooses.
pub(super) const FR: usize = 1;

/// The choices for the port `fr`: the near PE's LMI, the address length of both, and the far PE's LMI.
pub(super) const LMI_SETTINGS: [(&str, u8, &str); 6] = [
    ("role: dce", 2, "role: dte"),
    ("role: dte", 2, "role: dce, type: q933a"),
    ("role: nni, n391: 1", 2, "role: nni, type: cisco"),
    ("role: dce, type: ansi, n392: 1, n393: 1", 3, "role: dte"),
    ("role: nni, t391: 100ms, t392: 200ms", 4, "role: nni, type: q933a"),
    ("role: dte, type: cisco, n392: 10, n393: 10", 2, "role: dce"),
];

/// Both PEs have these pseudowires.
const PSEUDOWIRES: [&str; 7] = [
    "name: a, type: fr-dlci, port: fr, dlci: 102, tunnel: t, in_label: 20, out_label: 20, bfd: {}",
    "name: b, type: fr-dlci, port: fr, dlci: 103, tunnel: l, l2tp: {local_session: 1, remote_session: 1}, \
     bfd: {}",
    "name: c, type: atm-aal5, port: atm, vpi: 1, vci: 32, tunnel: t, in_label: 21, out_label: 21",
    "name: d, type: atm-cell, port: atm, vpi: 2, tunnel: t, in_label: 22, out_label: 22, control_word: false",
    "name: e, type: ethernet, port: e, vlan: 1, tunnel: t, in_label: 23, out_label: 23, status: false",
    "name: f, type: ethernet, port: e, vlan: 2, tunnel: t, in_label: 24, out_label: 24, \
     dialect: draft-martini-01",
    "name: g, type: fr-dlci, port: fr, dlci: 104, tunnel: t, pw_id: 2, bfd: {interval: 1s}",
];
/// Both PEs have these connections.
const LOCAL: [&str; 4] = [
    "name: h, a: {port: fr, dlci: 105}, b: {port: fr, dlci: 106}",
    "name: i, a: {port: fr, dlci: 107}, b: {port: fr2, dlci: 201}",
    "name: j, a: {port: fr2, dlci: 202}, b: {port: fr2, dlci: 203}",
    "name: k, a: {port: atm, vpi: 3}, b: {port: atm2, vpi: 4}",
];
/// Only the near PE has these connections.
const STITCHED: [&str; 2] = [
    "name: l, type: ethernet, a: {tunnel: t, in_label: 25, out_label: 25}, \
     b: {tunnel: u, in_label: 26, out_label: 26}",
    "name: m, type: ethernet, a: {tunnel: u, in_label: 27, out_label: 27}, b: {tunnel: t, pw_id: 3}",
];
/// Only the far PE has these pseudowires, which terminate the segments of [`STITCHED`].
const SEGMENT_ENDS: [&str; 4] = [
    "name: l1, type: ethernet, port: e, vlan: 3, tunnel: t, in_label: 25, out_label: 25, bfd: {interval: 1s}",
    "name: l2, type: ethernet, port: e, vlan: 4, tunnel: u, in_label: 26, out_label: 26, bfd: {interval: 1s}",
    "name: m1, type: ethernet, port: e, vlan: 5, tunnel: u, in_label: 27, out_label: 27",
    "name: m2, type: ethernet, port: e, vlan: 6, tunnel: t, pw_id: 3",
];

/// The files that a PE can be reloaded with.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum File {
    /// Each PE starts with this one.
    Whole,
    /// It has the ports and tunnels, and no cross-connect.
    Empty,
    /// It has every second cross-connect, in reverse order.
    Halved,
    /// Some entries have other settings, and a pseudowire and a connection have exchanged their names.
    Edited,
}

pub(super) const FILES: [File; 4] = [File::Whole, File::Empty, File::Halved, File::Edited];

/// The model of each file, for each PE, for each choice of LMI settings.
pub(super) static MODELS: LazyLock<[[[Model; FILES.len()]; 2]; LMI_SETTINGS.len()]> = LazyLock::new(|| {
    LMI_SETTINGS.map(|(near, address_length, far)| {
        [(NEAR, near), (FAR, far)].map(|(pe, lmi)| FILES.map(|file| model(pe, lmi, address_length, file)))
    })
});

fn model(pe: usize, lmi: &str, address_length: u8, file: File) -> Model {
    let (role, segment_ends, stitched) =
        if pe == NEAR { ("dce", &[][..], &STITCHED[..]) } else { ("dte", &SEGMENT_ENDS[..], &[][..]) };
    let list = |items: Vec<&str>| {
        let items = items.iter().map(|keys| format!("{{{keys}}}"));
        match file {
            File::Whole | File::Edited => Vec::from_iter(items).join(", "),
            File::Empty => String::new(),
            File::Halved => Vec::from_iter(items.rev().step_by(2)).join(", "),
        }
    };
    let pseudowires = list([&PSEUDOWIRES, segment_ends].concat());
    let connections = list([&LOCAL, stitched].concat());
    let mut text = format!(
        "ldp: {{router_id: 192.0.2.1}}
ports:
  - {{name: core, mtu: 9600, address: 192.0.2.1/24}}
  - {{name: fr, link: frame-relay, address_length: {address_length}, lmi: {{{lmi}}}}}
  - {{name: atm, link: atm}}
  - {{name: e}}
  - {{name: fr2, link: frame-relay, lmi: {{role: {role}}}}}
  - {{name: atm2, link: atm}}
tunnels:
  - {{name: t, port: core, next_hop_mac: 0200.0000.0002, peer: 192.0.2.2}}
  - {{name: l, port: core, next_hop_mac: 0200.0000.0002, encap: l2tpv3, source: 192.0.2.1,
      destination: 192.0.2.2}}
  - {{name: u, port: core, next_hop_mac: 0200.0000.0003}}
pseudowires: [{pseudowires}]
connections: [{connections}]"
    );
    if file == File::Edited {
        let edits = [
            ("name: c, type", "name: j, type"),
            ("name: j, a:", "name: c, a:"),
            ("name: u,", "name: renamed,"),
            ("tunnel: u,", "tunnel: renamed,"),
            ("fr2, link: frame-relay, lmi: {", "fr2, link: frame-relay, lmi: {n391: 2, "),
            ("name: atm2,", "name: atm2, shape: {rate: 1M, queue: 10ms},"),
            ("name: k,", "name: k, mtu: 1000,"),
            ("out_label: 20, bfd: {}", "out_label: 20"),
            ("out_label: 27", "out_label: 28"),
        ];
        text = edits.into_iter().fold(text, |text, (from, to)| text.replace(from, to));
    }
    let loaded = config::read(text.as_bytes(), Purpose::Replay);
    loaded.unwrap_or_else(|problems| panic!("{problems}")).config.model()
}
