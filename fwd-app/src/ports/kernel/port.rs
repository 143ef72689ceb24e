//! The traits of a kernel port.

use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::Instant;

use fwd_core::DropReason;

use super::readiness::Readiness;

/// The most frames that a line moves each way before the next line has its turn.
pub(super) const FRAMES_PER_TURN: usize = 64;

/// A line's way to and from the workers.
pub(crate) trait FrameQueues {
    /// Whether `deliver` can take a frame. Until it can, input waits in the kernel.
    fn can_deliver(&self) -> bool;
    fn deliver(&mut self, frame: &[u8]);
    /// Counts a frame that arrived and cannot be delivered.
    fn count_rx_drop(&mut self, reason: DropReason);
    fn peek_outgoing(&mut self) -> Option<&[u8]>;
    /// Removes the frame last peeked at: the line has taken it.
    fn pop_outgoing(&mut self);
    /// Removes and counts the frame last peeked at: the line is down, or the kernel refused it.
    fn drop_outgoing(&mut self);
    /// Called with the first state, and then with each change. Frames are delivered only while up.
    fn set_link(&mut self, up: bool);
}

/// A device on the I/O thread. Each call does a bounded amount of work, and makes no system call while
/// there is nothing to do.
pub(crate) trait KernelPort: Send {
    /// Called once, on the I/O thread, before anything else.
    fn start(&mut self, ready: &mut Readiness) -> io::Result<()>;
    /// Keeps the line connected, and says whether it is up.
    fn poll(&mut self, ready: &mut Readiness, now: Instant) -> bool;
    /// Moves frames both ways on a line that is up, and says whether anything moved.
    fn transfer(&mut self, ready: &mut Readiness, queues: &mut dyn FrameQueues) -> bool;

    /// The count of frames that the kernel had no room for, if it keeps one. It is a moment old.
    fn missed(&self) -> Option<Arc<AtomicU64>> {
        None
    }
}
