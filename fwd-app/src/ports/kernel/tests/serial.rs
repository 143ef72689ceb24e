//! Tests of serial lines on ptys and TCP connections.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::path::Path;

use fwd_core::config::{BitOrder, Fcs, Framing};
use fwd_core::wire::hdlc::{Decoder, Encoder};
use nix::fcntl::OFlag;
use nix::pty::{PtyMaster, grantpt, posix_openpt, ptsname_r, unlockpt};
use socket2::{Domain, Socket, Type};

use super::Observed::{Link, RxDrop, TxDrop};
use super::framed::{assert_udp_works, udp_port};
use super::*;
use crate::ports::kernel::serial::connect::Connector;
use crate::ports::kernel::serial::line;
use crate::ports::kernel::serial::listen::Listener;
use crate::ports::kernel::serial::tty::{Tty, read_settings};

fn codec() -> (Encoder, Decoder) {
    let (framing, fcs, order) = (Framing::Sync, Fcs::Crc16, BitOrder::Lsb);
    (Encoder::new(framing, fcs, order), Decoder::new(framing, fcs, order, LONGEST))
}

fn encode(frames: &[Vec<u8>]) -> Vec<u8> {
    let (mut encoder, mut stream) = (codec().0, Vec::new());
    frames.iter().for_each(|frame| encoder.encode(frame, &mut stream));
    encoder.end_burst(&mut stream);
    stream
}

fn assert_receives(customer: &mut impl Read, frames: &[Vec<u8>]) {
    let (mut decoder, mut buffer, mut frames) = (codec().1, [0; 4096], frames.iter());
    while frames.len() > 0 {
        let len = customer.read(&mut buffer).unwrap();
        assert_ne!(len, 0, "the line hung up");
        let mut rest = &buffer[..len];
        while let Some(frame) = decoder.decode(&mut rest) {
            assert_eq!(frame, Ok(&frames.next().unwrap()[..]));
        }
    }
}

/// Asserts that a frame with all 256 octet values crosses the line in each direction.
fn assert_works(worker: &Worker, customer: &mut (impl Read + Write)) {
    let frames = [(0..=u8::MAX).collect::<Vec<_>>()];
    customer.write_all(&encode(&frames)).unwrap();
    worker.expect([frame(&frames[0])]);
    worker.send(&frames[0]);
    assert_receives(customer, &frames);
}

fn listening_port() -> (Box<dyn KernelPort>, SocketAddr) {
    let listener = Listener::bind("127.0.0.1:0", &mut Default::default()).unwrap();
    let address = listener.address();
    (line::new("ce0", listener, codec()), address)
}

fn connect(address: SocketAddr) -> TcpStream {
    let customer = TcpStream::connect(address).unwrap();
    customer.set_read_timeout(Some(TIMEOUT)).unwrap();
    customer
}

/// Creates a pty, and makes `link` a symbolic link to its slave.
fn pty(link: &Path) -> PtyMaster {
    let master = posix_openpt(OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_CLOEXEC).unwrap();
    grantpt(&master).and_then(|()| unlockpt(&master)).unwrap();
    std::os::unix::fs::symlink(ptsname_r(&master).unwrap(), link).unwrap();
    master
}

#[test]
fn a_pty_is_raw_and_is_reopened_after_a_hang_up() {
    let folder = tempfile::tempdir().unwrap();
    let link = folder.path().join("tty");
    for baud in [115_200, 64_000] {
        let mut customer = pty(&link);
        let (_thread, [worker]) = start([line::new("ce0", Tty::open(&link, Some(baud)).unwrap(), codec())]);
        for _ in 0..2 {
            worker.expect([Link(true)]);
            assert_eq!(read_settings(&customer).unwrap().c_ospeed, baud);
            assert_works(&worker, &mut customer);
            std::fs::remove_file(&link).unwrap();
            drop(customer);
            worker.expect([Link(false)]);
            worker.send(b"stale");
            worker.expect([TxDrop(b"stale".to_vec())]);
            customer = pty(&link);
        }
        std::fs::remove_file(&link).unwrap();
    }
}

#[test]
fn a_new_customer_replaces_a_silent_one_and_starts_afresh() {
    let (line, address) = listening_port();
    let (_thread, [worker]) = start([line]);
    worker.expect([Link(false)]);
    let mut vanished = connect(address);
    let stream = encode(&[b"whole".to_vec(), vec![0; 100]]);
    vanished.write_all(&stream[..50]).unwrap();
    worker.expect([Link(true), frame(b"whole")]);

    let mut customer = connect(address);
    worker.expect([RxDrop(DropReason::Malformed), Link(false), Link(true)]);
    assert_works(&worker, &mut customer);
    assert_eq!(vanished.read(&mut [0]).unwrap(), 0);
}

#[test]
fn frames_sent_before_a_disconnect_wait_while_the_ring_is_full() {
    let (line, address) = listening_port();
    let (_thread, [worker]) = start([line]);
    let (mut customer, frames, mut next) = (connect(address), numbered_frames(300, 60), None);
    worker.expect([Link(false), Link(true)]);
    worker.takes_slowly(&frames, || {
        customer.write_all(&encode(&frames)).unwrap();
        drop(customer);
        next = Some(connect(address));
    });
    worker.expect([Link(false), Link(true)]);
    assert_works(&worker, &mut next.unwrap());
}

#[test]
fn a_customer_who_does_not_read_blocks_no_other_port_and_loses_nothing() {
    let ((slow, address), (other, other_customer)) = (listening_port(), udp_port("127.0.0.1"));
    let (_thread, [worker, other_worker]) = start([slow, other]);
    let (mut customer, frames) = (connect(address), numbered_frames(1000, LONGEST));
    worker.expect([Link(false), Link(true)]);
    frames.iter().for_each(|frame| worker.send(frame));
    other_worker.expect([Link(true)]);
    // Each exchange takes at least one iteration of the loop, and a few dozen fill the slow line's buffers.
    (0..200).for_each(|_| assert_udp_works(&other_worker, &other_customer));
    assert_receives(&mut customer, &frames);
}

#[test]
fn a_line_connects_by_address_or_name_and_again_after_a_hang_up() {
    for host in ["127.0.0.1", "localhost"] {
        // The socket is bound but not listening yet, so connection attempts are refused.
        let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        socket.bind(&SocketAddr::from(([127, 0, 0, 1], 0)).into()).unwrap();
        socket.set_read_timeout(Some(TIMEOUT)).unwrap();
        let port = socket.local_addr().unwrap().as_socket().unwrap().port();
        let (_thread, [worker]) =
            start([line::new("ce0", Connector::new(&format!("{host}:{port}")), codec())]);
        worker.send(b"stale");
        worker.expect([Link(false), TxDrop(b"stale".to_vec())]);
        socket.listen(1).unwrap();
        for _ in 0..2 {
            let mut customer = socket.accept().unwrap().0;
            worker.expect([Link(true)]);
            assert_works(&worker, &mut customer);
            drop(customer);
            worker.expect([Link(false)]);
        }
    }
}

#[test]
fn serial_lines_that_cannot_open_are_explained() {
    let file = tempfile::NamedTempFile::new().unwrap();
    assert_explained(Tty::open(file.path(), None), "it is not a tty");
    assert_explained(Tty::open(&file.path().with_extension("missing"), None), "there is no such file");
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    assert_explained(
        Listener::bind(&taken.local_addr().unwrap().to_string(), &mut Default::default()),
        "it is in use",
    );
    assert_explained(Listener::bind("127.0.0.1", &mut Default::default()), "and a port");
}
