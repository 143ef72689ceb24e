//! Devices that need system calls: sockets, ttys and TAPs. They share one I/O thread, and none may block it.

mod framed;
mod packet;
mod readiness;
mod serial;
mod serve;
mod sockets;
mod tap;
#[cfg(test)]
mod tests;
mod udp;

use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::Instant;

use anyhow::Context;
use fwd_core::DropReason;
use fwd_core::config::{self, Device, Link};

use readiness::Readiness;
pub(crate) use serve::{Order, serve};
pub(crate) use sockets::{Bound, Sockets};
pub(crate) use tap::tap;

/// The most frames that a line moves each way before the next line has its turn.
const FRAMES_PER_TURN: usize = 64;

/// A line's way to and from the workers.
pub(crate) trait Exchange {
    /// Whether `deliver` can take a frame. Until it can, input waits in the kernel.
    fn has_room(&self) -> bool;
    fn deliver(&mut self, frame: &[u8]);
    /// Counts a frame that arrived and cannot be delivered.
    fn fault(&mut self, reason: DropReason);
    fn peek_outgoing(&mut self) -> Option<&[u8]>;
    /// Removes the frame last peeked at: the line has taken it.
    fn pop_outgoing(&mut self);
    /// Removes and counts the frame last peeked at: the line is down, or the kernel refused it.
    fn lost_outgoing(&mut self);
    /// Called with the first state, and then with each change. Frames are delivered only while up.
    fn link(&mut self, up: bool);
}

/// A device on the I/O thread. Each call does a bounded amount of work, and makes no system call while
/// there is nothing to do.
pub(crate) trait Line: Send {
    /// Called once, on the I/O thread, before anything else.
    fn start(&mut self, ready: &mut Readiness) -> io::Result<()>;
    /// Keeps the line connected, and says whether it is up.
    fn tend(&mut self, ready: &mut Readiness, now: Instant) -> bool;
    /// Moves frames both ways on a line that is up, and says whether anything moved.
    fn transfer(&mut self, ready: &mut Readiness, exchange: &mut dyn Exchange) -> bool;

    /// The count of frames that the kernel had no room for, if it keeps one. It is a moment old.
    fn missed(&self) -> Option<Arc<AtomicU64>> {
        None
    }
}

/// Opens the port's device, if it is a line. A frame longer than `longest_frame` is dropped on arrival.
pub(crate) fn open(
    port: &config::Port,
    longest_frame: usize,
    sockets: &mut Sockets,
) -> anyhow::Result<Option<Box<dyn Line>>> {
    let line = match &port.device {
        Some(Device::Udp { local, remote }) => udp::open(&port.name, *local, *remote, longest_frame, sockets),
        Some(Device::Serial(settings)) => serial::open(&port.name, settings, longest_frame, sockets),
        Some(Device::Interface { name, .. }) if port.link != Link::Ethernet => {
            packet::open(&port.name, name, longest_frame)
        }
        _ => return Ok(None),
    };
    line.map(Some).with_context(|| format!("port {:?}", port.name))
}

/// Why a socket cannot have the local `address`, and the fix.
fn bind_error(address: impl std::fmt::Display, error: io::Error) -> anyhow::Error {
    let why = match error.kind() {
        io::ErrorKind::AddrInUse => {
            "it is in use: choose another port number, or stop the program that has it"
        }
        io::ErrorKind::AddrNotAvailable => "this host has no such address: use one that `ip address` lists",
        io::ErrorKind::PermissionDenied => "a port number below 1024 needs root or CAP_NET_BIND_SERVICE",
        _ => &error.to_string(),
    };
    anyhow::anyhow!("cannot listen on {address}: {why}")
}
