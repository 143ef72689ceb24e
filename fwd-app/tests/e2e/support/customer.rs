//! A customer's device on a `udp` port.

use std::net::UdpSocket;

use super::Namespace;

pub(crate) struct Customer(pub(crate) UdpSocket);

impl Customer {
    /// `local` is the port's `remote`, and `pe` its `local`.
    pub(crate) fn new(namespace: &Namespace, local: &str, pe: &str) -> Self {
        let socket = namespace.udp(local);
        socket.connect(pe).unwrap();
        Self(socket)
    }

    #[track_caller]
    pub(crate) fn send(&self, frame: &[u8]) {
        assert_eq!(self.0.send(frame).unwrap(), frame.len());
    }

    #[track_caller]
    pub(crate) fn receive(&self) -> Vec<u8> {
        let mut frame = vec![0; 65_536];
        let len = self.0.recv(&mut frame).expect("a frame for the customer");
        frame[..len].to_vec()
    }

    /// Checks that `far` gets these frames unchanged and in order. Few are in flight, so no queue fills.
    #[track_caller]
    pub(crate) fn carry_to(&self, far: &Self, frames: &[Vec<u8>]) {
        assert!(!frames.is_empty());
        for burst in frames.chunks(8) {
            burst.iter().for_each(|frame| self.send(frame));
            for frame in burst {
                assert_eq!(&far.receive(), frame);
            }
        }
    }
}
