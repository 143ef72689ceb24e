//! The configurations that are measured.

use std::fmt::Write;
use std::fs;
use std::path::PathBuf;

use anyhow::Result;
use tempfile::TempDir;

use crate::Rig;

/// Of the customer's port, then the core's.
pub(crate) const MACS: [&str; 2] = ["02:00:00:00:00:01", "02:00:00:00:00:02"];
/// Of every neighbour.
pub(crate) const FAR_MAC: &str = "02:00:00:00:00:ff";
pub(crate) const TUNNEL_LABEL: u32 = 1000;
/// Of the first pseudowire, both ways.
pub(crate) const FIRST_LABEL: u32 = 2000;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Service {
    /// In UDP, except on looped ports.
    FrameRelay,
    /// With four-octet addresses.
    WideFrameRelay,
    Vlans,
    /// One pseudowire without a control word, which is all that Open vSwitch and VPP can do. Its TTLs are VPP's.
    BareEthernet,
}

#[derive(Clone, Copy)]
pub(crate) struct Plant {
    pub(crate) service: Service,
    pub(crate) pseudowires: u32,
    /// Frame lengths on the customer's port.
    pub(crate) sizes: &'static str,
    pub(crate) is_policed: bool,
    /// Each pseudowire has its own entry in the file, in place of `count`.
    pub(crate) is_written_out: bool,
    pub(crate) idle: &'static str,
    pub(crate) hugepages: &'static str,
}

/// A folder for one forwarder's sockets and files.
pub(crate) struct Site(TempDir);

impl Site {
    pub(crate) fn new() -> Result<Self> {
        Ok(Self(TempDir::with_prefix("pwfwd-bench-")?))
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub(crate) fn write(&self, name: &str, text: &str) -> Result<PathBuf> {
        fs::write(self.path(name), text)?;
        Ok(self.path(name))
    }

    pub(crate) fn socket(&self, port: usize) -> String {
        self.path(&format!("memif{port}")).display().to_string()
    }

    /// The device arguments of the customer's port (0) or the core's (1).
    pub(crate) fn memif(&self, port: usize) -> String {
        format!(
            "net_memif{port},role=server,socket-abstract=no,socket={},mac={}",
            self.socket(port),
            MACS[port]
        )
    }
}

impl Plant {
    pub(crate) const fn of(service: Service) -> Self {
        let pseudowires = if matches!(service, Service::BareEthernet) { 1 } else { 256 };
        Self {
            service,
            pseudowires,
            sizes: "60",
            is_policed: false,
            is_written_out: false,
            idle: "poll",
            hugepages: "required",
        }
    }

    /// One worker between two memif ports.
    pub(crate) fn on_memif(&self, rig: &Rig, site: &Site) -> String {
        let port = |name, index: usize| {
            format!(
                "  - {{name: {name}, dpdk: {:?}, mac: '{}', mtu: 1700}}\n",
                site.memif(index),
                MACS[index]
            )
        };
        let customer = match self.link() {
            Some(link) => format!(
                "{}  - {{name: ce0, {link}, udp: {{via: access, local: '192.0.2.1:5000', \
                 remote: '192.0.2.2:5001', remote_mac: '{FAR_MAC}'}}}}\n",
                port("access", 0)
            ),
            None => port("ce0", 0),
        };
        self.file(site, &[rig.forwarder_cpu], &(customer + &port("core0", 1)), FAR_MAC)
    }

    /// For each worker, a customer port and a core port that each receive what they send. Frames get
    /// in by the port `seed`.
    pub(crate) fn on_rings(&self, site: &Site, cpus: &[usize]) -> String {
        let mut ports =
            format!("  - {{name: seed, role: core, dpdk: {:?}, mac: '{}'}}\n", site.memif(0), MACS[0]);
        let link = self.link().unwrap_or("link: ethernet");
        for (worker, cpu) in cpus.iter().enumerate() {
            let _ = writeln!(
                ports,
                "  - {{name: ce{worker}, dpdk: net_ring_ce{worker}, lcore: {cpu}, {link}}}\n  \
                 - {{name: core{worker}, dpdk: net_ring_core{worker}, lcore: {cpu}, mac: '{}', mtu: 1700}}",
                MACS[1]
            );
        }
        self.file(site, cpus, &ports, MACS[1])
    }

    fn link(&self) -> Option<&'static str> {
        match self.service {
            Service::FrameRelay => Some("link: frame-relay, lmi: off"),
            Service::WideFrameRelay => Some("link: frame-relay, lmi: off, address_length: 4"),
            Service::Vlans | Service::BareEthernet => None,
        }
    }

    fn file(&self, site: &Site, cpus: &[usize], ports: &str, next_hop: &str) -> String {
        let (mut tunnels, mut pseudowires) = (String::new(), String::new());
        for worker in 0..cpus.len() as u32 {
            let _ = writeln!(
                tunnels,
                "  - {{name: t{worker}, port: core{worker}, next_hop_mac: '{next_hop}', labels: {TUNNEL_LABEL}}}"
            );
            if self.is_written_out {
                pseudowires.extend((0..self.pseudowires).map(|index| self.entry(worker, index, "")));
            } else {
                pseudowires += &self.entry(worker, 0, &format!(", count: {}", self.pseudowires));
            }
        }
        format!(
            "dataplane: {{lcores: {cpus:?}, idle: {}, hugepages: {}}}\nmetrics: {{listen: '127.0.0.1:0'}}\n\
             control_socket: {:?}\nlocal_labels: {TUNNEL_LABEL}\n\
             ports:\n{ports}tunnels:\n{tunnels}pseudowires:\n{pseudowires}",
            self.idle,
            self.hugepages,
            site.path("control"),
        )
    }

    fn entry(&self, worker: u32, index: u32, count: &str) -> String {
        let features = format!("sequencing: true, qos: {{exp: 3, exp_de: 2}}{count}");
        let service = match self.service {
            Service::FrameRelay => format!("fr-dlci, dlci: {}, {features}", 16 + index),
            Service::WideFrameRelay => format!("fr-dlci, dlci: {}, {features}", 1024 + index),
            Service::Vlans => format!("ethernet-vlan, vlan: {}, {features}", 16 + index),
            Service::BareEthernet => "ethernet, control_word: false, ttl: 64, pw_ttl: 64".to_owned(),
        };
        let police = if self.is_policed { ", police: {cir: 10G, bc: 1G, be: 1G}" } else { "" };
        let label = FIRST_LABEL + worker * self.pseudowires + index;
        format!(
            "  - {{name: pw{label}, port: ce{worker}, tunnel: t{worker}, in_label: {label}, out_label: {label}, \
             status: false, type: {service}{police}}}\n"
        )
    }
}
