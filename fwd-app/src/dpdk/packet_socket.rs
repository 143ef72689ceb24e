//! Our own AF_PACKET driver, which receives from a TPACKET_V2 ring into mbufs and transmits with `sendmmsg`.
//!
//! DPDK's `net_af_packet` cannot carry a customer's frames unchanged. It joins a fanout group that
//! reassembles IPv4 fragments, which a socket cannot leave; it restores every VLAN tag as 0x8100; it receives
//! what Linux sends; and it waits without limit when its transmit ring is full.

use std::ffi::c_int;
use std::os::fd::{AsRawFd, OwnedFd};
use std::ptr::{self, NonNull};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};
use std::{io, mem, slice};

use anyhow::{Context, Result};
use fwd_core::wire::ethernet::TAG_LEN;
use nix::sys::socket::{setsockopt, sockopt};

use super::interface::{Interface, checked, packet_socket, set_option};
use super::{Losses, Mbuf, Pool, mbuf};

const RING_SLOTS: usize = 2048;
const BLOCK_LEN: usize = 128 << 10;
/// An upper bound on the octets that the kernel puts before a frame in its slot.
const SLOT_HEADER_LEN: usize = 96;
const SEND_BATCH: usize = 64;
const SEND_BUFFER: usize = 4 << 20;
/// The length of the two MAC addresses, after which a VLAN tag goes.
const ADDRESSES_LEN: usize = 12;

/// The sockets of one port.
#[derive(Debug)]
pub(super) struct Sockets {
    rx: OwnedFd,
    /// Transmitting has its own socket, because after a link flap `rx` holds an error that would fail the
    /// next send.
    tx: OwnedFd,
    rx_missed: AtomicU64,
    tx_errors: AtomicU64,
}

/// Opens a port's sockets on `interface`. The receiver copies frames into mbufs from `pool`.
pub(super) fn open(interface: &Interface, pool: Pool) -> Result<(Arc<Sockets>, Receiver)> {
    let (rx, tx) = (packet_socket()?, packet_socket()?);
    set_option(&rx, libc::PACKET_IGNORE_OUTGOING, &1).context("AF_PACKET ports need Linux 4.20 or later")?;
    // Without CAP_NET_ADMIN, the size is capped by net.core.wmem_max.
    setsockopt(&tx, sockopt::SndBufForce, &SEND_BUFFER)
        .or_else(|_| setsockopt(&tx, sockopt::SndBuf, &SEND_BUFFER))?;
    let receiver = Receiver::map(&rx, pool).context("cannot get memory for the receive ring")?;
    let sockets = Sockets { rx, tx, rx_missed: 0.into(), tx_errors: 0.into() };
    sockets.bind(interface)?;
    Ok((Arc::new(sockets), receiver))
}

impl Sockets {
    /// Binds both sockets to `interface`. It may be called again while a worker is using them.
    pub(super) fn bind(&self, interface: &Interface) -> io::Result<()> {
        interface.bind(&self.tx, 0)?;
        interface.bind(&self.rx, libc::ETH_P_ALL as u16)
    }

    /// Sends frames from the front of `from` without blocking, frees them, and returns how many. A frame that
    /// Linux rejects is also removed, and counted as an error, so that it does not block those behind it.
    pub(super) fn transmit(&self, from: &mut Vec<Mbuf>) -> usize {
        let mut taken = 0;
        while taken < from.len() {
            match self.send(&from[taken..]).map_err(|error| error.raw_os_error()) {
                Ok(sent @ 1..) => taken += sent as usize,
                Err(Some(libc::EMSGSIZE | libc::EINVAL | libc::ENOBUFS)) => {
                    self.tx_errors.fetch_add(1, Ordering::Relaxed);
                    taken += 1;
                }
                // The interface is full, down or gone.
                _ => break,
            }
        }
        mbuf::free_front(from, taken);
        taken
    }

    /// Sends up to [`SEND_BATCH`] frames with one system call, and returns how many were sent.
    fn send(&self, frames: &[Mbuf]) -> io::Result<c_int> {
        // SAFETY: all zeros is valid for both.
        let (mut parts, mut messages): ([libc::iovec; SEND_BATCH], [libc::mmsghdr; SEND_BATCH]) =
            unsafe { mem::zeroed() };
        for ((frame, part), message) in frames.iter().zip(&mut parts).zip(&mut messages) {
            *part =
                libc::iovec { iov_base: frame.data_ptr().cast_mut().cast(), iov_len: frame.bytes().len() };
            message.msg_hdr.msg_iov = part;
            message.msg_hdr.msg_iovlen = 1;
        }
        let count = frames.len().min(SEND_BATCH) as u32;
        // SAFETY: the first `count` messages point at frames that outlive the call.
        checked(unsafe {
            libc::sendmmsg(self.tx.as_raw_fd(), messages.as_mut_ptr(), count, libc::MSG_DONTWAIT)
        })
    }

    pub(super) fn losses(&self) -> Losses {
        let mut stats = libc::tpacket_stats { tp_packets: 0, tp_drops: 0 };
        let mut len = size_of_val(&stats) as u32;
        let (socket, value) = (self.rx.as_raw_fd(), (&raw mut stats).cast());
        // SAFETY: the kernel writes at most `len` octets. On failure the counts stay zero.
        unsafe { libc::getsockopt(socket, libc::SOL_PACKET, libc::PACKET_STATISTICS, value, &mut len) };
        // Reading resets the kernel's count.
        let new = u64::from(stats.tp_drops);
        Losses {
            rx_missed: self.rx_missed.fetch_add(new, Ordering::Relaxed) + new,
            tx_errors: self.tx_errors.load(Ordering::Relaxed),
            ..Losses::default()
        }
    }
}

/// The reader of a TPACKET_V2 ring, which needs no system call. The mapping keeps the socket alive.
#[derive(Debug)]
pub(super) struct Receiver {
    ring: NonNull<u8>,
    ring_len: usize,
    /// The offset of each slot in the ring.
    slots: Box<[usize]>,
    /// The index of the slot to read next.
    next: usize,
    pool: Pool,
}

// SAFETY: it is the only user of its mapping.
unsafe impl Send for Receiver {}

impl Receiver {
    fn map(socket: &OwnedFd, pool: Pool) -> Result<Self> {
        let slot_len = (SLOT_HEADER_LEN + pool.data_room()).next_multiple_of(libc::TPACKET_ALIGNMENT);
        let per_block = BLOCK_LEN / slot_len;
        let blocks = RING_SLOTS.div_ceil(per_block);
        let slots: Box<[_]> = (0..blocks * per_block)
            .map(|slot| slot / per_block * BLOCK_LEN + slot % per_block * slot_len)
            .collect();
        let request = libc::tpacket_req {
            tp_block_size: BLOCK_LEN.try_into()?,
            tp_block_nr: blocks.try_into()?,
            tp_frame_size: slot_len.try_into()?,
            tp_frame_nr: slots.len().try_into()?,
        };
        set_option(socket, libc::PACKET_VERSION, &(libc::tpacket_versions::TPACKET_V2 as c_int))?;
        set_option(socket, libc::PACKET_RX_RING, &request)?;

        let (ring_len, access) = (blocks * BLOCK_LEN, libc::PROT_READ | libc::PROT_WRITE);
        // SAFETY: a new mapping, at an address that the kernel chooses.
        let ring =
            unsafe { libc::mmap(ptr::null_mut(), ring_len, access, libc::MAP_SHARED, socket.as_raw_fd(), 0) };
        let ring =
            NonNull::new(ring).filter(|_| ring != libc::MAP_FAILED).ok_or_else(io::Error::last_os_error)?;
        Ok(Self { ring: ring.cast(), ring_len, slots, next: 0, pool })
    }

    /// Appends up to `max` frames to `into`, and returns how many. If the pool is short, they stay in the
    /// ring.
    pub(super) fn receive(&mut self, into: &mut Vec<Mbuf>, max: usize) -> usize {
        let is_filled =
            |&ahead: &usize| self.status(ahead).load(Ordering::Acquire) & libc::TP_STATUS_USER != 0;
        let ready = (0..max.min(self.slots.len())).take_while(is_filled).count();
        let first = into.len();
        if !self.pool.alloc_bulk(into, ready) {
            return 0;
        }
        for mbuf in &mut into[first..] {
            // SAFETY: the kernel leaves a filled slot alone until it is handed back, and the frame that
            // its header describes lies inside it.
            let (header, frame) = unsafe {
                let header = self.slot(0).cast::<libc::tpacket2_hdr>().as_ref();
                let frame = self.slot(0).add(header.tp_mac.into());
                (header, slice::from_raw_parts(frame.as_ptr(), header.tp_snaplen as usize))
            };
            let len = restore(frame, stripped_tag(header), &mut mbuf.buffer()[Pool::HEADROOM..]);
            mbuf.set_span(Pool::HEADROOM..Pool::HEADROOM + len);
            self.status(0).store(libc::TP_STATUS_KERNEL, Ordering::Release);
            self.next = (self.next + 1) % self.slots.len();
        }
        ready
    }

    /// Returns the address of the slot that is `ahead` places after the next one to read.
    fn slot(&self, ahead: usize) -> NonNull<u8> {
        // SAFETY: every offset lies in the mapping.
        unsafe { self.ring.add(self.slots[(self.next + ahead) % self.slots.len()]) }
    }

    fn status(&self, ahead: usize) -> &AtomicU32 {
        // SAFETY: a slot starts with this aligned word, through which the kernel hands it over.
        unsafe { AtomicU32::from_ptr(self.slot(ahead).cast().as_ptr()) }
    }
}

impl Drop for Receiver {
    fn drop(&mut self) {
        // SAFETY: this is our mapping, and nothing borrows from it.
        unsafe { libc::munmap(self.ring.as_ptr().cast(), self.ring_len) };
    }
}

/// Returns the outer VLAN tag, which Linux removes from every frame that has one.
fn stripped_tag(header: &libc::tpacket2_hdr) -> Option<[u8; TAG_LEN]> {
    let tag = u32::from(header.tp_vlan_tpid) << 16 | u32::from(header.tp_vlan_tci);
    (header.tp_status & libc::TP_STATUS_VLAN_VALID != 0).then_some(tag.to_be_bytes())
}

/// Copies as much of `frame` as fits into `buffer`, with its VLAN tag reinserted, and returns the length.
fn restore(frame: &[u8], tag: Option<[u8; TAG_LEN]>, buffer: &mut [u8]) -> usize {
    let parts = match (&tag, frame.split_at_checked(ADDRESSES_LEN)) {
        (Some(tag), Some((addresses, rest))) => [addresses, tag, rest],
        _ => [frame, &[], &[]],
    };
    parts.iter().fold(0, |start, part| {
        let len = part.len().min(buffer.len() - start);
        buffer[start..start + len].copy_from_slice(&part[..len]);
        start + len
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn restored(tag: Option<[u8; TAG_LEN]>, buffer_len: usize) -> Vec<u8> {
        let mut buffer = vec![0; buffer_len];
        let len = restore(b"DDDDDDSSSSSSpayload", tag, &mut buffer);
        buffer[..len].to_vec()
    }

    #[test]
    fn the_tag_goes_back_after_the_addresses() {
        assert_eq!(restored(Some([0x88, 0xa8, 0, 7]), 99), b"DDDDDDSSSSSS\x88\xa8\0\x07payload");
        assert_eq!(restored(None, 99), b"DDDDDDSSSSSSpayload");
    }

    #[test]
    fn a_long_frame_is_cut_to_the_buffer() {
        assert_eq!(restored(Some(*b"TTTT"), 19), b"DDDDDDSSSSSSTTTTpay");
    }
}
