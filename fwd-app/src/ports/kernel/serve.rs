//! The main loop of the kernel I/O thread.
//!
//! Each iteration applies one command from a reload, polls every port once, and collects epoll's events.
//! Workers cannot wake this thread, since they make no system calls. So it spins while frames flow, and
//! sleeps for a short time when they do not.

use std::io;
use std::os::fd::AsFd;
use std::rc::Rc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{Receiver, Sender};
use std::time::{Duration, Instant};

use mio::{Events, Poll, Registry};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};

use super::port::{FRAMES_PER_TURN, FrameQueues, KernelPort};
use super::readiness::Readiness;

/// The thread spins instead of sleeping for less than this.
const MIN_WAIT: Duration = Duration::from_micros(10);
const MAX_WAIT: Duration = Duration::from_millis(1);
/// The most queued frames that are discarded when a link comes back up. This is more than any ring holds, but
/// still ends the loop if a worker refills the ring as fast as it is emptied.
const MAX_STALE_FRAMES: usize = 1 << 16;

/// How often the thread checks its stop flag while it has no ports.
const IDLE_WAIT: Duration = Duration::from_millis(50);

/// A change to the set of ports that the thread serves. `E` is a port's [`FrameQueues`].
pub(crate) enum Command<E> {
    /// Starts to serve a port.
    Open(Box<dyn KernelPort>, E),
    /// Drops every port for whose queues `pick` returns true, and then signals `done`.
    Close { pick: Box<dyn Fn(&E) -> bool + Send>, done: Sender<()> },
}

/// Serves `kernel_ports`, and those that `commands` add, until `stop` is set. It fails only if epoll does, or
/// if one of the initial ports cannot start. An error on a running port does not end it.
pub(crate) fn serve<E: FrameQueues>(
    kernel_ports: Vec<(Box<dyn KernelPort>, E)>,
    commands: &Receiver<Command<E>>,
    stop: &AtomicBool,
) -> io::Result<()> {
    let mut poll = Poll::new()?;
    let registry = Rc::new(poll.registry().try_clone()?);
    let mut events = Events::with_capacity(2 * kernel_ports.len().max(512));
    let mut served = Vec::with_capacity(kernel_ports.len());
    kernel_ports
        .into_iter()
        .try_for_each(|(kernel_port, queues)| add(&mut served, &registry, kernel_port, queues))?;

    let mut last_traffic = Instant::now();
    while !stop.load(Ordering::Relaxed) {
        let is_idle = served.iter().all(Option::is_none);
        match if is_idle { commands.recv_timeout(IDLE_WAIT).ok() } else { commands.try_recv().ok() } {
            Some(Command::Open(kernel_port, queues)) => {
                if let Err(error) = add(&mut served, &registry, kernel_port, queues) {
                    tracing::error!("cannot serve a new socket or serial port: {error}");
                }
            }
            Some(Command::Close { pick, done }) => {
                served
                    .iter_mut()
                    .for_each(|slot| drop(slot.take_if(|kernel_port| pick(&kernel_port.queues))));
                let _ = done.send(());
            }
            None => {}
        }
        let now = Instant::now();
        if served.iter_mut().flatten().fold(false, |moved, kernel_port| kernel_port.poll(now) | moved) {
            last_traffic = now;
        }
        if let Some(longest) = wait_after(now - last_traffic) {
            sleep(&poll, longest)?;
        }
        match poll.poll(&mut events, Some(Duration::ZERO)) {
            Err(error) if error.kind() != io::ErrorKind::Interrupted => return Err(error),
            _ => {
                for event in &events {
                    served[Readiness::slot_of(event)]
                        .iter_mut()
                        .for_each(|kernel_port| kernel_port.ready.handle_event(event));
                }
            }
        }
    }
    Ok(())
}

/// Starts a port in the first free slot. If it fails to start, its link stays down and it is not served.
fn add<E: FrameQueues>(
    served: &mut Vec<Option<ServedPort<E>>>,
    registry: &Rc<Registry>,
    mut kernel_port: Box<dyn KernelPort>,
    mut queues: E,
) -> io::Result<()> {
    let slot = served.iter().position(Option::is_none).unwrap_or(served.len());
    served.resize_with(served.len().max(slot + 1), || None);
    let mut ready = Readiness::new(Rc::clone(registry), slot);
    kernel_port.start(&mut ready).inspect_err(|_| queues.set_link(false))?;
    served[slot] = Some(ServedPort { kernel_port, queues, ready, up: None });
    Ok(())
}

/// Returns how long to sleep after `idle_time` without traffic, or `None` to spin. The sleep is at most a
/// quarter of the idle time, which bounds the delay of the next frame from a worker.
fn wait_after(idle_time: Duration) -> Option<Duration> {
    Some((idle_time / 4).min(MAX_WAIT)).filter(|&wait| wait >= MIN_WAIT)
}

/// Sleeps for `longest`, or until `poll` has events. It uses `ppoll`, as epoll's timeout is in whole
/// milliseconds.
fn sleep(poll: &Poll, longest: Duration) -> io::Result<()> {
    match ppoll(&mut [PollFd::new(poll.registry().as_fd(), PollFlags::POLLIN)], Some(longest.into()), None) {
        Ok(_) | Err(Errno::EINTR) => Ok(()),
        Err(errno) => Err(errno.into()),
    }
}

struct ServedPort<E> {
    kernel_port: Box<dyn KernelPort>,
    queues: E,
    ready: Readiness,
    /// The link state that was last reported, or `None` before the first poll.
    up: Option<bool>,
}

impl<E: FrameQueues> ServedPort<E> {
    /// Updates the port's link state, and moves its frames. Returns whether the thread should keep spinning.
    fn poll(&mut self, now: Instant) -> bool {
        let up = self.kernel_port.poll(&mut self.ready, now);
        let was_up = self.up.replace(up);
        if was_up != Some(up) {
            // Frames that were queued while the link was down are stale, and must not reach a new peer.
            if was_up == Some(false) {
                self.discard_outgoing(MAX_STALE_FRAMES);
            }
            self.queues.set_link(up);
        }
        if up {
            self.kernel_port.transfer(&mut self.ready, &mut self.queues)
        } else {
            // A port that is down keeps the thread spinning only while it has a backlog to discard.
            self.discard_outgoing(FRAMES_PER_TURN) == FRAMES_PER_TURN
        }
    }

    /// Drops up to `most` queued frames as unsent, and returns how many there were.
    fn discard_outgoing(&mut self, most: usize) -> usize {
        let mut count = 0;
        while count < most && self.queues.peek_outgoing().is_some() {
            self.queues.drop_outgoing();
            count += 1;
        }
        count
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_wait_grows_from_nothing_to_a_millisecond() {
        assert_eq!(wait_after(Duration::ZERO), None);
        assert_eq!(wait_after(Duration::from_micros(400)), Some(Duration::from_micros(100)));
        assert_eq!(wait_after(Duration::from_secs(3600)), Some(Duration::from_millis(1)));
    }
}
