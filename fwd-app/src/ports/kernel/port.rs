//! The two interfaces of the kernel I/O thread: [`KernelPort`] towards a device, and [`FrameQueues`] towards
//! the workers. The thread's loop polls each port in turn, and the port moves frames between the two.

use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::Instant;

use fwd_core::DropReason;

use super::readiness::Readiness;

/// The most frames that a port moves in each direction before the next port is polled.
pub(super) const FRAMES_PER_TURN: usize = 64;

/// A kernel port's queues to and from the workers, with its counters and its link state.
pub(crate) trait FrameQueues {
    /// Returns whether `deliver` can accept a frame. Until it can, the port leaves its input in the kernel.
    fn can_deliver(&self) -> bool;
    /// Copies a received frame into the queue to the workers.
    fn deliver(&mut self, frame: &[u8]);
    /// Counts a frame that was received and cannot be delivered.
    fn count_rx_drop(&mut self, reason: DropReason);
    /// Returns the next frame to transmit, without removing it.
    fn peek_outgoing(&mut self) -> Option<&[u8]>;
    /// Removes the frame that `peek_outgoing` returned, after the port has accepted it.
    fn pop_outgoing(&mut self);
    /// Removes the frame that `peek_outgoing` returned, and counts it as unsent. This is for when the link is
    /// down or the kernel rejects the frame.
    fn drop_outgoing(&mut self);
    /// Reports the link's first state, and then each change. Frames are delivered only while it is up.
    fn set_link(&mut self, up: bool);
}

/// A device that the kernel I/O thread serves. Each call must do a bounded amount of work without blocking,
/// and make no system call when there is nothing to do.
pub(crate) trait KernelPort: Send {
    /// Registers the port's descriptors. It is called once, on the kernel I/O thread, before the methods
    /// below.
    fn start(&mut self, ready: &mut Readiness) -> io::Result<()>;
    /// Runs the port's timers and reconnects it if needed. Returns whether the link is up.
    fn poll(&mut self, ready: &mut Readiness, now: Instant) -> bool;
    /// Moves frames in both directions while the link is up. Returns whether anything moved.
    fn transfer(&mut self, ready: &mut Readiness, queues: &mut dyn FrameQueues) -> bool;

    /// Returns a shared counter of the frames that Linux dropped because the socket's buffer was full, if
    /// Linux counts them. The port refreshes it a few times a second.
    fn missed(&self) -> Option<Arc<AtomicU64>> {
        None
    }
}
