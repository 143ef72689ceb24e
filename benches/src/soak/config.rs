//! Writes the configurations of the soak's two PEs.
//!
//! They have 90 sequenced pseudowires: plain Frame Relay, Frame Relay with BFD, Frame Relay that is
//! fragmented in a tunnel with a small MTU, and VLANs.

use crate::settings::Settings;
use crate::testbed::{FAR_MAC, MACS, memif_devargs};
use crate::work_folder::WorkFolder;

/// The frame lengths on the customer ports. The pseudowires that fragment are always sent the largest.
pub(super) const SIZES: &str = "60,60,60,60,60,60,60,60,60,60,60,60,61,64,97,128,200,590,1100";
/// The prefix of the names of the pseudowires that fragment.
pub(super) const FRAGMENTING: &str = "fragmenting";

/// Returns the configuration of PE 0 or 1. The two PEs give each pseudowire different DLCIs, VLANs and
/// labels. `is_altered` makes the changes that a reload must apply without loss: another EXP and TTL, and one
/// more port with ten pseudowires.
pub(super) fn pe_config(settings: &Settings, folder: &WorkFolder, pe: usize, is_altered: bool) -> String {
    let (near, far) = (pe + 1, 2 - pe);
    let (exp, ttl, more_ports) = match is_altered {
        true => (
            5,
            64,
            "  - {name: extra, link: frame-relay, udp: {via: access, local: '192.0.2.1:6000', \
                 remote: '192.0.2.2:6001', remote_mac: '02:00:00:00:00:fe'}}\n",
        ),
        false => (3, 255, ""),
    };
    let mut pseudowires = String::new();
    let mut add = |name: &str, first: usize, count: usize, kind: &str, more: &str| {
        pseudowires += &format!(
            "  - {{name: {name}, {kind}: {near}{first:02}, count: {count}, in_label: {near}0{first:02}, \
             out_label: {far}0{first:02}, sequencing: true, ttl: {ttl}, qos: {{exp: {exp}}}, {more}}}\n"
        );
    };
    let dlci = "type: fr-dlci, port: ce, dlci";
    add("plain", 0, 60, dlci, "tunnel: wide");
    add("bfd", 60, 4, dlci, "tunnel: wide, bfd: {interval: 200ms, multiplier: 15}");
    add(FRAGMENTING, 64, 2, dlci, "tunnel: narrow, fragmentation: true");
    add("vlan", 66, 24, "type: ethernet, port: access, vlan", "tunnel: wide");
    if is_altered {
        add(
            "extra",
            90,
            10,
            "type: fr-dlci, port: extra, dlci",
            "tunnel: narrow, fragmentation: true, status: false",
        );
    }
    // The buffer size is an odd number of cache lines, so that a ring's buffers spread over all cache sets.
    let [access, core] = [0, 1]
        .map(|port| format!("dpdk: '{},bsize=1216', mac: '{}'", memif_devargs(folder, port), MACS[port]));
    let tunnel = format!("port: core, next_hop_mac: '{}', labels: 90{far}", MACS[1]);
    format!(
        "dataplane: {{lcores: [{}], control_cpus: [{}], idle: sleep, hugepages: off}}
metrics: {{listen: '127.0.0.1:0'}}
control_socket: {:?}
local_labels: 90{near}
ports:
  - {{name: access, {access}, mtu: 1700}}
  - {{name: core, {core}, mtu: 1700}}
  - {{name: ce, link: frame-relay, lmi: off,
     udp: {{via: access, local: '192.0.2.1:5000', remote: '192.0.2.2:5001', remote_mac: '{FAR_MAC}'}}}}
{more_ports}tunnels:
  - {{name: wide, {tunnel}}}
  - {{name: narrow, {tunnel}, mtu: 400}}
pseudowires:
{pseudowires}",
        settings.forwarder_cpu,
        settings.generator_cpu,
        folder.path("control"),
    )
}
