//! A kernel port on a TAP descriptor, through which a port's host interface exchanges frames with Linux.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::OwnedFd;

use super::framed::{self, FrameDevice, Received};
use super::port::KernelPort;

/// Wraps `fd`, which must give one frame for each read, as a kernel port. Its link is always up.
pub(crate) fn tap(port: &str, fd: OwnedFd, longest_frame: usize) -> Box<dyn KernelPort> {
    framed::new_port(port, File::from(fd), longest_frame)
}

impl FrameDevice for File {
    fn receive(&mut self, buffer: &mut [u8]) -> io::Result<Received> {
        match self.read(buffer)? {
            0 => Err(io::ErrorKind::UnexpectedEof.into()),
            len => Ok(Received::Frame(len)),
        }
    }

    fn send(&mut self, frame: &[u8]) -> io::Result<usize> {
        self.write(frame)
    }
}
