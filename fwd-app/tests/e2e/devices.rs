//! Tests that each kind of device carries traffic, and that a PE explains why one cannot be opened.

use nix::sys::signal::Signal;

use crate::support::{Customer, Lab, Pair, Pe, Side, fr_frame, pattern, veth, wait_until};

fn frames(longest: usize) -> Vec<Vec<u8>> {
    (1..80).chain([longest - 1, longest]).map(|len| fr_frame(102, &pattern(len as u32, len))).collect()
}

fn config(side: &Side, mtu: usize) -> String {
    let pseudowire = format!("type: fr-dlci, dlci: 102, mtu: {mtu}, sequencing: true");
    side.config(&format!("link: frame-relay, {}", Pair::UDP), &pseudowire)
}

#[test]
fn an_af_xdp_core_carries_frames() {
    let Some(lab) = Lab::new() else { return };
    let pair = Pair::with(&Side::both(&lab, 1500), |side| {
        config(side, 1488).replace("interface: core0", "interface: core0, driver: af_xdp")
    });
    pair.carry_both_ways(&frames(1488));
    let log = pair.pes[0].log();
    assert!(!log.lines().any(|line| line.starts_with("libbpf") || line.starts_with("libxdp")), "{log}");
}

#[test]
fn a_memif_core_carries_frames_of_9000_octets_and_short_ones_in_their_slots() {
    let Some(lab) = Lab::new() else { return };
    let (sides, folder) = (Side::both(&lab, 9100), tempfile::tempdir().unwrap());
    let start = |side: &Side, role| {
        let (socket, number) = (folder.path().join("memif"), side.number);
        let device = format!(
            "dpdk: \"net_memif0,role={role},rsize=7,socket={},socket-abstract=no\", \
             mac: \"02:00:00:00:00:0{number}\"",
            socket.display()
        );
        Pe::start(&side.namespace, &config(side, 9000).replace("interface: core0", &device))
    };
    let pes = [start(&sides[0], "server"), start(&sides[1], "client")];
    pes.iter().for_each(Pe::wait_up);
    let customers = sides.map(|side| Customer::new(&side.namespace, "127.0.0.1:10002", "127.0.0.1:10001"));
    Pair { pes, customers }.carry_both_ways(&[frames(9000), frames(9000), frames(100)].concat());
}

#[test]
fn a_memif_server_replaces_the_socket_of_a_killed_one_but_not_of_a_live_one() {
    let Some(lab) = Lab::new() else { return };
    let (namespace, folder) = (lab.namespace("pe"), tempfile::tempdir().unwrap());
    let device =
        format!("net_memif0,role=server,socket={}/memif,socket-abstract=no", folder.path().display());
    let config = format!("ports: [{{ name: core, dpdk: \"{device}\" }}]");
    let mut pe = Pe::start(&namespace, &config);
    Pe::fail_to_start(&namespace, &config).expect(1, &["another process has the socket"]);
    pe.stop(Signal::SIGKILL);
    pe.start_again();
}

#[test]
fn linux_sockets_talk_to_udp_circuits_in_the_fast_path() {
    let Some(lab) = Lab::new() else { return };
    let sides = Side::both(&lab, 1700);
    let hosts = sides.each_ref().map(|side| {
        let host = lab.quiet_namespace("host");
        veth((&host, "eth0"), (&side.namespace, "access0"), 1700);
        side.namespace.ip("link set access0 address 02:00:00:00:01:01");
        host.ip("link set eth0 address 02:00:00:00:01:02");
        host.ip("address add 192.0.2.2/24 dev eth0");
        host.ip("neighbour add 192.0.2.1 lladdr 02:00:00:00:01:01 dev eth0");
        host
    });
    let via = r#"udp: { via: access, local: "192.0.2.1:5000", remote: "192.0.2.2:5001",
        remote_mac: "02:00:00:00:01:02" }"#;
    let pes = Pair::start_pes(&sides, |side| {
        let access = "ports:\n  - { name: access, interface: access0, mtu: 1700 }";
        config(side, 1600).replace(Pair::UDP, via).replace("ports:", access)
    });
    let customers = hosts.each_ref().map(|host| Customer::new(host, "192.0.2.2:5001", "192.0.2.1:5000"));
    Pair { pes, customers }.carry_both_ways(&frames(1600));
}

#[test]
fn a_device_that_fails_to_open_is_explained_with_status_1() {
    let Some(lab) = Lab::new() else { return };
    let namespace = lab.namespace("pe");
    let _taken = namespace.udp("127.0.0.1:10001");
    let cases: [(&str, &[&str]); 7] = [
        ("interface: eth9", &["\"uplink\"", "no interface `eth9`", "ip link"]),
        ("interface: eth9, driver: af_xdp", &["\"uplink\"", "no interface `eth9`"]),
        ("dpdk: \"fffe:ff:1f.7\"", &["no PCI device fffe:ff:1f.7", "lspci"]),
        ("dpdk: net_nonesuch0", &["\"uplink\"", "no installed DPDK driver has that name"]),
        ("dpdk: \"net_memif0,role=client\"", &["\"uplink\"", "start the server first"]),
        (Pair::UDP, &["\"uplink\"", "127.0.0.1:10001", "in use"]),
        ("udp: { local: \"192.0.2.9:1\", remote: \"192.0.2.8:1\" }", &["\"uplink\"", "192.0.2.9:1"]),
    ];
    for (device, words) in cases {
        // A PCI port needs `hugepages: auto`, because it is refused outright with `off`.
        let dataplane = if device.contains("fffe") { "dataplane: { hugepages: auto }" } else { "" };
        let outcome =
            Pe::fail_to_start(&namespace, &format!("ports: [{{ name: uplink, {device} }}]\n{dataplane}"));
        outcome.expect(1, words);
        assert_eq!(outcome.stdout, "");
    }
}

#[test]
fn a_taken_metrics_address_and_a_missing_cpu_are_explained() {
    let Some(lab) = Lab::new() else { return };
    let namespace = lab.namespace("pe");
    let ports = "ports: [{ name: p, dpdk: net_null0 }]";
    Pe::fail_to_start(&namespace, &format!("{ports}\ndataplane: {{ hugepages: off, lcores: [1023] }}"))
        .expect(1, &["`dataplane.lcores`", "1023"]);
    let _taken = namespace.listen("127.0.0.1:9619");
    Pe::fail_to_start(&namespace, ports).expect(1, &["127.0.0.1:9619", "`metrics.listen`"]);
}

#[test]
fn a_removed_af_xdp_interface_takes_its_pseudowire_down_and_the_log_says_what_to_do() {
    let Some(lab) = Lab::new() else { return };
    let sides = Side::both(&lab, 1500);
    let config = config(&sides[0], 1488).replace("interface: core0", "interface: core0, driver: af_xdp");
    let pe = Pe::start(&sides[0].namespace, &config);
    pe.wait_up();
    pe.namespace.ip("link delete core0");
    pe.wait_metric("pwfwd_pw_up", &[], 0);
    wait_until("the log has advice", || pe.log().contains("the interface was removed; restart the PE"));
}

/// Returns a configuration with one port on `device`, and with these `eal_args`.
fn with_eal_args(device: &str, eal_args: &[&str]) -> String {
    format!(
        "ports: [{{ name: p, dpdk: '{device}' }}]\ndataplane: {{ hugepages: off, eal_args: {eal_args:?} }}"
    )
}

#[test]
fn a_device_that_would_overrun_or_share_buffers_is_refused_however_it_is_made() {
    const SIZE: &str = "`size` must be a number of at most";
    let Some(lab) = Lab::new() else { return };
    let namespace = lab.namespace("pe");
    // DPDK 23.11 renamed the argument.
    let member =
        if (dpdk_sys::RTE_VER_YEAR, dpdk_sys::RTE_VER_MONTH) < (23, 11) { "slave" } else { "member" };
    let bond = |mode| format!("net_bonding0,mode={mode},{member}=net_null0");
    let cases: [(&str, &[&str], &str); 11] = [
        ("net_null0", &["--vdev=net_null0,size=60000"], SIZE),
        ("net_null0,size=64", &["--vdev", "net_null0,size=60000"], SIZE),
        ("net_null0", &["--vde", "vdev:net_null0,size=0xf000"], SIZE),
        ("eth_null0", &["--vdev=vdev/eth_null0,size=60000"], SIZE),
        ("net_null0", &["-b", "net_null0,size=60000"], SIZE),
        ("net_null0,copy=size=60000", &[], SIZE),
        ("net_failsafe0,dev(net_null0,size=60000)", &[], SIZE),
        ("net_failsafe0,exec(printf net_null0\\\\054size=60000)", &[], SIZE),
        (&bond(1), &["--vdev=net_null0,size=60000"], SIZE),
        ("net_bonding0", &["--vdev=net_null0", "--vdev", &bond(3)], "mode 3"),
        ("net_bonding0", &["--vdev=net_null0", "--vdev", &bond(259)], "mode 3"),
    ];
    for (device, eal_args, words) in cases {
        Pe::fail_to_start(&namespace, &with_eal_args(device, eal_args)).expect(1, &[words]);
    }
}

#[test]
fn a_safe_device_from_eal_args_receives_and_one_that_no_port_uses_is_ignored() {
    let Some(lab) = Lab::new() else { return };
    let eal_args = ["--vdev=net_null0,size=0x100", "--vdev=net_null1,size=60000"];
    let pe = Pe::start(&lab.namespace("pe"), &with_eal_args("net_null0", &eal_args));
    wait_until("frames arrive", || pe.metrics().sum("pwfwd_port_packets_total", &[]) > 0);
}
