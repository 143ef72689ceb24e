//! Tracks which operations epoll has reported as possible on one kernel port.
//!
//! A port registers its descriptors with [`Readiness::watch`], and the kernel I/O thread passes each event to
//! [`Readiness::handle_event`]. An event's token is twice the port's slot in that thread's list, plus the
//! descriptor's [`Purpose`].

use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::rc::Rc;

use mio::event::Event;
use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};

/// What a port uses a descriptor for.
#[derive(Clone, Copy)]
pub(super) enum Purpose {
    /// The descriptor carries the port's data.
    Frames = 0,
    /// The descriptor is listening for a connection, or is connecting.
    Setup = 1,
}

/// The readiness flags of one port. Events are edge-triggered, so a flag stays set until the port clears it,
/// which it does when an operation would block.
pub(crate) struct Readiness {
    registry: Rc<Registry>,
    slot: usize,
    pub(super) readable: bool,
    pub(super) writable: bool,
    /// Whether the listening or connecting descriptor has had an event.
    pub(super) setup: bool,
}

impl Readiness {
    pub(super) fn new(registry: Rc<Registry>, slot: usize) -> Self {
        Self { registry, slot, readable: false, writable: false, setup: false }
    }

    /// Registers `fd` until it is closed, or until it is registered for another purpose.
    pub(super) fn watch(&mut self, fd: impl AsFd, purpose: Purpose) -> io::Result<()> {
        let (fd, token) = (fd.as_fd().as_raw_fd(), Token(2 * self.slot + purpose as usize));
        let interest = Interest::READABLE | Interest::WRITABLE;
        match self.registry.register(&mut SourceFd(&fd), token, interest) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                self.registry.reregister(&mut SourceFd(&fd), token, interest)
            }
            registered => registered,
        }
    }

    /// Returns the slot of the port that `event` is for.
    pub(super) fn slot_of(event: &Event) -> usize {
        event.token().0 / 2
    }

    pub(super) fn handle_event(&mut self, event: &Event) {
        if event.token().0 % 2 == Purpose::Setup as usize {
            self.setup = true;
        } else {
            self.readable |= event.is_readable() || event.is_read_closed() || event.is_error();
            self.writable |= event.is_writable() || event.is_write_closed();
        }
    }
}
