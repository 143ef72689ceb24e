//! Sets up PEs that have IP addresses, and the networks between them, for the tests of IP tunnels, next hops
//! and `via` circuits. It has no tests of its own.
//!
//! Host `h` on network `n` has the addresses 10.0.n.h and 2001:db8:n::h. A site is one PE's namespace.

use std::time::{Duration, Instant};

use crate::support::{Customer, DEADLINE, Lab, Namespace, Pair, Pe, fr_frame, pattern, veth};

/// The kind of device through which a port uses its veth interface.
#[derive(Clone, Copy)]
pub(crate) enum Device {
    /// A DPDK device. As with a real NIC, Linux sees only what the PE passes to the port's host interface.
    Dpdk,
    AfXdp,
    /// A packet socket. The interface stays with Linux, which has the addresses.
    AfPacket,
}

impl Device {
    /// Prepares `interface`, whose host number is `host` on `network`, and returns the port's keys.
    pub(crate) fn keys(self, namespace: &Namespace, interface: &str, network: u8, host: u8) -> String {
        let [v4, v6] = addresses(network, host);
        let address = format!("address: [{v4}/24, '{v6}/64']");
        if !matches!(self, Self::AfPacket) {
            namespace.run(&format!("sysctl net.ipv6.conf.{interface}.disable_ipv6=1"));
        }
        match self {
            Self::Dpdk => {
                // This rule hides the frames from Linux. DPDK's packet socket gets its copy before the rule
                // drops them.
                namespace.run(&format!(
                    "nft add table netdev nic ; add chain netdev nic {interface} \
                     {{ type filter hook ingress device {interface} priority 0 ; policy drop ; }}"
                ));
                format!("dpdk: 'net_af_packet_{interface},iface={interface},framecnt=2048', {address}")
            }
            Self::AfXdp => format!("interface: {interface}, driver: af_xdp, {address}"),
            Self::AfPacket => {
                give_addresses(namespace, interface, network, host);
                format!("interface: {interface}")
            }
        }
    }
}

/// Returns the IPv4 and the IPv6 address of `host` on `network`.
pub(crate) fn addresses(network: u8, host: u8) -> [String; 2] {
    [format!("10.0.{network}.{host}"), format!("2001:db8:{network}::{host}")]
}

pub(crate) fn give_addresses(namespace: &Namespace, interface: &str, network: u8, host: u8) {
    let [v4, v6] = addresses(network, host);
    namespace.ip(&format!("address add {v4}/24 dev {interface}"));
    namespace.ip(&format!("address add {v6}/64 dev {interface} nodad"));
}

/// Two namespaces whose `eth0` is host 1 on networks 1 and 2, and a Linux router that is host 9 on both.
pub(crate) struct RoutedCore {
    pub(crate) sites: [Namespace; 2],
    pub(crate) router: Namespace,
}

impl RoutedCore {
    pub(crate) fn new(lab: &Lab) -> Self {
        let router = lab.namespace("router");
        router.run("sysctl net.ipv4.ip_forward=1 net.ipv6.conf.all.forwarding=1");
        let sites = [1, 2].map(|number| {
            let (site, interface) = (lab.namespace("pe"), format!("to{number}"));
            veth((&site, "eth0"), (&router, &interface), 1700);
            give_addresses(&router, &interface, number, 9);
            site
        });
        Self { sites, router }
    }

    /// Starts the PEs with one pseudowire for each of `tunnels`, on DLCI 100, 101 and so on. Each tunnel is
    /// given as its `encap` and its IP version, which is an index into the result of [`addresses`].
    #[track_caller]
    pub(crate) fn start(&self, device: Device, tunnels: &[(&str, usize)], pseudowire: &str) -> Pair {
        start_pair(&self.sites, |site, near, far| {
            let (mut tunnel_entries, mut pseudowires) = (String::new(), String::new());
            for (dlci, &(encap, version)) in (100..).zip(tunnels) {
                let [next_hop, source, destination] =
                    [(near, 9), (near, 1), (far, 1)].map(|(net, host)| addresses(net, host)[version].clone());
                tunnel_entries += &format!(
                    "{{ name: t{dlci}, port: core0, encap: {encap}, next_hop: '{next_hop}', \
                     source: '{source}', destination: '{destination}' }}, "
                );
                let demux = if encap.starts_with("l2tp") {
                    format!(
                        "l2tp: {{ local_session: {near}{dlci}, remote_session: {far}{dlci}, \
                         local_cookie: c00c1e0{near}, remote_cookie: c00c1e0{far} }}"
                    )
                } else {
                    format!("in_label: {near}{dlci}, out_label: {far}{dlci}")
                };
                pseudowires += &format!(
                    "{{ name: pw{dlci}, type: fr-dlci, port: ce, dlci: {dlci}, tunnel: t{dlci}, {demux}, \
                     {pseudowire} }}, "
                );
            }
            config(&device.keys(site, "eth0", near, 1), &tunnel_entries, &pseudowires)
        })
    }
}

/// Returns a configuration with the core port `core0`, which has the keys in `core`, and the Frame Relay port
/// `ce`.
pub(crate) fn config(core: &str, tunnels: &str, pseudowires: &str) -> String {
    format!(
        "
ports:
  - {{ name: core0, mtu: 1700, {core} }}
  - {{ name: ce, link: frame-relay, {} }}
tunnels: [{tunnels}]
pseudowires: [{pseudowires}]",
        Pair::UDP
    )
}

/// Starts a PE at each site, and waits until their pseudowires are up. `config` is given the site, its number
/// and the other site's number.
#[track_caller]
pub(crate) fn start_pair(sites: &[Namespace; 2], config: impl Fn(&Namespace, u8, u8) -> String) -> Pair {
    let customers = sites.each_ref().map(|site| Customer::new(site, "127.0.0.1:10002", "127.0.0.1:10001"));
    let pes = [(&sites[0], 1, 2), (&sites[1], 2, 1)]
        .map(|(site, near, far)| Pe::start(site, &config(site, near, far)));
    pes.iter().for_each(Pe::wait_up);
    Pair { pes, customers }
}

/// Sends frames on `dlci` until the most recent one arrives, so that none is left in flight.
#[track_caller]
pub(crate) fn wait_for_path(from: &Customer, to: &Customer, dlci: u16) {
    let (start, mut buffer) = (Instant::now(), [0; 2048]);
    for attempt in 1.. {
        assert!(start.elapsed() < DEADLINE, "no frame crosses on DLCI {dlci}");
        let payload = pattern(attempt, 40);
        from.send(&fr_frame(dlci, &payload));
        to.0.set_read_timeout(Some(Duration::from_millis(50) * attempt)).unwrap();
        if std::iter::from_fn(|| to.0.recv(&mut buffer).ok().map(|len| buffer[..len].ends_with(&payload)))
            .any(|is_latest| is_latest)
        {
            break;
        }
    }
    to.0.set_read_timeout(Some(DEADLINE)).unwrap();
}

/// Waits until `dlci` works both ways, and then checks that it loses and changes nothing.
#[track_caller]
pub(crate) fn assert_carries(pair: &Pair, dlci: u16) {
    let [a, b] = &pair.customers;
    wait_for_path(a, b, dlci);
    wait_for_path(b, a, dlci);
    pair.carry_both_ways(&frames(dlci));
}

pub(crate) fn frames(dlci: u16) -> Vec<Vec<u8>> {
    [1, 2, 45, 64, 333, 1400].map(|len| fr_frame(dlci, &pattern(dlci.into(), len))).into()
}

#[track_caller]
pub(crate) fn assert_answers_ping(from: &Namespace, network: u8, host: u8) {
    for address in addresses(network, host) {
        from.run(&format!("ping -c 1 -w 50 -i 0.2 {address}"));
    }
}

/// Checks that Linux sends no ICMP error about a port or a protocol during `traffic`.
#[track_caller]
pub(crate) fn assert_linux_refuses_nothing(namespace: &Namespace, traffic: impl FnOnce()) {
    let counters =
        || namespace.run("nstat -asz IcmpOutDestUnreachs Icmp6OutDestUnreachs Icmp6OutParmProblems");
    let before = counters();
    assert_eq!(before.matches("Icmp").count(), 3, "{before}");
    traffic();
    assert_eq!(counters(), before);
}
