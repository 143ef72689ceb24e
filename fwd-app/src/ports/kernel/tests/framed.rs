use std::fs::File;
use std::io::{Read, Write};
use std::net::UdpSocket;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::unix::net::UnixDatagram;

use super::Seen::{Fault, Link, Lost};
use super::*;
use crate::linux::testing::{enter_new_namespace, ip};
use crate::linux::tun;
use crate::ports::kernel::framed::{Arrival, FrameDevice, new_port};

/// A line, and its customer's socket.
pub(super) fn udp_line(host: &str) -> (Box<dyn KernelPort>, UdpSocket) {
    let [ours, customer] = [(); 2].map(|()| UdpSocket::bind((host, 0)).unwrap());
    customer.connect(ours.local_addr().unwrap()).unwrap();
    customer.set_read_timeout(Some(PATIENCE)).unwrap();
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
    let (line, customer) = udp_line(host);
    let (_thread, [worker]) = start([line]);
    worker.expect([Link(true)]);
    UdpSocket::bind((host, 0)).unwrap().send_to(b"stranger", customer.peer_addr().unwrap()).unwrap();
    worker.expect([Fault(DropReason::NotForUs)]);
    for (len, seen) in [
        (0, Fault(DropReason::Malformed)),
        (LONGEST + 1, Fault(DropReason::Mtu)),
        (LONGEST, frame(&[7; LONGEST])),
    ] {
        customer.send(&vec![7; len]).unwrap();
        worker.expect([seen]);
    }
    worker.send(&[0; 70_000]);
    worker.expect([Lost(vec![0; 70_000])]);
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
    let (line, customer) = udp_line("127.0.0.1");
    let (_thread, [worker]) = start([line]);
    let ours = customer.peer_addr().unwrap();
    // Connected elsewhere, the customer's socket refuses the line's datagrams and yet keeps its port.
    customer.connect(customer.local_addr().unwrap()).unwrap();
    worker.send(b"refused");
    worker.send(&[0; 70_000]);
    worker.expect([Link(true), Lost(vec![0; 70_000])]);
    customer.connect(ours).unwrap();
    assert_udp_works(&worker, &customer);
}

#[test]
fn datagrams_wait_in_the_kernel_for_room() {
    let (line, customer) = udp_line("127.0.0.1");
    let (_thread, [worker]) = start([line]);
    worker.expect([Link(true)]);
    let frames = numbered_frames(150, 60);
    worker.takes_slowly(&frames, || {
        frames.iter().for_each(|frame| assert_eq!(customer.send(frame).unwrap(), 60))
    });
}

#[test]
fn an_endless_flood_starves_no_other_line() {
    struct Flood(UnixDatagram);
    impl AsFd for Flood {
        fn as_fd(&self) -> BorrowedFd<'_> {
            self.0.as_fd()
        }
    }
    impl FrameDevice for Flood {
        fn receive(&mut self, _: &mut [u8]) -> io::Result<Arrival> {
            Ok(Arrival::UnknownSender)
        }
        fn send(&mut self, frame: &[u8]) -> io::Result<usize> {
            self.0.send(frame)
        }
    }
    let ((ours, flooder), (quiet, customer)) = (UnixDatagram::pair().unwrap(), udp_line("127.0.0.1"));
    flooder.send(b"never read").unwrap();
    let (_thread, [flooded, worker]) = start([new_port("flood", Flood(ours), LONGEST), quiet]);
    flooded.expect([Link(true), Fault(DropReason::NotForUs)]);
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
            Seen::Frame(frame) if frame.starts_with(&mac) => break frame,
            _ => {}
        }
    };
    assert_eq!((&reply[12..21], reply[21], &reply[28..32]), (&arp[..], 2, &[192, 0, 2, 1][..]));
}

/// A TUN device that passes for a card. Its frames have four octets of packet information before them.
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
        // What another socket sends passes ours as an outgoing frame.
        neighbour.send(b"\x18\x61theirs");
        assert_card_sends(&mut device, b"\x18\x61theirs");
        device.write_all(b"\0\0\0\x19\x18\x61in").unwrap();
        device.write_all(&[0; 4 + LONGEST + 1]).unwrap();
        worker.expect([frame(b"\x18\x61in"), Fault(DropReason::Mtu)]);

        drop(device);
        worker.expect([Link(false)]);
        while neighbour.next() != Link(false) {}
        worker.send(b"stale");
        worker.expect([Lost(b"stale".to_vec())]);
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
