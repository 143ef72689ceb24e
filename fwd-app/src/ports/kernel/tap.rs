//! A descriptor that gives one frame per read, such as a port's Linux twin.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::OwnedFd;

use super::framed::{self, Arrival, FrameDevice};
use super::port::KernelPort;

/// The line is always up.
pub(crate) fn tap(port: &str, fd: OwnedFd, longest_frame: usize) -> Box<dyn KernelPort> {
    framed::new_port(port, File::from(fd), longest_frame)
}

impl FrameDevice for File {
    fn receive(&mut self, buffer: &mut [u8]) -> io::Result<Arrival> {
        match self.read(buffer)? {
            0 => Err(io::ErrorKind::UnexpectedEof.into()),
            len => Ok(Arrival::Frame(len)),
        }
    }

    fn send(&mut self, frame: &[u8]) -> io::Result<usize> {
        self.write(frame)
    }
}
