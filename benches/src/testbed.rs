//! Describes what a benchmark forwards, and writes the PE configuration for it.
//!
//! A row picks a [`Testbed`], and turns it into YAML with [`Testbed::memif_config`] or
//! [`Testbed::ring_config`]. The generator reads the same file to learn which frames to send. The other
//! forwarders are set up with the addresses and labels that are defined here.

use std::fmt::Write;

use crate::settings::Settings;
use crate::work_folder::WorkFolder;

/// The MAC addresses of the forwarder's customer port and core port, in that order.
pub(crate) const MACS: [&str; 2] = ["02:00:00:00:00:01", "02:00:00:00:00:02"];
/// The MAC address of every neighbour of the forwarder.
pub(crate) const FAR_MAC: &str = "02:00:00:00:00:ff";
pub(crate) const TUNNEL_LABEL: u32 = 1000;
/// The first pseudowire's label, which is the same in both directions.
pub(crate) const FIRST_LABEL: u32 = 2000;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Service {
    /// Frame Relay with two-octet addresses. The circuit is carried in UDP on memif, and is bare on looped
    /// ports.
    FrameRelay,
    /// Frame Relay with four-octet addresses, which allow more than a thousand DLCIs.
    WideFrameRelay,
    /// One `ethernet-vlan` pseudowire for each VLAN.
    Vlans,
    /// One whole-port Ethernet pseudowire without a control word, which is all that Open vSwitch and VPP can
    /// do. Its TTLs are those that VPP sends.
    BareEthernet,
}

#[derive(Clone, Copy)]
pub(crate) struct Testbed {
    pub(crate) service: Service,
    /// The number of pseudowires on each worker.
    pub(crate) pseudowires: u32,
    /// The frame lengths on the customer port, separated by commas.
    pub(crate) sizes: &'static str,
    pub(crate) is_policed: bool,
    /// Whether each pseudowire has its own entry in the file. Otherwise one entry with `count` defines them
    /// all.
    pub(crate) has_separate_entries: bool,
    /// The value of `dataplane.idle`.
    pub(crate) idle: &'static str,
    /// The value of `dataplane.hugepages`.
    pub(crate) hugepages: &'static str,
}

impl Testbed {
    /// The testbed that most rows use or vary: 256 DLCIs and frames of 60 octets.
    pub(crate) const FRAME_RELAY: Self = Self::of(Service::FrameRelay);

    pub(crate) const fn of(service: Service) -> Self {
        let pseudowires = if matches!(service, Service::BareEthernet) { 1 } else { 256 };
        Self {
            service,
            pseudowires,
            sizes: "60",
            is_policed: false,
            has_separate_entries: false,
            idle: "poll",
            hugepages: "required",
        }
    }

    /// Returns the configuration of a PE with one worker between two memif ports.
    pub(crate) fn memif_config(&self, settings: &Settings, folder: &WorkFolder) -> String {
        let port = |name, index: usize| {
            format!(
                "  - {{name: {name}, dpdk: {:?}, mac: '{}', mtu: 1700}}\n",
                memif_devargs(folder, index),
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
        self.file(folder, &[settings.forwarder_cpu], &(customer + &port("core0", 1)), FAR_MAC)
    }

    /// Returns the configuration of a PE with a worker on each of `cpus`. Each worker has a customer port and
    /// a core port that receive what they send. Frames enter through the memif port `seed`.
    pub(crate) fn ring_config(&self, folder: &WorkFolder, cpus: &[usize]) -> String {
        let mut ports = format!(
            "  - {{name: seed, role: core, dpdk: {:?}, mac: '{}'}}\n",
            memif_devargs(folder, 0),
            MACS[0]
        );
        let link = self.link().unwrap_or("link: ethernet");
        for (worker, cpu) in cpus.iter().enumerate() {
            let _ = writeln!(
                ports,
                "  - {{name: ce{worker}, dpdk: net_ring_ce{worker}, lcore: {cpu}, {link}}}\n  \
                 - {{name: core{worker}, dpdk: net_ring_core{worker}, lcore: {cpu}, mac: '{}', mtu: 1700}}",
                MACS[1]
            );
        }
        self.file(folder, cpus, &ports, MACS[1])
    }

    /// Returns the link keys of a Frame Relay customer port, or `None` if the port is Ethernet.
    fn link(&self) -> Option<&'static str> {
        match self.service {
            Service::FrameRelay => Some("link: frame-relay, lmi: off"),
            Service::WideFrameRelay => Some("link: frame-relay, lmi: off, address_length: 4"),
            Service::Vlans | Service::BareEthernet => None,
        }
    }

    /// Returns a whole configuration: the given `ports`, and a tunnel with its pseudowires for each worker.
    fn file(&self, folder: &WorkFolder, cpus: &[usize], ports: &str, next_hop: &str) -> String {
        let (mut tunnels, mut pseudowires) = (String::new(), String::new());
        for worker in 0..cpus.len() as u32 {
            let _ = writeln!(
                tunnels,
                "  - {{name: t{worker}, port: core{worker}, next_hop_mac: '{next_hop}', \
                 labels: {TUNNEL_LABEL}}}"
            );
            if self.has_separate_entries {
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
            folder.path("control"),
        )
    }

    /// Returns the line of the `pseudowires` list for a worker's pseudowire `index`. `count` is appended to
    /// its keys.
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
            "  - {{name: pw{label}, port: ce{worker}, tunnel: t{worker}, in_label: {label}, \
             out_label: {label}, status: false, type: {service}{police}}}\n"
        )
    }
}

/// Returns the DPDK device arguments of a memif server for the customer port (0) or the core port (1).
pub(crate) fn memif_devargs(folder: &WorkFolder, port: usize) -> String {
    let socket = folder.memif_socket(port);
    format!("net_memif{port},role=server,socket-abstract=no,socket={socket},mac={}", MACS[port])
}
