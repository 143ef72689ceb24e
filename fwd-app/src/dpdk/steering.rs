//! Connects DPDK drivers to the engine's choice of how to spread a port over receive queues.
//!
//! [`offer`] says what a driver can do (RSS, or flow rules on VLAN ids or labels). `pipelines` picks a
//! [`Steering`] from that, so that each packet arrives at the worker that owns its pseudowire. [`rss`] and
//! [`program`] then apply it to the device.

use dpdk_sys as sys;
use pipelines::{Method, Offer, RSS_KEY, RssOffer, Steering};

use super::control;
use super::setup::Kind;

/// The drivers whose RSS is the plain Toeplitz hash, so that we can predict a flow's queue. `net_ice` is
/// missing because it sets its hardware to a symmetric variant.
const TOEPLITZ: [&str; 3] = ["net_ixgbe", "net_i40e", "mlx5_pci"];
/// The drivers for which DPDK's feature tables list full support of the VLAN flow item and the queue action.
const VLAN_RULES: [&str; 3] = ["mlx5_pci", "net_cn9k", "net_cn10k"];
/// The drivers that can match an MPLS label directly after Ethernet. `mlx5_pci` matches a label only inside
/// UDP or GRE, and `net_i40e` only as a tunnel filter.
const LABEL_RULES: [&str; 2] = ["net_cn9k", "net_cn10k"];

/// Returns the ways in which a device of this driver can steer packets.
pub(super) fn offer(driver: &str, info: &sys::pw_eth_info) -> Offer {
    // Linux or the far end fills a virtual device's queues as it likes, whatever RSS the driver claims.
    if Kind::of_driver(driver) == Kind::Virtual && driver != "net_null" {
        return Offer { receive_queues: 1, ..Offer::default() };
    }
    let is_known = TOEPLITZ.contains(&driver) && key(info.rss_key_len).is_some();
    let rss = RssOffer {
        udp_by_addresses: info.rss_ip,
        udp_by_ports: info.rss_udp,
        toeplitz_table: Some(info.rss_table_len.into())
            .filter(|&len| is_known && usize::is_power_of_two(len)),
    };
    Offer {
        receive_queues: info.max_rx_queues.into(),
        rss: (info.rss_ip || info.rss_udp).then_some(rss),
        vlan_rules: VLAN_RULES.contains(&driver),
        label_rules: LABEL_RULES.contains(&driver),
    }
}

/// Returns our RSS key at the device's key length, if that covers two IPv6 addresses and two ports.
fn key(len: u8) -> Option<&'static [u8]> {
    RSS_KEY.get(..len.into()).filter(|key| key.len() >= 40)
}

/// Returns the RSS settings to configure a device with, if `steering` uses RSS.
pub(super) fn rss(steering: Option<&Steering>) -> Option<sys::pw_rss> {
    let Method::Rss { udp_ports, is_predicted } = steering?.method() else { return None };
    Some(sys::pw_rss { key: if is_predicted { RSS_KEY.as_ptr() } else { std::ptr::null() }, udp_ports })
}

/// Programs a started port's RSS table or flow rules. A failure only returns a warning, since packets still
/// reach their workers by hand-off.
pub(super) fn program(lock: &control::DeviceLock, port: u16, steering: &Steering) -> Option<String> {
    let (table, len) = (steering.table().as_ptr(), steering.table().len() as u16);
    // SAFETY: the port is started, and the shim reads `len` entries.
    let programmed = lock.call(|| unsafe {
        match steering.method() {
            Method::Rss { is_predicted: true, .. } => sys::pw_eth_set_rss_table(port, table, len),
            Method::VlanRules => sys::pw_eth_set_rules(port, false, table, len),
            Method::LabelRules => sys::pw_eth_set_rules(port, true, table, len),
            _ => 0,
        }
    });
    let failure = programmed.err()?;
    Some(format!("the device refused our choice of receive queues, so packets are handed off ({failure})"))
}

#[cfg(test)]
mod tests {
    use fwd_core::config::{self, Purpose};
    use fwd_core::model::{Id, PortId};
    use pipelines::Placement;

    use super::*;

    /// What each driver's `dev_infos_get` reports: the lengths of its RSS key and table, and whether it has
    /// the plain IP and the UDP hash types.
    const DEVICES: [(&str, u8, u16, bool, bool); 7] = [
        ("net_ixgbe", 40, 128, true, true),
        ("net_i40e", 52, 512, false, true),
        ("net_ice", 52, 512, true, true),
        ("mlx5_pci", 40, 512, true, true),
        ("net_cn10k", 48, 256, true, true),
        ("net_memif", 0, 0, false, false),
        ("net_tap", 40, 0, true, true),
    ];

    /// Returns the steering method that each of [`DEVICES`] gets as the port `nic` with two queues, one word
    /// each. A question mark means that the queue cannot be predicted, and a dash means hand-off.
    fn choices(top: &str, ports: &str, tunnels: [&str; 2], pseudowires: [&str; 2]) -> String {
        let tunnel = |n: usize| format!("{{name: t{n}, next_hop_mac: '02:00:00:00:00:02', {}}}", tunnels[n]);
        let pw = |n: usize| {
            format!("{{name: p{n}, tunnel: t{n}, in_label: 2{n}, out_label: 3{n}, {}}}", pseudowires[n])
        };
        let yaml = format!(
            "{top}\ndataplane: {{lcores: [0, 1]}}\nports: [{{name: nic, queues: 2}}, {ports}]\n\
             tunnels: [{}, {}]\npseudowires: [{}, {}]",
            tunnel(0),
            tunnel(1),
            pw(0),
            pw(1)
        );
        let model = config::read(yaml.as_bytes(), Purpose::Replay).unwrap().config.model();
        let choice = |(driver, rss_key_len, rss_table_len, rss_ip, rss_udp)| {
            let info = sys::pw_eth_info {
                max_rx_queues: 16,
                rss_key_len,
                rss_table_len,
                rss_ip,
                rss_udp,
                ..Default::default()
            };
            let placement =
                Placement::for_model(&model, 2, |_| true).with_steering(&model, |_| offer(driver, &info));
            match placement.steering_of(PortId::new(0)).unwrap().method() {
                Method::HandOff(_) => "-",
                Method::Rss { udp_ports: true, is_predicted: true } => "udp",
                Method::Rss { udp_ports: true, is_predicted: false } => "udp?",
                Method::Rss { udp_ports: false, is_predicted: true } => "ip",
                Method::Rss { udp_ports: false, is_predicted: false } => "ip?",
                Method::VlanRules => "vlan",
                Method::LabelRules => "label",
            }
        };
        DEVICES.map(choice).join(" ")
    }

    fn via(name: &str, port: u16) -> String {
        format!(
            "{{name: {name}, link: frame-relay, \
             udp: {{via: nic, local: '192.0.2.1:{port}', remote: '192.0.2.2:9'}}}}"
        )
    }

    #[test]
    fn circuits_in_udp_are_hashed_unless_they_are_too_few_or_share_the_port_with_a_customers_headers() {
        let ports = format!("{{name: core}}, {}, {}", via("a", 1), via("b", 2));
        let with =
            |second| choices("", &ports, ["port: core"; 2], ["port: a, type: fr-dlci, dlci: 16", second]);
        assert_eq!(with("port: b, type: fr-dlci, dlci: 16"), "udp udp udp? udp udp? - -");
        assert_eq!(with("port: a, type: fr-dlci, dlci: 17"), "- - - - - - -");
        assert_eq!(with("port: nic, type: ethernet, vlan: 10"), "- - - vlan vlan - -");
    }

    const VLANS: [&str; 2] = ["port: ce, type: ethernet, vlan: 1", "port: ce, type: ethernet, vlan: 2"];

    #[test]
    fn ip_tunnels_are_hashed_by_what_no_sender_may_vary() {
        let over = |encap: &str, pseudowires| {
            let to =
                |host| format!("port: nic, encap: {encap}, source: 192.0.2.1, destination: 192.0.2.{host}");
            choices("", "{name: ce}", [&to(2), &to(3)], pseudowires)
        };
        assert_eq!(over("mpls-gre", VLANS), "udp udp udp? udp udp? - -");
        assert_eq!(over("mpls-udp", VLANS), "ip - ip? ip ip? - -");
        assert_eq!(
            over("mpls-gre", [VLANS[0], &format!("{}, control_word: false", VLANS[1])]),
            "- - - - - - -"
        );
    }

    #[test]
    fn labels_choose_a_queue_only_where_nothing_else_can_be_on_top_or_beneath() {
        let with = |top, second: &str| choices(top, "{name: ce}", ["port: nic"; 2], [VLANS[0], second]);
        assert_eq!(with("", VLANS[1]), "- - - - label - -");
        assert_eq!(with("local_labels: [99]", VLANS[1]), "- - - - - - -");
        assert_eq!(with("", &format!("{}, flow_label: true", VLANS[1])), "- - - - - - -");
    }
}
