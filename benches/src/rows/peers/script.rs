//! Plays any number of LDP peers (RFC 5036, RFC 8077) on one thread, with code that shares nothing with the
//! PE.
//!
//! The peers have no timers. Each answers a hello with a hello, a KeepAlive with a KeepAlive, and a
//! pseudowire's mapping with one for the same FEC. The first peer also owns the address [`NEXT_HOP`], and
//! advertises a label for every peer. The PE has the higher address, so it opens the connections.

use std::io::{IoSlice, IoSliceMut, Read, Write};
use std::net::{IpAddr, Ipv4Addr, TcpListener, TcpStream, UdpSocket};
use std::os::fd::AsRawFd;
use std::sync::mpsc::{self, Receiver};
use std::thread;

use anyhow::{Context, Result, bail, ensure};
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};
use nix::sys::socket::{self, Backlog, ControlMessage, ControlMessageOwned, MsgFlags, SockaddrIn, sockopt};

/// The PE's router id, which is also its address on the link.
pub(super) const PE: Ipv4Addr = Ipv4Addr::new(198, 51, 100, 1);
pub(super) const NEXT_HOP: Ipv4Addr = Ipv4Addr::new(198, 51, 100, 2);
/// The prefix of the peers' router ids, which is set aside for benchmarks (RFC 2544).
pub(super) const PEER_PREFIX: &str = "198.18.0.0/15";

const PORT: u16 = 646;
// The message types of RFC 5036 §3.7.
const HELLO: u16 = 0x0100;
const INITIALIZATION: u16 = 0x0200;
const KEEPALIVE: u16 = 0x0201;
const ADDRESS: u16 = 0x0300;
const LABEL_MAPPING: u16 = 0x0400;
// The TLV types of RFC 5036 §3.8, and the PW Status TLV with its U bit (RFC 8077 §6.3.2).
const FEC: u16 = 0x0100;
const ADDRESS_LIST: u16 = 0x0101;
const GENERIC_LABEL: u16 = 0x0200;
const HELLO_PARAMETERS: u16 = 0x0400;
const SESSION_PARAMETERS: u16 = 0x0500;
const PW_STATUS: u16 = 0x896a;
const PWID_ELEMENT: u8 = 0x80;
/// The epoll keys of the two sockets that are not sessions. A session's key is its index.
const HELLO_KEY: u64 = u64::MAX;
const LISTENER_KEY: u64 = u64::MAX - 1;

pub(super) fn router_id(index: u32) -> Ipv4Addr {
    Ipv4Addr::from_bits(Ipv4Addr::new(198, 18, 0, 1).to_bits() + index)
}

/// Encodes a type, a length and a value. TLVs, messages and PDUs all begin so.
fn tlv(kind: u16, value: &[&[u8]]) -> Vec<u8> {
    let value = value.concat();
    [&kind.to_be_bytes()[..], &(value.len() as u16).to_be_bytes(), &value].concat()
}

/// Takes what [`tlv`] encodes from the front of `bytes`, if all of it is there.
fn take_tlv<'a>(bytes: &mut &'a [u8]) -> Option<(u16, &'a [u8])> {
    let (&[a, b, c, d], rest) = bytes.split_first_chunk()?;
    let (value, rest) = rest.split_at_checked(u16::from_be_bytes([c, d]).into())?;
    *bytes = rest;
    Some((u16::from_be_bytes([a, b]), value))
}

/// Encodes a PDU of version 1 with one message. The message id is always 1, since nothing refers to it.
fn pdu(sender: Ipv4Addr, message: u16, tlvs: &[Vec<u8>]) -> Vec<u8> {
    tlv(1, &[&sender.octets(), &[0, 0], &tlv(message, &[&[0, 0, 0, 1], &tlvs.concat()])])
}

fn label(label: u32) -> Vec<u8> {
    tlv(GENERIC_LABEL, &[&label.to_be_bytes()])
}

pub(super) struct Script {
    peers: u32,
    hellos: UdpSocket,
    listener: TcpListener,
}

struct Session {
    router_id: Ipv4Addr,
    stream: TcpStream,
    /// The first octets of a PDU whose remainder has not arrived.
    partial: Vec<u8>,
    is_mapped: bool,
}

impl Script {
    /// Opens the sockets in this thread's network namespace, in which all of [`PEER_PREFIX`] must be local.
    pub(super) fn open(peers: u32) -> Result<Self> {
        let any = (Ipv4Addr::UNSPECIFIED, PORT);
        let (hellos, listener) = (UdpSocket::bind(any)?, TcpListener::bind(any)?);
        socket::setsockopt(&hellos, sockopt::Ipv4PacketInfo, &true)?;
        socket::setsockopt(&hellos, sockopt::RcvBuf, &(4 << 20))?;
        socket::listen(&listener, Backlog::MAXCONN)?;
        Ok(Self { peers, hellos, listener })
    }

    /// Plays the peers until the process ends. The channel gets a message when they have all sent their
    /// mappings, or an error.
    pub(super) fn start(self) -> Receiver<Result<()>> {
        let (sender, receiver) = mpsc::channel();
        thread::spawn(move || sender.send(self.run(|| _ = sender.send(Ok(())))));
        receiver
    }

    fn run(&self, on_all_mapped: impl Fn()) -> Result<()> {
        let epoll = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        let readable = |key| EpollEvent::new(EpollFlags::EPOLLIN, key);
        epoll.add(&self.hellos, readable(HELLO_KEY))?;
        epoll.add(&self.listener, readable(LISTENER_KEY))?;
        let (mut sessions, mut mapped, mut events) = (Vec::new(), 0, [EpollEvent::empty(); 64]);
        loop {
            let count = epoll.wait(&mut events, EpollTimeout::NONE)?;
            for event in &events[..count] {
                match event.data() {
                    HELLO_KEY => self.answer_hello()?,
                    LISTENER_KEY => {
                        let (stream, _) = self.listener.accept()?;
                        let IpAddr::V4(router_id) = stream.local_addr()?.ip() else { bail!("not IPv4") };
                        stream.set_nodelay(true)?;
                        epoll.add(&stream, readable(sessions.len() as u64))?;
                        sessions.push(Session { router_id, stream, partial: Vec::new(), is_mapped: false });
                    }
                    index => {
                        let session = &mut sessions[index as usize];
                        let was_mapped = session.is_mapped;
                        session.answer(self.peers)?;
                        if session.is_mapped && !was_mapped {
                            mapped += 1;
                            (mapped == self.peers).then(&on_all_mapped);
                        }
                    }
                }
            }
        }
    }

    /// Answers one hello, from the address that it was sent to.
    fn answer_hello(&self) -> Result<()> {
        let (fd, flags) = (self.hellos.as_raw_fd(), MsgFlags::empty());
        let (mut buffer, mut control) = ([0; 128], nix::cmsg_space!(nix::libc::in_pktinfo));
        let mut parts = [IoSliceMut::new(&mut buffer)];
        let hello = socket::recvmsg::<SockaddrIn>(fd, &mut parts, Some(&mut control), flags)?;
        let Some(ControlMessageOwned::Ipv4PacketInfo(info)) = hello.cmsgs()?.next() else {
            bail!("a hello lacks its destination");
        };
        let peer = Ipv4Addr::from_bits(u32::from_be(info.ipi_addr.s_addr));
        // The hold time is 45 s, and the two bits say "targeted" and "request targeted".
        let answer = pdu(peer, HELLO, &[tlv(HELLO_PARAMETERS, &[&[0, 45, 0xc0, 0]])]);
        let from_peer = [ControlMessage::Ipv4PacketInfo(&info)];
        socket::sendmsg(fd, &[IoSlice::new(&answer)], &from_peer, flags, hello.address.as_ref())?;
        Ok(())
    }
}

impl Session {
    /// Reads once, and answers the messages that are complete.
    fn answer(&mut self, peers: u32) -> Result<()> {
        let (mut buffer, mut answers) = ([0; 4096], Vec::new());
        let length = self.stream.read(&mut buffer)?;
        ensure!(length > 0, "the PE has closed its session with {}", self.router_id);
        let received = [&self.partial, &buffer[..length]].concat();
        let mut rest = &received[..];
        while let Some((_version, pdu)) = take_tlv(&mut rest) {
            let mut messages = pdu.get(6..).context("a PDU lacks its LDP identifier")?;
            while let Some((kind, body)) = take_tlv(&mut messages) {
                answers.extend(self.answer_message(
                    kind,
                    body.get(4..).context("a message lacks its id")?,
                    peers,
                ));
            }
        }
        self.partial = rest.to_vec();
        Ok(self.stream.write_all(&answers)?)
    }

    fn answer_message(&mut self, kind: u16, mut tlvs: &[u8], peers: u32) -> Vec<u8> {
        let sender = self.router_id;
        match (kind, take_tlv(&mut tlvs)) {
            (INITIALIZATION, _) => {
                // The version is 1 and the keepalive time 180 s. The other parameters have their defaults.
                let parameters =
                    tlv(SESSION_PARAMETERS, &[&[0, 1, 0, 180, 0, 0, 0, 0], &PE.octets(), &[0, 0]]);
                [pdu(sender, INITIALIZATION, &[parameters]), pdu(sender, KEEPALIVE, &[])].concat()
            }
            (KEEPALIVE, _) => pdu(sender, KEEPALIVE, &[]),
            (ADDRESS, _) if sender == router_id(0) => {
                let address = pdu(sender, ADDRESS, &[tlv(ADDRESS_LIST, &[&[0, 1], &NEXT_HOP.octets()])]);
                let mappings = (0..peers).flat_map(|index| {
                    // The element is a prefix of the IPv4 family, with 32 bits.
                    let fec = tlv(FEC, &[&[2, 0, 1, 32], &router_id(index).octets()]);
                    pdu(sender, LABEL_MAPPING, &[fec, label(1000 + index)])
                });
                address.into_iter().chain(mappings).collect()
            }
            (LABEL_MAPPING, Some((FEC, element @ [PWID_ELEMENT, ..]))) => {
                self.is_mapped = true;
                pdu(sender, LABEL_MAPPING, &[tlv(FEC, &[element]), label(16), tlv(PW_STATUS, &[&[0; 4]])])
            }
            _ => Vec::new(),
        }
    }
}
