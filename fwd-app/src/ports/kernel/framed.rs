//! A [`KernelPort`] for any device that reads or writes one whole frame with each system call.
//!
//! UDP sockets, packet sockets and TAPs implement the small [`FrameDevice`] trait, and [`new_port`] adds what
//! they have in common: batching, length checks, drop counting and link checks.

use std::io::{self, ErrorKind};
use std::os::fd::{AsFd, AsRawFd};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use fwd_core::DropReason;
use nix::sys::socket::{setsockopt, sockopt};

use super::port::{FRAMES_PER_TURN, FrameQueues, KernelPort};
use super::readiness::{Purpose, Readiness};

/// How often the link state and the kernel's drop counter are read.
const CHECK_INTERVAL: Duration = Duration::from_millis(250);
/// A port logs at most one failure to send in this time.
const WARNING_INTERVAL: Duration = Duration::from_secs(60);
/// The size, in octets, that is requested for a socket's receive and send buffers.
const SOCKET_BUFFER: usize = 4 << 20;

/// The result of one successful read.
pub(super) enum Received {
    /// A frame of this length is in the buffer. A frame that was too long is cut to the buffer's length.
    Frame(usize),
    /// A datagram came from an address other than the configured remote one.
    UnknownSender,
}

/// A device that keeps frame boundaries. Its descriptor is made non-blocking when the port starts.
pub(super) trait FrameDevice: AsFd + Send + 'static {
    fn receive(&mut self, buffer: &mut [u8]) -> io::Result<Received>;
    fn send(&mut self, frame: &[u8]) -> io::Result<usize>;

    /// Returns whether the link is up. It is called every [`CHECK_INTERVAL`].
    fn check(&mut self) -> bool {
        true
    }
}

/// Wraps `device` as a kernel port. `port` is the port's name, for the log.
pub(super) fn new_port(port: &str, device: impl FrameDevice, longest_frame: usize) -> Box<dyn KernelPort> {
    let (buffer, now) = (vec![0; longest_frame + 1].into(), Instant::now());
    let port = port.to_owned();
    Box::new(Framed {
        port,
        kernel_drops: kernel_drops(&device),
        missed: Arc::default(),
        device,
        buffer,
        up: false,
        read_failed: false,
        next_check: now,
        next_warning: now,
    })
}

/// Enlarges a socket's buffers. Without CAP_NET_ADMIN, the size is capped by the host's limits.
pub(super) fn enlarge_buffers(socket: &impl AsFd) -> io::Result<()> {
    setsockopt(socket, sockopt::RcvBufForce, &SOCKET_BUFFER)
        .or_else(|_| setsockopt(socket, sockopt::RcvBuf, &SOCKET_BUFFER))?;
    setsockopt(socket, sockopt::SndBufForce, &SOCKET_BUFFER)
        .or_else(|_| setsockopt(socket, sockopt::SndBuf, &SOCKET_BUFFER))?;
    Ok(())
}

/// Returns how many packets Linux has dropped on their way into a socket, modulo 2³², or `None` if the
/// descriptor is no socket. `SO_RXQ_OVFL` gives the same count, but only with the next datagram that is
/// received, so it would miss the drops at the end of a burst.
fn kernel_drops(socket: &impl AsFd) -> Option<u32> {
    const DROPS: usize = libc::SK_MEMINFO_DROPS as usize;
    let mut counts = [0_u32; DROPS + 1];
    let (fd, mut len) = (socket.as_fd().as_raw_fd(), size_of_val(&counts) as libc::socklen_t);
    // SAFETY: the kernel writes at most `len` octets.
    let status = unsafe {
        libc::getsockopt(fd, libc::SOL_SOCKET, libc::SO_MEMINFO, counts.as_mut_ptr().cast(), &mut len)
    };
    (status == 0).then_some(counts[DROPS])
}

struct Framed<D> {
    port: String,
    device: D,
    /// The last value of [`kernel_drops`].
    kernel_drops: Option<u32>,
    /// The kernel's drops since the port was opened.
    missed: Arc<AtomicU64>,
    /// The receive buffer. It is one octet longer than the longest frame, so that a longer frame is detected.
    buffer: Box<[u8]>,
    up: bool,
    /// Whether a read has failed since the last check. Frames may be queued behind an error, but an error may
    /// also persist, so reading resumes at the next check and not at once.
    read_failed: bool,
    next_check: Instant,
    next_warning: Instant,
}

impl<D: FrameDevice> Framed<D> {
    /// Reads up to [`FRAMES_PER_TURN`] frames. Returns whether there were any.
    fn receive(&mut self, ready: &mut Readiness, queues: &mut dyn FrameQueues) -> bool {
        let mut count = 0;
        while count < FRAMES_PER_TURN && ready.readable && queues.can_deliver() {
            match self.device.receive(&mut self.buffer) {
                Ok(Received::Frame(0)) => queues.count_rx_drop(DropReason::Malformed),
                Ok(Received::Frame(len)) if len >= self.buffer.len() => queues.count_rx_drop(DropReason::Mtu),
                Ok(Received::Frame(len)) => queues.deliver(&self.buffer[..len]),
                Ok(Received::UnknownSender) => queues.count_rx_drop(DropReason::NotForUs),
                Err(error) => {
                    ready.readable = false;
                    self.read_failed |= error.kind() != ErrorKind::WouldBlock;
                    break;
                }
            }
            count += 1;
        }
        count > 0
    }

    /// Writes up to [`FRAMES_PER_TURN`] frames. Returns whether there were any to write.
    fn send(&mut self, ready: &mut Readiness, queues: &mut dyn FrameQueues) -> bool {
        let mut count = 0;
        while count < FRAMES_PER_TURN && ready.writable {
            let Some(frame) = queues.peek_outgoing() else { break };
            match self.device.send(frame) {
                Ok(_) => queues.pop_outgoing(),
                Err(error) if error.kind() == ErrorKind::WouldBlock => ready.writable = false,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => {
                    self.warn(frame.len(), &error);
                    queues.drop_outgoing();
                }
            }
            count += 1;
        }
        count > 0
    }

    fn count_missed(&mut self) {
        if let Some(last) = &mut self.kernel_drops
            && let Some(drops) = kernel_drops(&self.device)
        {
            self.missed.fetch_add(drops.wrapping_sub(std::mem::replace(last, drops)).into(), Relaxed);
        }
    }

    fn warn(&mut self, octets: usize, error: &io::Error) {
        let now = Instant::now();
        if now >= self.next_warning {
            self.next_warning = now + WARNING_INTERVAL;
            tracing::warn!(port = self.port, octets, %error, "cannot send a frame");
        }
    }
}

impl<D: FrameDevice> KernelPort for Framed<D> {
    fn start(&mut self, ready: &mut Readiness) -> io::Result<()> {
        let flags = nix::fcntl::OFlag::O_NONBLOCK;
        nix::fcntl::fcntl(&self.device, nix::fcntl::F_SETFL(flags))?;
        ready.watch(&self.device, Purpose::Frames)
    }

    fn poll(&mut self, ready: &mut Readiness, now: Instant) -> bool {
        if now >= self.next_check {
            self.next_check = now + CHECK_INTERVAL;
            self.up = self.device.check();
            self.count_missed();
            ready.readable |= std::mem::take(&mut self.read_failed);
        }
        self.up
    }

    fn transfer(&mut self, ready: &mut Readiness, queues: &mut dyn FrameQueues) -> bool {
        self.receive(ready, queues) | self.send(ready, queues)
    }

    fn missed(&self) -> Option<Arc<AtomicU64>> {
        self.kernel_drops.map(|_| self.missed.clone())
    }
}
