//! Tests of the ports that move one frame with each system call: UDP sockets, TAPs and serial cards.

use std::fs::File;
use std::io::{Read, Write};
use std::net::UdpSocket;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::unix::net::UnixDatagram;

use super::Observed::{Link, RxDrop, TxDrop};
use super::*;
use crate::linux::testing::{enter_new_namespace, ip};
use crate::linux::tun;
use crate::ports::kernel::framed::{FrameDevice, Received, new_port};

/// Returns a UDP port on `host`, and its customer's socket.
pub(super) fn udp_port(host: &str) -> (Box<dyn KernelPort>, UdpSocket) {
    let [ours, customer] = [(); 2].map(|()| UdpSocket::bind((host, 0)).unwrap());
    customer.connect(ours.local_addr().unwrap()).unwrap();
    customer.set_read_timeout(Some(TIMEOUT)).unwrap();
    (udp::on_socket("ce0", ours.into(), customer.local_addr().unwrap(), LONGEST).unwrap(), customer)
}

pub(super) fn assert_udp_works(worker: &Worker, customer: &UdpSocket) {
    customer.send(b"up").unwrap();
    worker.expect([frame(b"up")]);
    worker.send(b"down");
    let mut buffer = [0; 10];
    let len = customer.recv(&mut buffer).unwrap();
    assert_eq!(&buffer[..len], b"down");
}

fn udp_counts_what_it_drops(host: &str) {
    let (kernel_port, customer) = udp_port(host);
    let (_thread, [worker]) = start([kernel_port]);
    worker.expect([Link(true)]);
    UdpSocket::bind((host, 0)).unwrap().send_to(b"stranger", customer.peer_addr().unwrap()).unwrap();
    worker.expect([RxDrop(DropReason::NotForUs)]);
    for (len, observed) in [
        (0, RxDrop(DropReason::Malformed)),
        (LONGEST + 1, RxDrop(DropReason::Mtu)),
        (LONGEST, frame(&[7; LONGEST])),
    ] {
        customer.send(&vec![7; len]).unwrap();
        worker.expect([observed]);
    }
    worker.send(&[0; 70_000]);
    worker.expect([TxDrop(vec![0; 70_000])]);
    assert_udp_works(&worker, &customer);
}

#[test]
fn udp_over_ipv4_counts_what_it_drops() {
    udp_counts_what_it_drops("127.0.0.1");
}

#[test]
fn udp_over_ipv6_counts_what_it_drops() {
    if enter_new_namespace() {
        ip("link set lo up");
        udp_counts_what_it_drops("::1");
    }
}

#[test]
fn udp_outlives_port_unreachable() {
    let (kernel_port, customer) = udp_port("127.0.0.1");
    let (_thread, [worker]) = start([kernel_port]);
    let ours = customer.peer_addr().unwrap();
    // While it is connected elsewhere, the customer's socket keeps its port number but draws an ICMP error.
    customer.connect(customer.local_addr().unwrap()).unwrap();
    worker.send(b"refused");
    worker.send(&[0; 70_000]);
    worker.expect([Link(true), TxDrop(vec![0; 70_000])]);
    customer.connect(ours).unwrap();
    assert_udp_works(&worker, &customer);
}

#[test]
fn datagrams_wait_in_the_kernel_while_the_ring_is_full() {
    let (kernel_port, customer) = udp_port("127.0.0.1");
    let (_thread, [worker]) = start([kernel_port]);
    worker.expect([Link(true)]);
    let frames = numbered_frames(150, 60);
    worker.takes_slowly(&frames, || {
        frames.iter().for_each(|frame| assert_eq!(customer.send(frame).unwrap(), 60))
    });
}

#[test]
fn an_endless_flood_starves_no_other_port() {
    struct Flood(UnixDatagram);
    impl AsFd for Flood {
        fn as_fd(&self) -> BorrowedFd<'_> {
            self.0.as_fd()
        }
    }
    impl FrameDevice for Flood {
        fn receive(&mut self, _: &mut [u8]) -> io::Result<Received> {
            Ok(Received::UnknownSender)
        }
        fn send(&mut self, frame: &[u8]) -> io::Result<usize> {
            self.0.send(frame)
        }
    }
    let ((ours, flooder), (quiet, customer)) = (UnixDatagram::pair().unwrap(), udp_port("127.0.0.1"));
    flooder.send(b"never read").unwrap();
    let (_thread, [flooded, worker]) = start([new_port("flood", Flood(ours), LONGEST), quiet]);
    flooded.expect([Link(true), RxDrop(DropReason::NotForUs)]);
    drop(flooded);
    worker.expect([Link(true)]);
    assert_udp_works(&worker, &customer);
}

#[test]
fn a_tap_carries_arp_to_linux_and_its_answer_back() {
    if !enter_new_namespace() {
        return;
    }
    let fd = tun::create("core0", libc::IFF_TAP | libc::IFF_NO_PI).unwrap();
    ip("address add 192.0.2.1/24 dev core0");
    ip("link set core0 up");
    let (_thread, [worker]) = start([tap("core0", fd, LONGEST)]);
    let (mac, arp) = ([2, 0, 0, 0, 0, 2], [8, 6, 0, 1, 8, 0, 6, 4, 0]);
    worker
        .send(&[&[0xff; 6][..], &mac, &arp, &[1], &mac, &[192, 0, 2, 2], &[0; 6], &[192, 0, 2, 1]].concat());
    let reply = loop {
        match worker.next() {
            Observed::Frame(frame) if frame.starts_with(&mac) => break frame,
            _ => {}
        }
    };
    assert_eq!((&reply[12..21], reply[21], &reply[28..32]), (&arp[..], 2, &[192, 0, 2, 1][..]));
}

/// Creates a TUN device that looks like a serial card. Each frame on its descriptor is preceded by four
/// octets of packet information.
fn card() -> File {
    let fd = tun::create("hdlc0", libc::IFF_TUN).unwrap();
    // SAFETY: TUNSETLINK takes its argument by value.
    let status =
        unsafe { libc::ioctl(fd.as_raw_fd(), libc::TUNSETLINK, libc::c_ulong::from(libc::ARPHRD_RAWHDLC)) };
    assert_eq!(status, 0);
    ip("link set hdlc0 up");
    fd.into()
}

fn assert_card_sends(card: &mut File, expected: &[u8]) {
    let mut buffer = [0; 100];
    let len = card.read(&mut buffer).unwrap();
    assert_eq!(&buffer[4..len], expected);
}

#[test]
fn a_card_carries_bare_frames_and_may_be_replaced() {
    if !enter_new_namespace() {
        return;
    }
    let mut device = card();
    let (_thread, [worker, neighbour]) =
        start(["ce0", "ce1"].map(|port| packet::open(port, "hdlc0", LONGEST).unwrap()));
    for _ in 0..2 {
        worker.expect([Link(true)]);
        worker.send(b"\x18\x61ours");
        assert_card_sends(&mut device, b"\x18\x61ours");
        while neighbour.next() != Link(true) {}
        // A frame that another socket sends on the interface must not be received as input.
        neighbour.send(b"\x18\x61theirs");
        assert_card_sends(&mut device, b"\x18\x61theirs");
        device.write_all(b"\0\0\0\x19\x18\x61in").unwrap();
        device.write_all(&[0; 4 + LONGEST + 1]).unwrap();
        worker.expect([frame(b"\x18\x61in"), RxDrop(DropReason::Mtu)]);

        drop(device);
        worker.expect([Link(false)]);
        while neighbour.next() != Link(false) {}
        worker.send(b"stale");
        worker.expect([TxDrop(b"stale".to_vec())]);
        device = card();
    }
}

#[test]
fn sockets_that_cannot_open_are_explained() {
    let taken = UdpSocket::bind("127.0.0.1:0").unwrap();
    let local = taken.local_addr().unwrap();
    assert_explained(udp::open("ce0", local, local, LONGEST, &mut Default::default()), "it is in use");
    assert_explained(
        udp::open("ce0", local, "[::1]:9".parse().unwrap(), LONGEST, &mut Default::default()),
        "both IPv4 or both IPv6",
    );
    assert_explained(packet::open("ce0", "no-such-card", LONGEST), "there is no interface");
    if enter_new_namespace() {
        ip("link set lo up");
        assert_explained(
            udp::open("ce0", "192.0.2.1:9".parse().unwrap(), local, LONGEST, &mut Default::default()),
            "no such address",
        );
        ip("tuntap add eth0 mode tap");
        assert_explained(packet::open("ce0", "eth0", LONGEST), "is an Ethernet interface");
    }
}
