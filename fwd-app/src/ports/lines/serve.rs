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

use super::{Exchange, FRAMES_PER_TURN, Line, Readiness};

/// A timer is not worth setting for less.
const SHORTEST_WAIT: Duration = Duration::from_micros(10);
const LONGEST_WAIT: Duration = Duration::from_millis(1);
/// More than a queue holds, and yet an end if a worker refills it as fast.
const MOST_STALE_FRAMES: usize = 1 << 16;

/// How often a thread without lines looks whether it is to stop.
const IDLE_WAIT: Duration = Duration::from_millis(50);

/// A change to the lines that are served.
pub(crate) enum Order<E> {
    Open(Box<dyn Line>, E),
    Close { pick: Box<dyn Fn(&E) -> bool + Send>, done: Sender<()> },
}

/// Serves `lines`, and those that `orders` bring, until `stop` is set. No fault of a running line ends it.
pub(crate) fn serve<E: Exchange>(
    lines: Vec<(Box<dyn Line>, E)>,
    orders: &Receiver<Order<E>>,
    stop: &AtomicBool,
) -> io::Result<()> {
    let mut poll = Poll::new()?;
    let registry = Rc::new(poll.registry().try_clone()?);
    let mut events = Events::with_capacity(2 * lines.len().max(512));
    let mut served = Vec::with_capacity(lines.len());
    lines.into_iter().try_for_each(|(line, exchange)| add(&mut served, &registry, line, exchange))?;

    let mut last_traffic = Instant::now();
    while !stop.load(Ordering::Relaxed) {
        let is_idle = served.iter().all(Option::is_none);
        match if is_idle { orders.recv_timeout(IDLE_WAIT).ok() } else { orders.try_recv().ok() } {
            Some(Order::Open(line, exchange)) => {
                if let Err(error) = add(&mut served, &registry, line, exchange) {
                    tracing::error!("cannot serve a new line: {error}");
                }
            }
            Some(Order::Close { pick, done }) => {
                served.iter_mut().for_each(|place| drop(place.take_if(|line| pick(&line.exchange))));
                let _ = done.send(());
            }
            None => {}
        }
        let now = Instant::now();
        if served.iter_mut().flatten().fold(false, |moved, line| line.turn(now) | moved) {
            last_traffic = now;
        }
        if let Some(longest) = wait_after(now - last_traffic) {
            sleep(&poll, longest)?;
        }
        match poll.poll(&mut events, Some(Duration::ZERO)) {
            Err(error) if error.kind() != io::ErrorKind::Interrupted => return Err(error),
            _ => {
                for event in &events {
                    served[Readiness::line_of(event)].iter_mut().for_each(|line| line.ready.note(event));
                }
            }
        }
    }
    Ok(())
}

/// Starts a line in the first free place. One that fails to start is down for good.
fn add<E: Exchange>(
    served: &mut Vec<Option<Served<E>>>,
    registry: &Rc<Registry>,
    mut line: Box<dyn Line>,
    mut exchange: E,
) -> io::Result<()> {
    let place = served.iter().position(Option::is_none).unwrap_or(served.len());
    served.resize_with(served.len().max(place + 1), || None);
    let mut ready = Readiness::new(Rc::clone(registry), place);
    line.start(&mut ready).inspect_err(|_| exchange.link(false))?;
    served[place] = Some(Served { line, exchange, ready, up: None });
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
    line: Box<dyn Line>,
    exchange: E,
    ready: Readiness,
    up: Option<bool>,
}

impl<E: Exchange> Served<E> {
    /// Says whether any frame moved.
    fn turn(&mut self, now: Instant) -> bool {
        let up = self.line.tend(&mut self.ready, now);
        let was_up = self.up.replace(up);
        if was_up != Some(up) {
            if was_up == Some(false) {
                self.discard_outgoing(MOST_STALE_FRAMES);
            }
            self.exchange.link(up);
        }
        if up {
            self.line.transfer(&mut self.ready, &mut self.exchange)
        } else {
            // Only a backlog is a reason to hurry.
            self.discard_outgoing(FRAMES_PER_TURN) == FRAMES_PER_TURN
        }
    }

    fn discard_outgoing(&mut self, most: usize) -> usize {
        let mut count = 0;
        while count < most && self.exchange.peek_outgoing().is_some() {
            self.exchange.lost_outgoing();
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
