//! Tests a running PE's serial ports: on a pty, over TCP and on an HDLC card. The far customer is on UDP.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::os::unix::fs::{OpenOptionsExt, symlink};
use std::path::Path;

use fwd_core::config::{BitOrder, Fcs, Framing};
use fwd_core::wire::hdlc::{Decoder, Encoder};
use nix::fcntl::OFlag;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::pty::{PtyMaster, grantpt, posix_openpt, ptsname_r, unlockpt};
use tempfile::TempDir;

use crate::ip_network::frames;
use crate::support::{
    Capture, Customer, DEADLINE, Lab, Namespace, Pair, Pe, Side, capture, fr_frame, pattern, wait_for,
    wait_until,
};

type Format = (Framing, Fcs, BitOrder);
const ASYNC: Format = (Framing::Async, Fcs::Crc16, BitOrder::Lsb);

/// The customer's end of a byte stream. It uses the product's HDLC codec, which the tests of fwd-core compare
/// with spandsp and libosmocore.
struct Stream<S> {
    stream: S,
    encoder: Encoder,
    decoder: Decoder,
    unread: Vec<u8>,
}

impl<S: Read + Write + AsFd> Stream<S> {
    fn new(stream: S, (framing, fcs, order): Format) -> Self {
        let (encoder, decoder) = (Encoder::new(framing, fcs, order), Decoder::new(framing, fcs, order, 2000));
        Self { stream, encoder, decoder, unread: Vec::new() }
    }

    fn encode(&mut self, frame: &[u8]) -> Vec<u8> {
        let mut octets = Vec::new();
        self.encoder.encode(frame, &mut octets);
        self.encoder.end_burst(&mut octets);
        octets
    }

    fn receive(&mut self) -> Vec<u8> {
        loop {
            let mut rest = &self.unread[..];
            let frame = self.decoder.decode(&mut rest).map(|frame| frame.unwrap().to_vec());
            self.unread = rest.to_vec();
            match frame {
                Some(frame) => return frame,
                None if self.unread.is_empty() => self.unread = read_some(&mut self.stream),
                None => {}
            }
        }
    }

    #[track_caller]
    fn exchange_with(&mut self, far: &Customer, frames: &[Vec<u8>]) {
        for frame in frames {
            let octets = self.encode(frame);
            self.stream.write_all(&octets).unwrap();
            assert_eq!(&far.receive(), frame);
            far.send(frame);
            assert_eq!(&self.receive(), frame);
        }
    }
}

fn read_some(source: &mut (impl Read + AsFd)) -> Vec<u8> {
    let timeout = PollTimeout::try_from(DEADLINE).unwrap();
    assert_eq!(poll(&mut [PollFd::new(source.as_fd(), PollFlags::POLLIN)], timeout), Ok(1), "nothing came");
    let mut octets = vec![0; 4096];
    let len = source.read(&mut octets).unwrap();
    assert_ne!(len, 0, "the PE hung up");
    octets[..len].to_vec()
}

/// Two running PEs, of which the first has the serial port under test.
struct Line {
    pes: [Pe; 2],
    far: Customer,
}

impl Line {
    fn start(sides: &[Side; 2], link: &str, device: &str, pseudowire: &str) -> Self {
        let far = Customer::new(&sides[1].namespace, "127.0.0.1:10002", "127.0.0.1:10001");
        let start = |side: &Side, device| {
            Pe::start(&side.namespace, &side.config(&format!("link: {link}, {device}"), pseudowire))
        };
        Self { pes: [start(&sides[0], device), start(&sides[1], Pair::UDP)], far }
    }

    fn frame_relay(sides: &[Side; 2], device: &str) -> Self {
        Self::start(sides, "frame-relay", device, "type: fr-dlci, dlci: 102")
    }

    /// Waits until both PEs know of the customer's presence, or absence.
    #[track_caller]
    fn wait(&self, is_up: bool) {
        self.pes[0].wait_metric("pwfwd_port_up", &[("port", "ce")], is_up.into());
        self.pes.iter().for_each(|pe| pe.wait_metric("pwfwd_pw_up", &[], is_up.into()));
    }
}

/// Opens a new pty, and points the symbolic link `link` at it.
fn pty(link: &Path) -> Stream<PtyMaster> {
    let master = posix_openpt(OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_CLOEXEC).unwrap();
    grantpt(&master).and_then(|()| unlockpt(&master)).unwrap();
    symlink(ptsname_r(&master).unwrap(), link).unwrap();
    Stream::new(master, ASYNC)
}

#[test]
fn captures_cross_between_a_pty_and_udp_unchanged() {
    let Some(lab) = Lab::new() else { return };
    for (file, link, kind) in [
        ("fr-ospf-with-lmi.pcap", "frame-relay", "fr-port"),
        ("cisco-hdlc.pcap", "hdlc", "hdlc"),
        ("ppp-negotiation.pcap", "ppp", "ppp"),
    ] {
        let Some(file) = capture(file) else { return };
        let folder = TempDir::new().unwrap();
        let path = folder.path().join("pty");
        let (mut customer, device) = (pty(&path), format!("serial: {{ device: {path:?} }}"));
        let line = Line::start(&Side::both(&lab, 1700), link, &device, &format!("type: {kind}"));
        line.wait(true);
        customer.exchange_with(&line.far, &Capture::read(&file).data());
    }
}

#[test]
fn a_pty_that_is_made_anew_is_found_by_its_symlink() {
    let Some(lab) = Lab::new() else { return };
    let folder = TempDir::new().unwrap();
    let path = folder.path().join("pty");
    let mut customer = pty(&path);
    let line = Line::frame_relay(&Side::both(&lab, 1700), &format!("serial: {{ device: {path:?} }}"));
    line.wait(true);
    customer.exchange_with(&line.far, &frames(102));

    // The link goes first, or the PE could follow it to whoever gets that pty next.
    std::fs::remove_file(&path).unwrap();
    drop(customer);
    line.wait(false);
    customer = pty(&path);
    line.wait(true);
    customer.exchange_with(&line.far, &frames(102));
}

#[test]
fn a_listening_line_takes_each_new_customer_and_counts_a_damaged_frame() {
    let Some(lab) = Lab::new() else { return };
    let sides = Side::both(&lab, 1700);
    let line = Line::frame_relay(&sides, "serial: { listen: '127.0.0.1:4001' }");
    let connect = || Stream::new(sides[0].namespace.connect("127.0.0.1:4001").unwrap(), ASYNC);
    for _ in 0..2 {
        line.wait(false);
        let mut customer = connect();
        line.wait(true);
        let mut damaged = customer.encode(&fr_frame(102, b"aaaaaaaa"));
        damaged[6] = b'b';
        customer.stream.write_all(&damaged).unwrap();
        customer.exchange_with(&line.far, &frames(102));
    }
    assert_eq!(line.pes[0].metrics().drops("bad_fcs"), 2);
}

#[test]
fn a_customer_may_send_as_soon_as_it_has_connected() {
    let Some(lab) = Lab::new() else { return };
    let sides = Side::both(&lab, 1700);
    let line = Line::frame_relay(&sides, "serial: { listen: '127.0.0.1:4001' }");
    for frame in [fr_frame(102, b"first"), fr_frame(102, b"again")] {
        line.wait(false);
        let mut customer = Stream::new(sides[0].namespace.connect("127.0.0.1:4001").unwrap(), ASYNC);
        let octets = customer.encode(&frame);
        customer.stream.write_all(&octets).unwrap();
        assert_eq!(line.far.receive(), frame);
        line.wait(true);
    }
}

#[test]
fn a_connecting_bit_stuffed_line_waits_for_its_customer_and_reconnects() {
    let Some(lab) = Lab::new() else { return };
    let sides = Side::both(&lab, 1700);
    let device = "serial: { connect: '127.0.0.1:4002', framing: sync, fcs: 32, bit_order: msb }";
    let line = Line::frame_relay(&sides, device);
    for _ in 0..2 {
        line.wait(false);
        let listener = sides[0].namespace.listen("127.0.0.1:4002");
        listener.set_nonblocking(true).unwrap();
        let (stream, _) = wait_for("the PE connects", || listener.accept().ok());
        drop(listener);
        line.wait(true);
        let frames = [frames(102), vec![fr_frame(102, &[0xff; 1600]), fr_frame(102, &[0x7e; 99])]].concat();
        Stream::new(stream, (Framing::Sync, Fcs::Crc32, BitOrder::Msb)).exchange_with(&line.far, &frames);
    }
}

#[test]
fn a_customer_that_reads_nothing_harms_no_other_port() {
    let Some(lab) = Lab::new() else { return };
    let sides = Side::both(&lab, 1700);
    let configs = sides.each_ref().map(|side| {
        let (near, far) = (side.number, 3 - side.number);
        let device =
            ["serial: { listen: '127.0.0.1:4001' }", "udp: { local: '127.0.0.1:1', remote: '127.0.0.1:2' }"];
        let config = side.config(&format!("link: hdlc, {}", Pair::UDP), "type: hdlc");
        let port = format!("  - {{ name: slow, link: hdlc, {} }}\ntunnels:", device[usize::from(near) - 1]);
        let labels = format!("in_label: {near}01, out_label: {far}01");
        config.replace("tunnels:", &port)
            + &format!("  - {{ name: slow, type: hdlc, port: slow, tunnel: far, {labels} }}")
    });
    let pes = [0, 1].map(|index| Pe::start(&sides[index].namespace, &configs[index]));
    let customers =
        sides.each_ref().map(|side| Customer::new(&side.namespace, "127.0.0.1:10002", "127.0.0.1:10001"));
    let pair = Pair { pes, customers };
    let _stalled = sides[0].namespace.connect("127.0.0.1:4001").unwrap();
    pair.pes.iter().for_each(Pe::wait_up);

    let (flooder, frame) =
        (Customer::new(&sides[1].namespace, "127.0.0.1:2", "127.0.0.1:1"), pattern(0, 1500));
    wait_until("the stalled port's queue overflows", || {
        for _ in 0..10 {
            (0..50).for_each(|_| flooder.send(&frame));
            pair.carry_both_ways(&frames(102));
        }
        pair.pes[0].metrics().sum("pwfwd_pw_drops_total", &[("pw", "slow"), ("reason", "queue_full")]) > 500
    });
    assert_eq!(pair.pes[0].metrics().sum("pwfwd_pw_drops_total", &[("pw", "pw")]), 0);
}

/// Makes a TUN device that stands in for an HDLC card. Four octets of packet information come before each
/// frame.
fn card(namespace: &Namespace) -> File {
    let card = namespace.enter(|| {
        File::options().read(true).write(true).custom_flags(libc::O_NONBLOCK).open("/dev/net/tun").unwrap()
    });
    // An `ifreq` holds the name, and then the flags.
    let mut request = [0_u8; size_of::<libc::ifreq>()];
    request[..5].copy_from_slice(b"hdlc0");
    request[libc::IFNAMSIZ..][..2].copy_from_slice(&(libc::IFF_TUN as u16).to_ne_bytes());
    // SAFETY: TUNSETIFF reads and writes one `ifreq`, and TUNSETLINK takes its argument by value.
    unsafe {
        assert_eq!(libc::ioctl(card.as_raw_fd(), libc::TUNSETIFF, request.as_mut_ptr()), 0);
        let link_type = libc::c_ulong::from(libc::ARPHRD_RAWHDLC);
        assert_eq!(libc::ioctl(card.as_raw_fd(), libc::TUNSETLINK, link_type), 0);
    }
    namespace.ip("link set hdlc0 mtu 1604 up");
    card
}

#[test]
fn a_card_carries_frames_and_may_be_replaced() {
    let Some(lab) = Lab::new() else { return };
    let sides = Side::both(&lab, 1700);
    let mut device = card(&sides[0].namespace);
    let line = Line::frame_relay(&sides, "interface: hdlc0");
    for _ in 0..2 {
        line.wait(true);
        for frame in [frames(102), vec![fr_frame(102, &[7; 1600])]].concat() {
            device.write_all(&[&[0, 0, 0, 0x19][..], &frame].concat()).unwrap();
            assert_eq!(line.far.receive(), frame);
            line.far.send(&frame);
            assert_eq!(read_some(&mut device)[4..], frame);
        }
        drop(device);
        line.wait(false);
        device = card(&sides[0].namespace);
    }
}
