//! The receive and transmit queues of a started device, which workers poll.
//!
//! Each queue has one owner, as DPDK requires, and keeps the device open for as long as it lives.

use std::sync::Arc;

use dpdk_sys as sys;

use super::ethdev::Ethdev;
use super::packet_socket::{Receiver, Sockets};
use super::{Mbuf, mbuf};

/// The most frames passed in one call. DPDK's AF_XDP driver copies a burst into an array of 2,048 without
/// checking.
const MAX_BURST: usize = 1024;

#[derive(Debug)]
pub(crate) struct RxQueue(pub(super) Rx);

#[derive(Debug)]
pub(super) enum Rx {
    Ethdev(Arc<Ethdev>, u16),
    Packet(Receiver),
}

impl RxQueue {
    /// Appends at most `max` frames, within the spare capacity of `into`, and returns how many.
    ///
    /// Vector drivers round `max` down to a multiple of 4 or 8, so ask for at least 8.
    #[inline]
    pub(crate) fn receive(&mut self, into: &mut Vec<Mbuf>, max: usize) -> usize {
        let spare = into.spare_capacity_mut();
        let max = max.min(spare.len()).min(MAX_BURST);
        match &mut self.0 {
            // SAFETY: the port is started, this is the queue's only reader, and the driver writes at most
            // `max` pointers to mbufs that become ours.
            Rx::Ethdev(device, queue) => unsafe {
                let count =
                    sys::pw_eth_rx_burst(device.port(), *queue, spare.as_mut_ptr().cast(), max as u16).into();
                into.set_len(into.len() + count);
                count
            },
            Rx::Packet(receiver) => receiver.receive(into, max),
        }
    }
}

#[derive(Debug)]
pub(crate) struct TxQueue(pub(super) Tx);

#[derive(Debug)]
pub(super) enum Tx {
    Ethdev(Arc<Ethdev>, u16),
    Packet(Arc<Sockets>),
}

impl TxQueue {
    /// Transmits frames from the front of `from`, removes those that the device accepts, and returns how
    /// many.
    #[inline]
    pub(crate) fn transmit(&mut self, from: &mut Vec<Mbuf>) -> usize {
        let offered = from.len().min(MAX_BURST) as u16;
        match &self.0 {
            _ if offered == 0 => 0,
            // SAFETY: the port is started, this is the queue's only writer, and the driver owns the
            // mbufs that it takes, which are at most those offered.
            Tx::Ethdev(device, queue) => unsafe {
                let taken =
                    sys::pw_eth_tx_burst(device.port(), *queue, from.as_mut_ptr().cast(), offered).into();
                mbuf::forget_front(from, taken);
                taken
            },
            Tx::Packet(sockets) => sockets.transmit(from),
        }
    }
}
