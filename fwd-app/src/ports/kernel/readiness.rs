//! What the kernel has said that one line can do.

use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::rc::Rc;

use mio::event::Event;
use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};

/// What a line uses a descriptor for.
#[derive(Clone, Copy)]
pub(super) enum Purpose {
    Frames = 0,
    /// Listening or connecting.
    Setup = 1,
}

/// The kernel reports only changes, so each flag stays set until the line finds it no longer true.
pub(crate) struct Readiness {
    registry: Rc<Registry>,
    slot: usize,
    pub(super) readable: bool,
    pub(super) writable: bool,
    pub(super) setup: bool,
}

impl Readiness {
    pub(super) fn new(registry: Rc<Registry>, slot: usize) -> Self {
        Self { registry, slot, readable: false, writable: false, setup: false }
    }

    /// Follows `fd` until it is closed, or watched for another purpose.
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

    pub(super) fn slot_of(event: &Event) -> usize {
        event.token().0 / 2
    }

    pub(super) fn note(&mut self, event: &Event) {
        if event.token().0 % 2 == Purpose::Setup as usize {
            self.setup = true;
        } else {
            self.readable |= event.is_readable() || event.is_read_closed() || event.is_error();
            self.writable |= event.is_writable() || event.is_write_closed();
        }
    }
}
