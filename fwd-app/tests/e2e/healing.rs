//! Tests that a PE recovers by itself from lost peers, lost interfaces and being killed, and that it exits
//! when a worker panics.

use std::fs;
use std::path::Path;
use std::process::Command;

use nix::sys::signal::Signal;
use socket2::{Domain, SockAddr, Socket, Type};
use tempfile::TempDir;

use crate::support::{
    Customer, Daemon, Lab, Namespace, PWFWD, PacketSocket, Pair, Pe, Side, ethernet_frame, fr_frame, pattern,
    say_skipped, veth, wait_until,
};

const DLCI: &str = "type: fr-dlci, dlci: 102";

fn memif(folder: &Path, role: &str) -> String {
    format!("dpdk: 'net_memif0,role={role},socket={}/memif,socket-abstract=no'", folder.display())
}

fn frame_relay(side: &Side) -> String {
    side.config(&format!("link: frame-relay, {}", Pair::UDP), DLCI)
}

/// Starts two PEs whose core is a memif link. The first PE is the memif server.
fn memif_pair(sides: &[Side; 2], folder: &Path, config: impl Fn(&Side) -> String) -> Pair {
    let pes = sides.each_ref().map(|side| {
        let device = memif(folder, if side.number == 1 { "server" } else { "client" });
        let keys = format!("{device}, mac: '02:00:00:00:00:0{}'", side.number);
        Pe::start(&side.namespace, &config(side).replace("interface: core0", &keys))
    });
    let customer = |side: &Side| Customer::new(&side.namespace, "127.0.0.1:10002", "127.0.0.1:10001");
    Pair { pes, customers: sides.each_ref().map(customer) }
}

#[track_caller]
fn assert_carries(pair: &Pair) {
    pair.pes.iter().for_each(Pe::wait_up);
    pair.carry_both_ways(&[fr_frame(102, &pattern(1, 100))]);
}

fn descriptors(pe: &Pe) -> usize {
    fs::read_dir(format!("/proc/{}/fd", pe.daemon.pid())).unwrap().count()
}

#[test]
fn a_memif_client_connects_to_its_restarted_server() {
    let Some(lab) = Lab::new() else { return };
    let folder = TempDir::new().unwrap();
    let mut pair = memif_pair(&Side::both(&lab, 1700), folder.path(), frame_relay);
    assert_carries(&pair);
    let at_first = descriptors(&pair.pes[1]);
    for signal in [Signal::SIGKILL, Signal::SIGTERM, Signal::SIGKILL] {
        pair.pes[0].stop(signal);
        pair.pes[1].wait_metric("pwfwd_pw_up", &[], 0);
        pair.pes[0].start_again();
        assert_carries(&pair);
    }
    wait_until("the client has closed what it opened", || descriptors(&pair.pes[1]) <= at_first);
    pair.pes[0].stop(Signal::SIGKILL);
    pair.pes[1].wait_metric("pwfwd_pw_up", &[], 0);
    assert_eq!(pair.pes[1].stop(Signal::SIGTERM).code(), Some(0));
}

/// The memif driver unmaps the rings on another thread, and the test needs the worker to be using them just
/// then. So the worker shares a CPU with that thread, and spends its time copying long frames, which
/// `net_null` supplies without end.
#[test]
fn a_busy_worker_outlives_its_memif_peer() {
    let Some(lab) = Lab::new() else { return };
    let (namespace, folder) = (lab.namespace("pe"), TempDir::new().unwrap());
    let mut server = Pe::start(
        &namespace,
        &format!(
            "ports:
  - {{ name: core, {}, mtu: 9100 }}
  - {{ name: ce, dpdk: 'net_null0,size=9000', link: hdlc }}
tunnels: [{{ name: far, port: core, next_hop_mac: '02:00:00:00:00:02' }}]
pseudowires: [{{ name: pw, type: hdlc, port: ce, tunnel: far, in_label: 16, out_label: 16,
    mtu: 9000, status: false }}]",
            memif(folder.path(), "server")
        ),
    );
    let device = memif(folder.path(), "client,bsize=9216,rsize=12");
    let mut client =
        Pe::start(&namespace, &format!("ports: [{{ name: core, role: core, mtu: 9100, {device} }}]"));
    for _ in 0..8 {
        wait_until("frames cross", || client.metrics().sum("pwfwd_port_packets_total", &[]) > 0);
        client.stop(Signal::SIGKILL);
        server.wait_metric("pwfwd_port_up", &[("port", "core")], 0);
        client.start_again();
    }
    assert_eq!(server.stop(Signal::SIGTERM).code(), Some(0));
}

#[test]
fn a_memif_server_outlives_a_client_that_leaves_before_the_handshake() {
    let Some(lab) = Lab::new() else { return };
    let (namespace, folder) = (lab.namespace("pe"), TempDir::new().unwrap());
    let config = |role| format!("ports: [{{ name: core, {} }}]", memif(folder.path(), role));
    let mut server = Pe::start(&namespace, &config("server"));
    while_stopped(&mut server, || {
        let socket = Socket::new(Domain::UNIX, Type::SEQPACKET, None).unwrap();
        socket.connect(&SockAddr::unix(folder.path().join("memif")).unwrap()).unwrap();
    });
    let _client = Pe::start(&namespace, &config("client"));
    server.wait_metric("pwfwd_port_up", &[], 1);
}

/// A memif client's `connect` blocks inside the driver for as long as the server's backlog is full.
#[test]
fn a_driver_that_hangs_delays_neither_another_ports_link_nor_a_scrape() {
    let Some(lab) = Lab::new() else { return };
    let (namespace, folders) = (lab.namespace("pe"), [(); 2].map(|()| TempDir::new().unwrap()));
    let [mut hanging, mut other] = folders.each_ref().map(|folder| {
        Pe::start(&namespace, &format!("ports: [{{ name: p, {} }}]", memif(folder.path(), "server")))
    });
    let [first, second] = folders.each_ref().map(|folder| memif(folder.path(), "client"));
    let second = second.replace("net_memif0", "net_memif1");
    let pe =
        Pe::start(&namespace, &format!("ports: [{{ name: hangs, {first} }}, {{ name: other, {second} }}]"));
    pe.wait_metric("pwfwd_port_up", &[], 2);

    let socket = || Socket::new(Domain::UNIX, Type::SEQPACKET, None).unwrap();
    let (full, filler, path) = (socket(), socket(), folders[0].path().join("full"));
    full.bind(&SockAddr::unix(&path).unwrap()).unwrap();
    full.listen(0).unwrap();
    filler.connect(&SockAddr::unix(&path).unwrap()).unwrap();
    fs::rename(path, folders[0].path().join("memif")).unwrap();
    hanging.stop(Signal::SIGKILL);
    wait_until("the driver hangs", || {
        let threads = fs::read_dir(format!("/proc/{}/task", pe.daemon.pid())).unwrap();
        let mut calls = threads.flat_map(|thread| fs::read_to_string(thread?.path().join("syscall")));
        calls.any(|call| call.starts_with(&format!("{} ", libc::SYS_connect)))
    });

    other.stop(Signal::SIGKILL);
    pe.wait_metric("pwfwd_port_up", &[("port", "other")], 0);
    other.start_again();
    pe.wait_metric("pwfwd_port_up", &[("port", "other")], 1);
    drop(full);
}

fn while_stopped(pe: &mut Pe, work: impl FnOnce()) {
    pe.daemon.signal(Signal::SIGSTOP);
    wait_until("every thread has stopped", || {
        let mut threads = fs::read_dir(format!("/proc/{}/task", pe.daemon.pid())).unwrap();
        threads.all(|thread| {
            fs::read_to_string(thread.unwrap().path().join("status"))
                .is_ok_and(|text| text.contains("State:\tT"))
        })
    });
    work();
    pe.daemon.signal(Signal::SIGCONT);
}

#[test]
fn a_customers_interface_is_found_again_when_made_anew_or_moved_away_and_back() {
    let Some(lab) = Lab::new() else { return };
    let (sides, hosts) = (Side::both(&lab, 1700), ["a", "b"].map(|role| lab.quiet_namespace(role)));
    let plug = |end: usize| veth((&hosts[end], "eth0"), (&sides[end].namespace, "ce0"), 1500);
    [0, 1].into_iter().for_each(plug);
    let pes = Pair::start_pes(&sides, |side| side.config("interface: ce0", "type: ethernet"));
    let assert_heals = || {
        pes[0].wait_metric("pwfwd_port_up", &[("port", "ce")], 1);
        pes.iter().for_each(Pe::wait_up);
        assert!(pes[0].namespace.ip("-details link show ce0").contains("promiscuity 1"));
        let [a, b] = hosts.each_ref().map(|host| PacketSocket::open(host, "eth0"));
        for (from, to) in [(&a, &b), (&b, &a)] {
            let frame = ethernet_frame(&[], &pattern(1, 100));
            from.send(&frame);
            assert_eq!(to.receive(), frame);
        }
    };

    pes[0].namespace.ip("link delete ce0");
    pes.iter().for_each(|pe| pe.wait_metric("pwfwd_pw_up", &[], 0));
    wait_until("the log says why", || pes[0].log().contains("the port waits for its interface"));
    plug(0);
    assert_heals();

    let away = lab.quiet_namespace("away");
    pes[0].namespace.ip(&format!("link set ce0 netns {}", away.name()));
    pes.iter().for_each(|pe| pe.wait_metric("pwfwd_pw_up", &[], 0));
    away.ip(&format!("link set ce0 netns {}", pes[0].namespace.name()));
    pes[0].namespace.ip("link set ce0 up");
    assert_heals();
}

#[test]
fn a_datagram_that_finds_the_socket_full_counts_as_missed() {
    const SENT: u64 = 20_000;
    let Some(lab) = Lab::new() else { return };
    let namespace = lab.namespace("pe");
    let mut pe = Pe::start(&namespace, &format!("ports: [{{ name: ce, link: hdlc, {} }}]", Pair::UDP));
    let customer = Customer::new(&namespace, "127.0.0.1:10002", "127.0.0.1:10001");
    while_stopped(&mut pe, || (0..SENT).for_each(|_| customer.send(&[0; 1000])));
    let count = |name| pe.metrics().sum(name, &[]);
    wait_until("all are counted", || {
        count("pwfwd_port_missed_total") + count("pwfwd_port_drops_total") == SENT
    });
    assert!(count("pwfwd_port_missed_total") > 0);
}

#[test]
fn a_worker_that_panics_ends_the_process_with_an_error() {
    let Some(lab) = Lab::new() else { return };
    let mut pe = Pe::start(&lab.namespace("pe"), "ports: [{ name: p, dpdk: 'net_null0,no-rx=1' }]");
    pe.stop(Signal::SIGTERM);
    let mut command = pe.namespace.command(PWFWD);
    pe.daemon = Daemon::spawn(command.args(["run", "-c"]).arg(pe.config_path()).env("PWFWD_DRILLS", "1"));
    pe.wait_ready();
    assert_eq!(pe.stop(Signal::SIGUSR2).code(), Some(1));
    assert!(pe.log().contains("thread 'worker-0'"), "{}", pe.log());
}

fn free_hugepages() -> u32 {
    let count = fs::read_to_string("/sys/kernel/mm/hugepages/hugepages-2048kB/free_hugepages");
    count.map_or(0, |count| count.trim().parse().unwrap())
}

/// A child process that keeps hugepages reserved for as long as it lives.
struct Reservation(std::process::Child);

impl Reservation {
    /// This many pages are enough for one PE, and too few for two.
    const PAGES: u32 = 64;

    /// Reserves the pages if `CI` is set. A test must not change any other host.
    fn in_ci() -> Option<Self> {
        std::env::var_os("CI")?;
        let mut command = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../scripts/with-hugepages"));
        command.args([&Self::PAGES.to_string(), "cat"]).stdin(std::process::Stdio::piped());
        let reservation = Self(command.spawn().unwrap());
        wait_until("hugepages are reserved", || free_hugepages() >= Self::PAGES);
        Some(reservation)
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        // Waiting closes the input of `cat`.
        let _ = self.0.wait();
    }
}

/// Starts a PE that has every resource that it could leave behind, and then kills and restarts it twice.
fn assert_starts_again_after_kills(namespace: &Namespace, hugepages: &str) {
    let folder = TempDir::new().unwrap();
    let mut pe = Pe::start(
        namespace,
        &format!(
            "dataplane: {{ hugepages: {hugepages} }}
ports:
  - {{ name: core, role: core, {}, address: 192.0.2.1/24 }}
  - {{ name: a, link: hdlc, serial: {{ listen: '127.0.0.1:10003' }} }}
  - {{ name: b, link: hdlc, {} }}",
            memif(folder.path(), "server"),
            Pair::UDP
        ),
    );
    for _ in 0..2 {
        let _customer = namespace.connect("127.0.0.1:10003").unwrap();
        pe.wait_metric("pwfwd_port_up", &[("port", "a")], 1);
        pe.stop(Signal::SIGKILL);
        assert!(pe.socket_path().exists() && folder.path().join("memif").exists());
        pe.start_again();
        assert!(pe.ask(&["show", "ports"]).success().contains("core"));
        assert!(namespace.ip("address show core").contains("192.0.2.1/24"));
    }
    let _client =
        Pe::start(namespace, &format!("ports: [{{ name: core, {} }}]", memif(folder.path(), "client")));
    pe.wait_metric("pwfwd_port_up", &[("port", "core")], 1);
}

#[test]
fn a_killed_pe_starts_again_over_its_sockets_and_its_host_interface() {
    let Some(lab) = Lab::new() else { return };
    assert_starts_again_after_kills(&lab.namespace("pe"), "off");
}

#[test]
fn a_killed_pe_gets_its_hugepages_again() {
    let Some(lab) = Lab::new() else { return };
    let _reservation = Reservation::in_ci();
    if free_hugepages() < Reservation::PAGES {
        return say_skipped("it needs 64 free hugepages, which it reserves when CI is set");
    }
    assert_starts_again_after_kills(&lab.namespace("pe"), "required");
}
