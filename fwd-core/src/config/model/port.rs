//! A port, and the device that its frames come from.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use ipnet::IpNet;

use super::{Endpoints, Lmi};
use crate::wire::ethernet::MacAddr;
use crate::wire::q922::AddressLength;

#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Port {
    pub name: String,
    pub link: Link,
    /// Absent only in a configuration read for `replay`.
    pub device: Option<Device>,
    pub role: Role,
    /// The tag of the port's own traffic: pseudowire packets, `via` circuits and Linux's.
    pub vlan: Option<u16>,
    pub mac: Option<MacAddr>,
    /// Meaningful on Ethernet ports only.
    pub mtu: u16,
    pub addresses: Vec<IpNet>,
    /// A CPU in `dataplane.lcores`.
    pub lcore: Option<usize>,
    /// How many workers share its pseudowires.
    pub queues: usize,
    pub address_length: AddressLength,
    /// `None` unless this is a Frame Relay port that ends LMI itself.
    pub lmi: Option<Lmi>,
    pub shape: Option<Shape>,
}

impl Port {
    /// Whether this entry only keeps the index of one that a reload has removed.
    pub fn is_vacant(&self) -> bool {
        self.name.is_empty()
    }

    /// How this port's frames ride on another port, if they do.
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
    /// DPDK device arguments: a PCI address or a virtual device.
    Dpdk(String),
    /// A Linux interface: Ethernet through `driver`, any other link through a packet socket.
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

/// A circuit in UDP or GRE, ended in the fast path of an Ethernet port.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Via {
    /// Index into [`Config::ports`](super::Config::ports).
    pub port: usize,
    pub ends: Endpoints,
    pub remote_mac: Option<MacAddr>,
    pub carrier: Carrier,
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
    /// `HOST:PORT`.
    Connect(String),
    /// `HOST:PORT`.
    Listen(String),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    /// Octet stuffing (RFC 1662 §4).
    Async,
    /// Bit stuffing (RFC 1662 §5).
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

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Shape {
    /// Bits per second.
    pub rate: u64,
    /// The longest wait.
    pub queue: Duration,
}
