//! A validated configuration: defaults filled in, `count` expanded, names resolved to indices.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use ipnet::IpNet;

use crate::payload::PwType;
use crate::wire::ethernet::MacAddr;
use crate::wire::q922::AddressLength;

/// The most labels in a tunnel's `labels`.
pub const MAX_TUNNEL_LABELS: usize = 8;
/// The most pseudowires in one PE, after `count` is expanded.
pub const MAX_PSEUDOWIRES: usize = 1 << 20;
/// The most ports, and the most tunnels.
pub const MAX_PORTS: usize = 16_384;
/// The most workers.
pub const MAX_WORKERS: usize = 64;
/// The largest `mtu` of a port, tunnel or pseudowire.
pub const MAX_MTU: u16 = 16_000;

#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Config {
    pub dataplane: Dataplane,
    pub metrics_listen: SocketAddr,
    /// `None` leaves the path to the default, which depends on the user.
    pub control_socket: Option<PathBuf>,
    pub local_labels: Vec<u32>,
    pub ldp: Option<Ldp>,
    pub ports: Vec<Port>,
    pub tunnels: Vec<Tunnel>,
    pub pseudowires: Vec<Pseudowire>,
}

impl Config {
    /// The port whose device carries the frames of `port`: itself, unless it is a `via` port.
    pub fn device_of(&self, port: usize) -> usize {
        self.ports[port].via().map_or(port, |via| via.port)
    }
}

/// What is `None` or empty here depends on the host, and is settled when the PE starts.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Dataplane {
    pub lcores: Vec<usize>,
    pub control_cpus: Vec<usize>,
    pub hugepages: Hugepages,
    pub idle: Option<Idle>,
    pub eal_args: Vec<String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Hugepages {
    #[default]
    Auto,
    Required,
    Off,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Idle {
    Poll,
    Sleep,
}

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Ldp {
    pub router_id: Ipv4Addr,
    /// Indices into [`Config::ports`].
    pub interfaces: Vec<usize>,
    /// Router ids, each with its password file if it has one.
    pub neighbors: Vec<(Ipv4Addr, Option<PathBuf>)>,
}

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
    /// Index into [`Config::ports`].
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

/// Two addresses of one IP version.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Endpoints {
    pub local: IpAddr,
    pub remote: IpAddr,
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

#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Tunnel {
    pub name: String,
    /// Index into [`Config::ports`]. A routed tunnel may leave by any core port, and counts its
    /// control traffic on this one.
    pub port: usize,
    pub next_hop: NextHop,
    /// The most octets after the Ethernet header and its tags. A routed tunnel's port may take fewer.
    pub mtu: u16,
    /// Outermost first.
    pub labels: Vec<u32>,
    pub encap: Encap,
    /// The far PE's LDP router id.
    pub peer: Option<Ipv4Addr>,
}

impl Tunnel {
    /// As for [a port](Port::is_vacant).
    pub fn is_vacant(&self) -> bool {
        self.name.is_empty()
    }

    pub fn is_routed(&self) -> bool {
        self.next_hop == NextHop::Routed
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NextHop {
    Address(IpAddr),
    Mac(MacAddr),
    /// Port, next hop and label come from Linux's route to the peer, and from LDP.
    Routed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encap {
    Mpls,
    Ip(IpEncap, Endpoints),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum IpEncap {
    MplsUdp,
    MplsGre,
    MplsIp,
    L2tp,
    L2tpUdp,
}

#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Pseudowire {
    pub name: String,
    pub pw_type: PwType,
    /// Index into [`Config::ports`].
    pub port: usize,
    /// Index into [`Config::tunnels`].
    pub tunnel: usize,
    pub circuit: CircuitId,
    pub binding: Binding,
    pub mtu: u16,
    /// On L2TPv3: whether the default sublayer is present.
    pub control_word: bool,
    pub dialect: Dialect,
    pub inner_ip: Option<Endpoints>,
    pub length_counts: LengthCounts,
    pub sequencing: Sequencing,
    pub resync_after: u16,
    pub unexpected_sequence: UnexpectedSequence,
    pub fragmentation: bool,
    pub flow_label: bool,
    pub ttl: u8,
    pub pw_ttl: u8,
    pub qos: Qos,
    pub max_cells: u16,
    pub cell_timeout: Duration,
    pub police: Option<Contract>,
    pub congestion: Option<Congestion>,
    /// Whether RFC 6478 status messages are sent and heeded.
    pub status: bool,
    pub bfd: Option<Bfd>,
    /// The VLAN id to write into the frames sent. Only a far PE's signalling sets it.
    pub requested_vlan: Option<u16>,
}

impl Pseudowire {
    /// As for [a port](Port::is_vacant).
    pub fn is_vacant(&self) -> bool {
        self.name.is_empty()
    }

    /// The type whose packets this one's look like.
    pub fn layout(&self) -> PwType {
        self.pw_type.spec().in_drafts.filter(|_| self.dialect != Dialect::Rfc).unwrap_or(self.pw_type)
    }

    /// Octets that `tunnel` and this pseudowire put between the Ethernet header and the payload.
    pub fn overhead(&self, tunnel: &Tunnel) -> usize {
        let ip_header = |ends: Endpoints| if ends.local.is_ipv4() { 20 } else { 40 };
        let outer = match tunnel.encap {
            Encap::Mpls => 0,
            Encap::Ip(IpEncap::MplsIp | IpEncap::L2tp, ends) => ip_header(ends),
            Encap::Ip(IpEncap::MplsGre, ends) => ip_header(ends) + 4,
            Encap::Ip(IpEncap::MplsUdp, ends) => ip_header(ends) + 8,
            Encap::Ip(IpEncap::L2tpUdp, ends) => ip_header(ends) + 12,
        };
        let demultiplexer = match &self.binding {
            Binding::Labels { .. } | Binding::Signalled { .. } => {
                4 * (tunnel.labels.len() + 1 + usize::from(self.flow_label))
            }
            Binding::L2tp(session) => 4 + session.remote_cookie.len(),
        };
        outer + demultiplexer + self.inner_ip.map_or(0, ip_header) + 4 * usize::from(self.control_word)
    }
}

/// The part of a port that a pseudowire carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum CircuitId {
    WholePort,
    Dlci(u32),
    Vlan(u16),
    QinQ { outer: u16, inner: u16 },
    Vp(u16),
    Vc { vpi: u16, vci: u16 },
}

/// How a pseudowire's packets are told from others in the tunnel.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Binding {
    Labels {
        in_label: u32,
        out_label: u32,
    },
    /// LDP gives the labels.
    Signalled {
        peer: Ipv4Addr,
        pw_id: u32,
    },
    L2tp(L2tpSession),
}

/// The local values are expected on arrival, and the remote ones sent. A cookie has 0, 4 or 8 octets.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct L2tpSession {
    pub local_session: u32,
    pub remote_session: u32,
    pub local_cookie: Vec<u8>,
    pub remote_cookie: Vec<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dialect {
    Rfc,
    Martini01,
    Kamapabhava01,
}

/// What the control word's Length counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LengthCounts {
    /// Payload and control word (RFC 4385).
    Packet,
    /// The payload alone (RFC 4619 §7.3).
    Payload,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sequencing {
    Off,
    On,
    /// Only fragments are numbered, from 1 in each frame (draft-kamapabhava §6.3.1).
    Fragments,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum UnexpectedSequence {
    Deliver,
    Fault,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Qos {
    /// EXP by 802.1Q priority. Without `exp_from_priority` all eight are `exp`.
    pub exp: [u8; 8],
    /// EXP of a frame with DE, CLP or DEI set. `None` leaves it to `exp`.
    pub exp_de: Option<u8>,
    /// EXP of an untagged frame, and of every payload but Ethernet.
    pub exp_untagged: u8,
}

/// Rates in bits per second, bursts in bits, all of payload.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Contract {
    pub cir: u64,
    pub bc: u64,
    pub eir: u64,
    pub be: u64,
}

/// Losses are shares of the packets sent, above 0 and below 1.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Congestion {
    pub notify_loss: Option<f64>,
    pub halt_loss: Option<f64>,
    pub restart_after: Option<Duration>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Lmi {
    /// `None` senses the type.
    pub kind: Option<LmiType>,
    pub role: LmiRole,
    /// The time between our enquiries.
    pub t391: Duration,
    /// The longest wait for an enquiry.
    pub t392: Duration,
    /// Every this many enquiries, one asks for a full status.
    pub n391: u8,
    /// This many errors among the last `n393` events fail the link.
    pub n392: u8,
    pub n393: u8,
}

impl Default for Lmi {
    fn default() -> Self {
        let (t391, t392) = (Duration::from_secs(10), Duration::from_secs(15));
        Self { kind: None, role: LmiRole::Dce, t391, t392, n391: 6, n392: 3, n393: 4 }
    }
}

impl Lmi {
    /// The types that may be spoken, in the order in which they are tried.
    pub(crate) fn types(&self, address: AddressLength) -> impl Iterator<Item = LmiType> + use<> {
        let configured = self.kind;
        [LmiType::Ansi, LmiType::Q933a, LmiType::Cisco]
            .into_iter()
            .filter(move |&kind| configured.is_none_or(|only| only == kind))
            .filter(move |&kind| kind != LmiType::Cisco || address == AddressLength::Two)
    }

    /// The longest LMI frame on a port whose pseudowires have these MTUs.
    pub(crate) fn frame_limit(mtus: impl Iterator<Item = u16>) -> usize {
        mtus.fold(1600, u16::max).into()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LmiType {
    Ansi,
    Q933a,
    Cisco,
}

impl LmiType {
    pub const fn name(self) -> &'static str {
        match self {
            Self::Ansi => "ansi",
            Self::Q933a => "q933a",
            Self::Cisco => "cisco",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LmiRole {
    /// The network side, which answers enquiries.
    Dce,
    /// The user side, which sends them.
    Dte,
    /// Both.
    Nni,
}

impl LmiRole {
    pub const fn name(self) -> &'static str {
        match self {
            Self::Dce => "dce",
            Self::Dte => "dte",
            Self::Nni => "nni",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Bfd {
    pub interval: Duration,
    pub multiplier: u8,
}
