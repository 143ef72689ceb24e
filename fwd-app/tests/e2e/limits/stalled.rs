//! Tests that clients which stop reading cannot keep old configurations in memory.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use socket2::{Domain, Socket, Type};

use super::page::stated;
use crate::support::{DEADLINE, Lab, Pair, Pe, wait_until};

const CONFIGURATIONS: &str = "Configurations that the clients of each server hold";

/// Returns a configuration whose metrics and rows fill any socket buffer. Each `version` has another tunnel.
fn config(version: usize) -> String {
    format!(
        "ports:
  - {{ name: core, dpdk: 'net_null0,no-rx=1' }}
  - {{ name: ce, {} }}
tunnels:
  - {{ name: t, port: core, next_hop_mac: '02:00:00:00:00:02' }}
  - {{ name: spare{version}, port: core, next_hop_mac: '02:00:00:00:00:02' }}
pseudowires: [{{ name: {}, count: 3000, type: ethernet-vlan, port: ce, vlan: 1, tunnel: t, in_label: 100,
  out_label: 100, status: false, mtu: 1400 }}]",
        Pair::UDP,
        "x".repeat(100)
    )
}

/// Begins a scrape, and reads only its first octet.
fn begin_scrape(pe: &Pe) -> TcpStream {
    let socket = pe.namespace.enter(|| Socket::new(Domain::IPV4, Type::STREAM, None)).unwrap();
    socket.set_recv_buffer_size(16 << 10).unwrap();
    socket.set_read_timeout(Some(DEADLINE)).unwrap();
    socket.connect(&pe.address.parse::<SocketAddr>().unwrap().into()).unwrap();
    begin(TcpStream::from(socket), "GET /metrics HTTP/1.0\r\n\r\n")
}

fn begin<S: Read + Write>(mut stream: S, request: &str) -> S {
    stream.write_all(request.as_bytes()).unwrap();
    stream.read_exact(&mut [0]).unwrap();
    stream
}

/// Returns whether the PE has hung up, without reading anything.
fn is_cut_off(stream: &impl AsFd) -> bool {
    poll(&mut [PollFd::new(stream.as_fd(), PollFlags::empty())], PollTimeout::ZERO) == Ok(1)
}

/// Connects a client for each of one configuration too many, and checks that only the first is cut off.
fn assert_oldest_is_cut_off<S: AsFd>(connect: impl Fn(&Pe) -> S) {
    let Some(lab) = Lab::new() else { return };
    let pe = Pe::start(&lab.namespace("pe"), &config(0));
    let mut clients = vec![connect(&pe)];
    for version in 1..=stated(CONFIGURATIONS) {
        pe.rewrite_config(&config(version));
        pe.ask(&["reload"]).success();
        clients.push(connect(&pe));
    }
    wait_until("the first client is cut off", || is_cut_off(&clients[0]));
    wait_until("the log has the reason", || pe.log().contains("disconnecting a client"));
    assert!(!is_cut_off(clients.last().unwrap()));
}

#[test]
fn scrapers_hold_few_configurations() {
    assert_oldest_is_cut_off(begin_scrape);
}

#[test]
fn clients_of_the_control_socket_hold_few_configurations() {
    assert_oldest_is_cut_off(|pe| {
        begin(UnixStream::connect(pe.socket_path()).unwrap(), "{\"show\":{\"subject\":\"pseudowires\"}}\n")
    });
}

#[test]
fn a_stalled_scrape_is_reset_and_a_slower_one_that_goes_on_reading_is_not() {
    let Some(lab) = Lab::new() else { return };
    let pe = Pe::start(&lab.namespace("pe"), &config(0));
    let (mut slow, stalled) = (begin_scrape(&pe), begin_scrape(&pe));
    wait_until("the stalled scrape is reset", || {
        slow.read_exact(&mut [0; 8 << 10]).unwrap();
        is_cut_off(&stalled)
    });
    let mut rest = Vec::new();
    slow.read_to_end(&mut rest).unwrap();
    assert!(String::from_utf8_lossy(&rest).contains("pwfwd_port_up"));
}
