//! The I/O thread's loop.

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

/// A timer is not worth setting for less.
const SHORTEST_WAIT: Duration = Duration::from_micros(10);
const LONGEST_WAIT: Duration = Duration::from_millis(1);
/// More than a queue holds, and yet an end if a worker refills it as fast.
const MOST_STALE_FRAMES: usize = 1 << 16;

/// How often a thread without lines looks whether it is to stop.
const IDLE_WAIT: Duration = Duration::from_millis(50);

/// A change to the lines that are served.
pub(crate) enum Command<E> {
    Open(Box<dyn KernelPort>, E),
    Close { pick: Box<dyn Fn(&E) -> bool + Send>, done: Sender<()> },
}

/// Serves `kernel_ports`, and those that `commands` bring, until `stop` is set. No fault of a running line ends it.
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
                    tracing::error!("cannot serve a new line: {error}");
                }
            }
            Some(Command::Close { pick, done }) => {
                served
                    .iter_mut()
                    .for_each(|place| drop(place.take_if(|kernel_port| pick(&kernel_port.queues))));
                let _ = done.send(());
            }
            None => {}
        }
        let now = Instant::now();
        if served.iter_mut().flatten().fold(false, |moved, kernel_port| kernel_port.turn(now) | moved) {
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
                        .for_each(|kernel_port| kernel_port.ready.note(event));
                }
            }
        }
    }
    Ok(())
}

/// Starts a line in the first free place. One that fails to start is down for good.
fn add<E: FrameQueues>(
    served: &mut Vec<Option<Served<E>>>,
    registry: &Rc<Registry>,
    mut kernel_port: Box<dyn KernelPort>,
    mut queues: E,
) -> io::Result<()> {
    let place = served.iter().position(Option::is_none).unwrap_or(served.len());
    served.resize_with(served.len().max(place + 1), || None);
    let mut ready = Readiness::new(Rc::clone(registry), place);
    kernel_port.start(&mut ready).inspect_err(|_| queues.set_link(false))?;
    served[place] = Some(Served { kernel_port, queues, ready, up: None });
    Ok(())
}

/// Workers cannot wake this thread. So the wait grows with the silence, and delays the frame that ends the
/// silence by a fraction of its length.
fn wait_after(silence: Duration) -> Option<Duration> {
    Some((silence / 4).min(LONGEST_WAIT)).filter(|&wait| wait >= SHORTEST_WAIT)
}

/// Returns early if `poll` has events. Its own timeout counts in whole milliseconds.
fn sleep(poll: &Poll, longest: Duration) -> io::Result<()> {
    match ppoll(&mut [PollFd::new(poll.registry().as_fd(), PollFlags::POLLIN)], Some(longest.into()), None) {
        Ok(_) | Err(Errno::EINTR) => Ok(()),
        Err(errno) => Err(errno.into()),
    }
}

struct Served<E> {
    kernel_port: Box<dyn KernelPort>,
    queues: E,
    ready: Readiness,
    up: Option<bool>,
}

impl<E: FrameQueues> Served<E> {
    /// Says whether any frame moved.
    fn turn(&mut self, now: Instant) -> bool {
        let up = self.kernel_port.poll(&mut self.ready, now);
        let was_up = self.up.replace(up);
        if was_up != Some(up) {
            if was_up == Some(false) {
                self.discard_outgoing(MOST_STALE_FRAMES);
            }
            self.queues.set_link(up);
        }
        if up {
            self.kernel_port.transfer(&mut self.ready, &mut self.queues)
        } else {
            // Only a backlog is a reason to hurry.
            self.discard_outgoing(FRAMES_PER_TURN) == FRAMES_PER_TURN
        }
    }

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
