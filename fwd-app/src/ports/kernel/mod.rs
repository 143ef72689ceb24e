//! Devices that need system calls: sockets, ttys and TAPs. They share one I/O thread, and none may block it.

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

/// Opens the port's device, if it is a line. A frame longer than `longest_frame` is dropped on arrival.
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
