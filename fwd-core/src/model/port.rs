//! A port, and the device that its frames come from.
//!
//! Most ports have a device of their own. A *subport* has none: its frames travel in UDP or GRE on an
//! Ethernet port, its *parent*, which the configuration names with `via`.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use ipnet::IpNet;

use super::address::{AddressLength, Endpoints, MacAddr};
use super::id::{Id, PortId};
use super::lmi::Lmi;

#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Port {
    pub name: String,
    pub link: Link,
    /// This is `None` only in a configuration that was read for `replay`, which opens no devices.
    pub device: Option<Device>,
    pub role: Role,
    /// The VLAN of the traffic that is addressed to the PE itself: tunnels, subports and Linux's packets.
    pub vlan: Option<u16>,
    pub mac: Option<MacAddr>,
    /// The most octets after the Ethernet header and its tags. Other links ignore it.
    pub mtu: u16,
    pub addresses: Vec<IpNet>,
    /// The CPU of the worker that is to poll this port. It is one of `dataplane.lcores`.
    pub lcore: Option<usize>,
    /// The number of workers that share the traffic which this port receives.
    pub queues: usize,
    pub address_length: AddressLength,
    /// This is `None` unless the port is a Frame Relay port that terminates LMI.
    pub lmi: Option<Lmi>,
    pub shape: Option<Shape>,
}

impl Port {
    /// Returns the port that carries this one's frames, if this is a subport.
    pub fn parent(&self) -> Option<PortId> {
        self.via().map(Via::parent)
    }

    /// Returns how this port's frames travel on its parent, if this is a subport.
    pub fn via(&self) -> Option<&Via> {
        match &self.device {
            Some(Device::Via(via)) => Some(via),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Link {
    Ethernet,
    FrameRelay,
    Hdlc,
    Ppp,
    Atm,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Core,
    Customer,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Device {
    /// The string holds DPDK's device arguments, which name a PCI address or a virtual device.
    Dpdk(String),
    /// The device is a Linux interface. Ethernet goes through `driver`, and any other link through a packet
    /// socket.
    Interface {
        name: String,
        driver: InterfaceDriver,
    },
    Udp {
        local: SocketAddr,
        remote: SocketAddr,
    },
    Via(Via),
    Serial(Serial),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum InterfaceDriver {
    AfPacket,
    AfXdp,
}

/// How a subport's frames travel in UDP or GRE on its parent. The workers add and remove those headers.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Via {
    /// The index of the parent port. [`Via::parent`] returns it as an id.
    pub port: usize,
    pub ends: Endpoints,
    pub remote_mac: Option<MacAddr>,
    pub carrier: Carrier,
}

impl Via {
    pub fn parent(&self) -> PortId {
        PortId::new(self.port)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Carrier {
    Udp { local_port: u16, remote_port: u16 },
    Gre { key: Option<u32> },
}

#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Serial {
    pub line: SerialLine,
    pub framing: Framing,
    pub fcs: Fcs,
    pub baud: Option<u32>,
    pub bit_order: BitOrder,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum SerialLine {
    Tty(PathBuf),
    /// The PE opens a TCP connection to this `HOST:PORT`.
    Connect(String),
    /// The PE accepts a TCP connection on this `HOST:PORT`.
    Listen(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    /// Frames are delimited with octet stuffing (RFC 1662 §4).
    Async,
    /// Frames are delimited with bit stuffing (RFC 1662 §5).
    Sync,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fcs {
    Crc16,
    Crc32,
}

/// Which bit of an octet of a bit-synchronous stream was first on the line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BitOrder {
    Lsb,
    Msb,
}

/// The settings of the shaper that holds a port's output to a line rate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Shape {
    /// The line rate in bits per second.
    pub rate: u64,
    /// The longest time that a frame may wait in the shaper.
    pub queue: Duration,
}
