//! Frames addressed to the PE: labelled packets, IP tunnels, and circuits in UDP or GRE.

use fwd_core::DropReason::{Malformed, NotForUs, UnknownLabel};
use fwd_core::Frame;
use fwd_core::config::IpEncap;
use fwd_core::wire::ethernet::{self, HEADER_LEN, MacAddr, TAG_LEN};
use fwd_core::wire::mpls::{self, LabelEntry};
use fwd_core::wire::{gre, ip, l2tp, udp};

use super::{Diversion, circuit};
use crate::PortCounters;
use crate::tables::{Classifier, Flows, LastFlow, Network, PortEntry, Route, Selector, Target};

/// The most labels popped above a pseudowire's.
const MAX_LOCAL_LABELS: usize = 16;

/// Classifies one burst from one port.
pub(super) struct Receiver<'a> {
    classifier: &'a Classifier,
    network: &'a Network,
    /// The port, if it has VLAN pseudowires beside its own traffic.
    with_vlans: Option<&'a PortEntry>,
    counters: &'a [PortCounters],
    last_v4: LastFlow<8>,
    last_v6: LastFlow<32>,
}

/// A flow, and where its payload lies in the IP packet.
type Tunnelled = (Target, usize, usize);

impl<'a> Receiver<'a> {
    pub(super) fn new(
        classifier: &'a Classifier,
        port: &'a PortEntry,
        network: &'a Network,
        counters: &'a [PortCounters],
    ) -> Self {
        let with_vlans = Some(port).filter(|port| !port.circuits.is_empty());
        Self { classifier, network, with_vlans, counters, last_v4: None, last_v6: None }
    }

    #[inline(always)]
    pub(super) fn classify(&mut self, frame: &mut Frame, port: &mut usize) -> Result<Route, Diversion> {
        let header: &[u8; HEADER_LEN] = frame.head()?;
        let &[a, b, c, d, e, f, .., high, low] = header;
        let (destination, mut ether_type) = (MacAddr([a, b, c, d, e, f]), u16::from_be_bytes([high, low]));
        if self.network.is_core && destination != self.network.mac && !destination.is_group() {
            return Err(NotForUs.into());
        }
        let mut header_len = HEADER_LEN;
        if let Some(vlan) = self.network.vlan {
            if ethernet::tag(frame.bytes(), 0).is_none_or(|tag| tag.id() != vlan) {
                return self.other(frame.bytes(), NotForUs.into());
            }
            let &mut [.., high, low] = frame.head::<{ HEADER_LEN + TAG_LEN }>()?;
            (ether_type, header_len) = (u16::from_be_bytes([high, low]), HEADER_LEN + TAG_LEN);
        }

        let inner = frame.bytes().get(header_len..).unwrap_or_default();
        let (dscp, (target, offset, len)) = match ether_type {
            ethernet::TYPE_MPLS if self.network.is_core => {
                frame.skip(header_len);
                let route = self.pop_local_labels(frame)?;
                return if route.is_over_mpls() { Ok(route) } else { Err(NotForUs.into()) };
            }
            ethernet::TYPE_MPLS => return Err(NotForUs.into()),
            ethernet::TYPE_IPV4 => {
                let packet = ip::parse_v4(inner).ok_or(Malformed)?;
                (packet.dscp, find_flow(&packet, &self.network.v4, &mut self.last_v4)?)
            }
            ethernet::TYPE_IPV6 => {
                let packet = ip::parse_v6(inner).ok_or(Malformed)?;
                (packet.dscp, find_flow(&packet, &self.network.v6, &mut self.last_v6)?)
            }
            _ => return self.other(frame.bytes(), Diversion::Host),
        };
        frame.skip(header_len + offset);
        frame.truncate(len);

        match target {
            Target::Circuit { port: via } => {
                *port = via.into();
                self.counters[*port].rx.add(1, len);
                circuit::classify(&self.classifier.ports[*port], frame.bytes())
            }
            Target::Tunnel { encap, entrance } => {
                let route = match encap {
                    IpEncap::L2tp | IpEncap::L2tpUdp => self.find_session(frame, encap, dscp)?,
                    _ => self.pop_local_labels(frame)?,
                };
                if self.classifier.entrances.get(route.slot()) == Some(&Some(entrance)) {
                    Ok(route)
                } else {
                    Err(NotForUs.into())
                }
            }
        }
    }

    /// A frame that is no MPLS or IP of the port's own.
    #[inline(always)]
    fn other(&self, frame: &[u8], otherwise: Diversion) -> Result<Route, Diversion> {
        match self.with_vlans {
            Some(port) if ethernet::tag(frame, 0).is_some_and(|tag| Some(tag.id()) != self.network.vlan) => {
                circuit::by_tags(&port.circuits, frame)
            }
            _ if frame.first_chunk().is_some_and(ethernet::is_mac_control) => Err(Diversion::Consume),
            _ => Err(otherwise),
        }
    }

    /// Leaves `frame` at the pseudowire's label.
    #[inline(always)]
    fn pop_local_labels(&self, frame: &mut Frame) -> Result<Route, Diversion> {
        for _ in 0..=MAX_LOCAL_LABELS {
            let entry = LabelEntry::from_bytes(*frame.head()?);
            let route = self.classifier.label(entry.label()).found().ok_or(UnknownLabel)?;
            if route != Route::LOCAL_LABEL {
                return Ok(route);
            }
            frame.skip(mpls::ENTRY_LEN);
            if entry.is_bottom() {
                return Err(Diversion::UnderLocalLabel);
            }
        }
        Err(Malformed.into())
    }

    /// Replaces the session header by a label entry that carries the packet's class, so that the
    /// later stages see one format.
    #[inline(always)]
    fn find_session(&self, frame: &mut Frame, encap: IpEncap, dscp: u8) -> Result<Route, Diversion> {
        let is_data = encap == IpEncap::L2tp || l2tp::is_data(frame.pull()?)?;
        let id = u32::from_be_bytes(frame.pull()?);
        if !is_data || id == 0 {
            return Err(Diversion::Host);
        }
        let session = self.classifier.sessions.get(&id).ok_or(UnknownLabel)?;
        if frame.bytes().get(..session.cookie.len()).ok_or(Malformed)? != &*session.cookie {
            return Err(NotForUs.into());
        }
        frame.skip(session.cookie.len());
        frame.push(&LabelEntry::default().with_exp(ip::exp_of_dscp(dscp)).with_bottom(true).to_bytes())?;
        Ok(session.route)
    }
}

#[inline(always)]
fn find_flow<const N: usize>(
    packet: &ip::Packet<N>,
    flows: &Flows<N>,
    last: &mut LastFlow<N>,
) -> Result<Tunnelled, Diversion> {
    let unreadable = || {
        if flows.is_from_peer(*packet.addresses, packet.protocol) {
            Malformed.into()
        } else {
            Diversion::Host
        }
    };
    if packet.is_fragment {
        return Err(unreadable());
    }
    let (selector, header_len) = match packet.protocol {
        ip::UDP => {
            let [source, destination] = udp::ports(packet.payload).ok_or_else(unreadable)?;
            (Selector::udp(source, destination), udp::HEADER_LEN)
        }
        ip::GRE => {
            let header = gre::parse(packet.payload).ok_or_else(unreadable)?;
            (Selector::gre(header.protocol, header.key), header.len)
        }
        protocol => (Selector::protocol(protocol), 0),
    };
    let stranger =
        || if flows.is_served(*packet.addresses, selector) { NotForUs.into() } else { Diversion::Host };
    let target = flows.find(packet.addresses, selector, last).ok_or_else(stranger)?;
    // The checksum comes last: Linux's own traffic may have left it to an offload.
    let len = if packet.protocol == ip::UDP {
        udp::payload_len(packet).ok_or(Malformed)?
    } else {
        packet.payload.len() - header_len
    };
    Ok((target, packet.header_len + header_len, len))
}
