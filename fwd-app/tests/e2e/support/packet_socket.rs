//! Whole Ethernet frames on an interface.

use std::io::{Read, Write};
use std::os::fd::AsRawFd;

use nix::ifaddrs::getifaddrs;
use nix::sys::socket::{LinkAddr, SockaddrLike, bind};
use socket2::{Domain, Socket, Type};

use super::{DEADLINE, Namespace};

/// Sees both directions of the interface, but not its own frames. Linux takes the outer VLAN tag off
/// each frame that arrives.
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
        let mut frame = vec![0; 65_536];
        let len = (&self.0).read(&mut frame).expect("a frame on the interface");
        frame[..len].to_vec()
    }

    /// The next frame that is `wanted`.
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
