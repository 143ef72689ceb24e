//! A customer's device on a PE's `udp` port, where each datagram is one frame.

use std::net::UdpSocket;

use super::Namespace;

pub(crate) struct Customer(pub(crate) UdpSocket);

impl Customer {
    /// Binds to `local`, which is the `remote` of the PE's port, and sends to `pe`, which is the port's
    /// `local`.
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

    /// Sends these frames, and checks that `far` receives them unchanged and in order. Only eight are in
    /// flight at a time, so no queue fills.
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
