//! Kernel ports: the devices that need system calls, which are UDP sockets, serial lines, serial cards and
//! TAPs.
//!
//! Workers make no system calls, so one kernel I/O thread runs [`serve()`] for all of these ports, and
//! exchanges their frames with the workers through rings. No port may block that thread. To add a kind of
//! device, implement [`KernelPort`] (or `framed::FrameDevice`, if one system call moves one frame), and add
//! an arm to [`open`].

mod framed;
mod packet;
mod port;
mod readiness;
mod serial;
mod serve;
mod sockets;
mod tap;
#[cfg(test)]
mod tests;
mod udp;

use anyhow::Context;
use fwd_core::config::{self, Device, Link};

pub(crate) use port::{FrameQueues, KernelPort};
pub(crate) use serve::{Command, serve};
pub(crate) use sockets::{BoundSocket, ReusableSockets};
pub(crate) use tap::tap;

/// Opens the port's device, or returns `None` if it is not a kernel port. The port will drop received frames
/// that are longer than `longest_frame` octets.
pub(crate) fn open(
    port: &config::Port,
    longest_frame: usize,
    sockets: &mut ReusableSockets,
) -> anyhow::Result<Option<Box<dyn KernelPort>>> {
    let kernel_port = match &port.device {
        Some(Device::Udp { local, remote }) => udp::open(&port.name, *local, *remote, longest_frame, sockets),
        Some(Device::Serial(settings)) => serial::open(&port.name, settings, longest_frame, sockets),
        Some(Device::Interface { name, .. }) if port.link != Link::Ethernet => {
            packet::open(&port.name, name, longest_frame)
        }
        _ => return Ok(None),
    };
    kernel_port.map(Some).with_context(|| format!("port {:?}", port.name))
}
