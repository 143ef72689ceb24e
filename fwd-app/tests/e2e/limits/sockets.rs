//! Tests floods and long requests on each socket that a PE listens on.

use std::fs;
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::os::unix::net::UnixStream;
use std::process::{self, Command};

use socket2::{Domain, Socket, Type};

use super::page::{figures, stated};
use crate::control_socket::first_reply;
use crate::support::{DEADLINE, Lab, Pe, run, wait_until};

const MOST_DESCRIPTORS: usize = 400;
const FLOOD: usize = MOST_DESCRIPTORS + 100;
const CONFIG: &str = r#"
ldp: { router_id: 192.0.2.1 }
ports:
  - { name: core, mtu: 9000, udp: { local: "127.0.0.1:1", remote: "127.0.0.1:2" } }
  - { name: line, link: hdlc, serial: { listen: "127.0.0.1:4001" } }
tunnels: [{ name: t, port: core, next_hop_mac: "02:00:00:00:00:02" }]
pseudowires: [{ name: pw, type: hdlc, port: line, tunnel: t, in_label: 16, out_label: 16 }]"#;

/// Starts a PE that may open few descriptors, and that ends if its memory grows by more than `spare_mib`.
fn capped_pe(lab: &Lab, spare_mib: usize) -> Pe {
    // The test's own ends of the connections need more descriptors than the usual soft limit allows.
    run(Command::new("prlimit").args(["--nofile=4096:", &format!("--pid={}", process::id())])).success();
    let namespace = lab.quiet_namespace("pe");
    namespace.ip("address add 192.0.2.1/24 dev lo");
    let pe = Pe::start(&namespace, CONFIG);
    let status = fs::read_to_string(format!("/proc/{}/status", pe.daemon.pid())).unwrap();
    let kib: usize =
        status.split("VmData:").nth(1).unwrap().split_whitespace().next().unwrap().parse().unwrap();
    run(Command::new("prlimit").args([
        format!("--pid={}", pe.daemon.pid()),
        format!("--data={}", (kib << 10) + (spare_mib << 20)),
        format!("--nofile={MOST_DESCRIPTORS}"),
        "--cpu=60".into(),
        "--core=0".into(),
    ]))
    .success();
    pe
}

#[track_caller]
fn assert_unharmed(pe: &Pe) {
    assert_eq!(pe.metrics().values("pwfwd_pw_up", &[]).len(), 1);
    wait_until("the control socket answers", || pe.ask(&["show", "ports"]).status == Some(0));
    assert!(!pe.log().contains("Too many open files"));
}

/// Waits until the PE has closed `stream`.
#[track_caller]
fn assert_closed(mut stream: &TcpStream) {
    if let Err(error) = io::copy(&mut stream, &mut io::sink()) {
        assert_eq!(error.kind(), ErrorKind::ConnectionReset);
    }
}

/// Sends a request of `len` octets, and returns the status of the answer. The connection stays open.
fn http_status(mut stream: &TcpStream, len: usize) -> String {
    let start = "HEAD /healthz HTTP/1.1\r\nHost: pe\r\nPadding: ";
    let _may_be_cut_off =
        stream.write_all(format!("{start}{}\r\n\r\n", "x".repeat(len - start.len() - 4)).as_bytes());
    let head: Vec<_> =
        BufReader::new(stream).lines().map(Result::unwrap).take_while(|line| !line.is_empty()).collect();
    head[0].split(' ').nth(1).unwrap().into()
}

#[test]
fn the_metrics_server_closes_its_oldest_connection_and_refuses_a_long_request() {
    let Some(lab) = Lab::new() else { return };
    let pe = capped_pe(&lab, 32);
    let connect = || pe.namespace.connect(&pe.address).unwrap();
    let longest = stated("Metrics request");
    assert_eq!(
        [longest, longest + 1, 1 << 20].map(|len| http_status(&connect(), len)),
        ["200", "431", "431"]
    );

    let answered = |_| Some(connect()).filter(|stream| http_status(stream, 100) == "200").unwrap();
    let flood: Vec<_> = (0..FLOOD).map(answered).collect();
    let (closed, kept) = flood.split_at(FLOOD - stated("Metrics connections"));
    closed.iter().for_each(assert_closed);
    assert!(kept.iter().all(|stream| http_status(stream, 100) == "200"));
    assert_unharmed(&pe);
}

#[test]
fn the_control_socket_refuses_too_many_clients_and_bad_long_and_late_requests() {
    let Some(lab) = Lab::new() else { return };
    // Each client has a thread, and so a stack.
    let pe = capped_pe(&lab, 128);
    let ask = |request: &[u8]| {
        let mut stream = UnixStream::connect(pe.socket_path()).unwrap();
        let _may_be_cut_off = stream.write_all(request);
        (first_reply(&stream).to_string(), stream)
    };
    let most = stated("Control socket clients");
    let crowd: Vec<_> = (0..FLOOD).map(|_| ask(b"{\"watch\":{}}\n")).collect();
    assert!(crowd[..most].iter().all(|(said, _)| said.contains("row")));
    assert!(crowd[most..].iter().all(|(said, _)| said.contains("clients already")));
    pe.ask(&["show", "ports"]).expect(1, &["clients already"]);
    drop(crowd);
    assert_unharmed(&pe);

    let [longest, seconds] = figures("Control socket request")[..] else { panic!() };
    let show = "{\"show\":{\"subject\":\"ports\"}}\n";
    let padded = |len: usize| (" ".repeat(len - show.len()) + show).into_bytes();
    for (request, words) in [
        (padded(longest), "core"),
        (padded(longest + 1), "a request has at most"),
        (b"\xff\n".into(), "does not understand"),
        (b"{\"explode\":{}}\n".into(), "does not understand"),
        ([&[b'['; 60_000][..], b"\n"].concat(), "does not understand"),
        (b"{".into(), &format!("no request came within {seconds}s")),
    ] {
        let (said, _) = ask(&request);
        assert!(said.contains(words), "{said}");
    }
}

#[test]
fn a_serial_line_keeps_its_newest_connection_and_drops_an_endless_frame() {
    let Some(lab) = Lab::new() else { return };
    let pe = capped_pe(&lab, 8);
    let mut newest = pe.namespace.connect("127.0.0.1:4001").unwrap();
    let _flood = Vec::from_iter((0..FLOOD).map(|_| {
        let older = std::mem::replace(&mut newest, pe.namespace.connect("127.0.0.1:4001").unwrap());
        assert_closed(&older);
        older
    }));
    const FLAG: &[u8] = &[0x7e];
    io::copy(&mut FLAG.chain(io::repeat(b'x').take(16 << 20)).chain(FLAG), &mut newest).unwrap();
    wait_until("the frame is dropped", || pe.metrics().drops("mtu") == 1);
    assert_unharmed(&pe);
}

#[test]
fn ldp_keeps_few_connections_of_unknown_peers_and_little_of_what_they_send() {
    let Some(lab) = Lab::new() else { return };
    let pe = capped_pe(&lab, 32);
    let connect = |index: usize| {
        let socket = pe.namespace.enter(|| Socket::new(Domain::IPV4, Type::STREAM, None));
        let address = |text: String| text.parse::<SocketAddr>().unwrap().into();
        let socket = socket.unwrap();
        socket.bind(&address(format!("127.1.{}.{}:0", index >> 8, index & 255))).unwrap();
        socket.connect(&address("192.0.2.1:646".into())).unwrap();
        socket.set_read_timeout(Some(DEADLINE)).unwrap();
        TcpStream::from(socket)
    };
    // The flood keeps its ends open, and is paced so that the kernel's backlog hides none of it.
    let (waiting, mut flood) = (stated("Connections that wait for their hello"), Vec::new());
    for index in 0..FLOOD {
        flood.push(connect(index));
        index.checked_sub(waiting).inspect(|&oldest| assert_closed(&flood[oldest]));
    }
    assert!(io::copy(&mut io::repeat(0).take(1 << 30), &mut connect(FLOOD)).is_err());
    assert_unharmed(&pe);
}
