//! The queue of the connections that have work to do, which spares the control thread from polling them all.
//!
//! Each connection is polled with a [`ConnectionWaker`] of its own. Waking that puts the connection in the
//! [`ReadyQueue`], whether tokio does it for the socket or we do it for the speaker.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Wake, Waker};

use fwd_core::control::ldp::ConnectionId;
use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};

/// Connections are served in the order in which they became ready, and none is in the queue twice.
pub(super) struct ReadyQueue {
    sender: UnboundedSender<Arc<ConnectionWaker>>,
    receiver: UnboundedReceiver<Arc<ConnectionWaker>>,
}

struct ConnectionWaker {
    id: ConnectionId,
    is_queued: AtomicBool,
    queue: UnboundedSender<Arc<Self>>,
}

impl Wake for ConnectionWaker {
    fn wake(self: Arc<Self>) {
        if !self.is_queued.swap(true, Ordering::AcqRel) {
            // Sending fails only when LDP has stopped.
            _ = self.queue.send(self.clone());
        }
    }
}

impl ReadyQueue {
    pub(super) fn new() -> Self {
        let (sender, receiver) = mpsc::unbounded_channel();
        Self { sender, receiver }
    }

    pub(super) fn waker_for(&self, id: ConnectionId) -> Waker {
        Arc::new(ConnectionWaker { id, is_queued: AtomicBool::new(false), queue: self.sender.clone() }).into()
    }

    pub(super) fn len(&self) -> usize {
        self.receiver.len()
    }

    /// Returns the next connection, or arranges a wake-up for when there is one.
    pub(super) fn pop(&mut self, cx: &mut Context) -> Option<ConnectionId> {
        let Poll::Ready(Some(waker)) = self.receiver.poll_recv(cx) else { return None };
        waker.is_queued.store(false, Ordering::Release);
        Some(waker.id)
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use fwd_core::control::ldp::Speaker;

    use super::*;

    #[test]
    fn only_woken_connections_are_returned_in_order_and_once_each() {
        let (mut speaker, mut queue) = (Speaker::new([192, 0, 2, 1].into(), 0), ReadyQueue::new());
        let ids = [2, 3, 4].map(|host| speaker.handle_accepted(Duration::ZERO, [192, 0, 2, host].into()));
        let wakers = ids.map(|id| queue.waker_for(id));
        for _ in 0..2 {
            [2, 0, 2].into_iter().for_each(|index| wakers[index].wake_by_ref());
            let popped = std::iter::from_fn(|| queue.pop(&mut Context::from_waker(Waker::noop())));
            assert_eq!(Vec::from_iter(popped), [ids[2], ids[0]]);
        }
    }
}
