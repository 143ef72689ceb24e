//! Defines the services that the demonstration carries, and generates the two PEs' configurations from them.

use std::path::PathBuf;

use anyhow::{Context, Result, anyhow};
use fwd_core::config::{self, Config, Purpose};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::dpdk;

/// A service is one customer port on each PE, and the pseudowires between those two ports.
pub(super) struct Service {
    pub(super) title: &'static str,
    link: &'static str,
    pw_type: &'static str,
    /// The configuration keys that select the pseudowires' circuits, with their values.
    circuit: &'static [(&'static str, u32)],
    pub(super) sizes: &'static [usize],
    /// The frames sent per second in each direction.
    pub(super) rate: u32,
}

const MIXED: &[usize] = &[60, 60, 60, 60, 60, 60, 60, 590, 590, 590, 590, 1500];

pub(super) const SERVICES: [Service; 5] = [
    Service {
        title: "Frame Relay",
        link: "frame-relay",
        pw_type: "fr-dlci",
        circuit: &[("dlci", 100), ("count", 100)],
        sizes: &[8, 24, 60, 60, 128, 262, 1600],
        rate: 150_000,
    },
    Service {
        title: "Ethernet",
        link: "ethernet",
        pw_type: "ethernet-vlan",
        circuit: &[("vlan", 10), ("count", 50)],
        sizes: MIXED,
        rate: 75_000,
    },
    Service {
        title: "ATM cells",
        link: "atm",
        pw_type: "atm-cell",
        circuit: &[("vpi", 1), ("vci", 32), ("count", 10)],
        sizes: &[53],
        rate: 50_000,
    },
    Service { title: "HDLC", link: "hdlc", pw_type: "hdlc", circuit: &[], sizes: MIXED, rate: 15_000 },
    Service { title: "PPP", link: "ppp", pw_type: "ppp", circuit: &[], sizes: MIXED, rate: 10_000 },
];

impl Service {
    pub(super) fn pseudowires(&self) -> u32 {
        self.circuit.iter().find(|(key, _)| *key == "count").map_or(1, |&(_, count)| count)
    }
}

/// The layout of the two PEs, which are indexed 0 and 1. In each configuration, a service's port has the
/// service's index in [`SERVICES`].
pub(super) struct Network {
    /// The folder for the PEs' control sockets.
    folder: TempDir,
    /// A random number in the names of the memif sockets, so that several demonstrations can run at once.
    id: u64,
    pub(super) cpus: Vec<usize>,
}

impl Network {
    pub(super) fn new() -> Result<Self> {
        let folder = TempDir::with_prefix("pwfwd-demo-")
            .context("cannot make a folder; set TMPDIR to one that you may write to")?;
        Ok(Self { folder, id: fastrand::u64(..), cpus: dpdk::allowed_cpus()? })
    }

    pub(super) fn control_socket(&self, pe: usize) -> PathBuf {
        self.folder.path().join(format!("pe{}", pe + 1))
    }

    pub(super) fn config(&self, pe: usize) -> Result<Config> {
        parse(&self.text(pe, 0))
    }

    /// Returns a PE's configuration as one line of JSON.
    pub(super) fn text(&self, pe: usize, metrics_port: u16) -> String {
        let memif = |id, server, role| {
            format!("net_memif{id},id={id},socket=pwfwd-demo-{:x}-{server},{role}", self.id)
        };
        let mac = |pe| format!("02:00:00:00:00:0{}", pe + 1);
        let mut ports = Vec::from_iter(SERVICES.iter().enumerate().map(|(index, service)| {
            json!({"name": service.link, "link": service.link, "dpdk": memif(index, pe, "role=server")})
        }));
        // The core's rings have 4,096 slots, to hold all the frames that the customers can have in flight.
        let core = memif(SERVICES.len(), 0, ["role=server", "role=client,rsize=12"][pe]);
        ports.push(json!({"name": "core", "dpdk": core, "mac": mac(pe), "mtu": 1700}));
        let entries = SERVICES.iter().enumerate().map(|(index, service)| pseudowires(service, index, pe));
        let cpu = self.cpus.iter().rev().cycle().nth(pe);
        json!({
            "dataplane": {"hugepages": "off", "lcores": cpu},
            "metrics": {"listen": format!("127.0.0.1:{metrics_port}")},
            "control_socket": self.control_socket(pe).to_string_lossy(),
            "local_labels": 100 + pe,
            "ports": ports,
            "tunnels": [{"name": "far", "port": "core", "next_hop_mac": mac(1 - pe), "labels": 101 - pe}],
            "pseudowires": Vec::from_iter(entries),
        })
        .to_string()
    }
}

fn pseudowires(service: &Service, index: usize, pe: usize) -> Value {
    let label = |pe| 10_000 * (pe + 1) + 1000 * index;
    let mut entry = json!({
        "name": service.link, "type": service.pw_type, "port": service.link, "tunnel": "far",
        "in_label": label(pe), "out_label": label(1 - pe), "sequencing": true,
        // Status messages are off. A late report that a link was down at the start could otherwise make the
        // far PE drop the first frames.
        "status": false,
    });
    for &(key, value) in service.circuit {
        entry[key] = value.into();
    }
    entry
}

pub(super) fn parse(text: &str) -> Result<Config> {
    let loaded = config::read(text.as_bytes(), Purpose::Run).map_err(|problems| {
        anyhow!(problems.errors().iter().map(ToString::to_string).collect::<Vec<_>>().join("; "))
    });
    Ok(loaded?.config)
}
