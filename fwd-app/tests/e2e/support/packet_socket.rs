//! Sends and receives whole Ethernet frames on an interface, through a packet socket.

use std::io::{IoSliceMut, Write};
use std::os::fd::AsRawFd;

use nix::ifaddrs::getifaddrs;
use nix::sys::socket::{ControlMessageOwned, LinkAddr, MsgFlags, SockaddrLike, bind, recvmsg};
use socket2::{Domain, Socket, Type};

use super::{DEADLINE, Namespace};

/// The socket receives the interface's frames in both directions, except those that it sent itself.
pub(crate) struct PacketSocket(Socket);

impl PacketSocket {
    pub(crate) fn open(namespace: &Namespace, interface: &str) -> Self {
        namespace.enter(|| {
            let mut named = getifaddrs().unwrap().filter(|entry| entry.interface_name == interface);
            let link = named.find_map(|entry| entry.address?.as_link_addr().copied()).expect(interface);
            let raw = libc::sockaddr_ll { sll_protocol: (libc::ETH_P_ALL as u16).to_be(), ..*link.as_ref() };
            // SAFETY: the pointer is to a whole `sockaddr_ll`, which is copied.
            let address = unsafe { LinkAddr::from_raw((&raw const raw).cast(), None) }.unwrap();
            let socket = Socket::new(Domain::PACKET, Type::RAW, None).unwrap();
            socket.set_recv_buffer_size(4 << 20).unwrap();
            socket.set_read_timeout(Some(DEADLINE)).unwrap();
            let on: libc::c_int = 1;
            // SAFETY: the option is one `int`, which is copied.
            let status = unsafe {
                libc::setsockopt(
                    socket.as_raw_fd(),
                    libc::SOL_PACKET,
                    libc::PACKET_AUXDATA,
                    (&raw const on).cast(),
                    4,
                )
            };
            assert_eq!(status, 0);
            bind(socket.as_raw_fd(), &address).unwrap();
            Self(socket)
        })
    }

    #[track_caller]
    pub(crate) fn send(&self, frame: &[u8]) {
        assert_eq!((&self.0).write(frame).unwrap(), frame.len());
    }

    #[track_caller]
    pub(crate) fn receive(&self) -> Vec<u8> {
        let (mut frame, mut control) = (vec![0; 65_536], vec![0; 64]);
        let mut parts = [IoSliceMut::new(&mut frame)];
        let message = recvmsg::<()>(self.0.as_raw_fd(), &mut parts, Some(&mut control), MsgFlags::empty())
            .expect("a frame on the interface");
        let (len, tag) = (message.bytes, message.cmsgs().unwrap().flat_map(removed_tag).collect::<Vec<_>>());
        [&frame[..12], &tag, &frame[12..len]].concat()
    }

    /// Returns the next frame that `wanted` accepts, and discards those before it.
    #[track_caller]
    pub(crate) fn receive_where(&self, wanted: impl Fn(&[u8]) -> bool) -> Vec<u8> {
        let start = std::time::Instant::now();
        loop {
            let frame = self.receive();
            if wanted(&frame) {
                return frame;
            }
            assert!(start.elapsed() < DEADLINE, "only other frames came");
        }
    }
}

/// Returns the outer VLAN tag of a received frame, which Linux removes and reports in a `tpacket_auxdata`.
fn removed_tag(message: ControlMessageOwned) -> Vec<u8> {
    let ControlMessageOwned::Unknown(message) = message else { return Vec::new() };
    let data = message.data_bytes;
    let field = |at: usize| u16::from_ne_bytes([data[at], data[at + 1]]).to_be_bytes();
    let is_tagged = u32::from_ne_bytes(*data.first_chunk().unwrap()) & libc::TP_STATUS_VLAN_VALID != 0;
    if is_tagged { [field(18), field(16)].concat() } else { Vec::new() }
}
