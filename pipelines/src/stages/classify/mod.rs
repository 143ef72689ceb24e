//! Classify: finds the pseudowire of each frame in a burst, and ends the frames that have none.

mod circuit;
mod network;
mod shortcut;

use std::vec::Drain;

use fwd_core::wire::ethernet::{self, ADDRESSES_LEN, MacAddr, TAG_LEN};
use fwd_core::wire::ip;
use fwd_core::{DropReason, Frame};

use self::network::Receiver;
pub(crate) use self::shortcut::{Arrived, Direct, Found, InUdp, Kind, Labelled, Shortcut};
use super::Context;
use crate::output::Allowance;
use crate::packet::Packet;
use crate::tables::{Host, Network, Route};
use crate::{Buffer, Dataplane, Io, Punt, Routed};

/// How many packets ahead of the one being read are prefetched.
pub(crate) const LOOK_AHEAD: usize = 8;

/// Why a frame goes to no pseudowire.
#[derive(Clone, Copy, Debug)]
enum Diversion {
    Drop(DropReason),
    /// Control traffic that needs no answer: PAUSE, an idle cell.
    Consume,
    Lmi,
    /// Not ours to forward, so perhaps Linux's.
    Host,
    /// What is left of the frame was under a label that ends here.
    UnderLocalLabel,
}

impl From<DropReason> for Diversion {
    #[inline(always)]
    fn from(reason: DropReason) -> Self {
        Self::Drop(reason)
    }
}

/// Moves the frames of `burst` that belong to a pseudowire to `routed`.
#[inline(never)]
pub(crate) fn classify<I: Io>(
    shared: &Dataplane,
    port: usize,
    burst: Drain<I::Buffer>,
    routed: &mut Vec<Routed<I::Buffer>>,
    cx: &mut Context<I>,
) {
    let entry = &shared.classifier.ports[port];
    let counters = &shared.ports[cx.out.worker];
    let packets = burst.len();
    let bytes = if let Some(network) = &entry.network {
        let mut receiver = Receiver::new(&shared.classifier, entry, network, counters);
        each(
            shared,
            port,
            burst,
            routed,
            cx,
            #[inline(always)]
            |frame, port| receiver.classify(frame, port),
        )
    } else {
        each(
            shared,
            port,
            burst,
            routed,
            cx,
            #[inline(always)]
            |frame, _| circuit::classify(entry, frame.bytes()),
        )
    };
    counters[port].rx.add(packets, bytes);
}

/// Runs `find` over a burst, and returns its octets. `find` may name the `via` port that a frame is really from.
#[inline(always)]
fn each<I: Io>(
    shared: &Dataplane,
    port: usize,
    mut buffers: Drain<I::Buffer>,
    routed: &mut Vec<Routed<I::Buffer>>,
    cx: &mut Context<I>,
    mut find: impl FnMut(&mut Frame, &mut usize) -> Result<Route, Diversion>,
) -> usize {
    let mut bytes = 0;
    while let Some(buffer) = buffers.next() {
        if let Some(ahead) = buffers.as_slice().get(LOOK_AHEAD - 1) {
            ahead.prefetch();
        }
        let mut packet = Packet::new(buffer);
        bytes += packet.len();
        let mut from = port;
        let found = match packet.buffer.defect() {
            None => packet.edit(
                #[inline(always)]
                |frame| find(frame, &mut from),
            ),
            Some(reason) => Err(reason.into()),
        };
        match found {
            Ok(route) => routed.push(packet.routed(route)),
            Err(diversion) => divert(shared, from, packet, diversion, cx),
        }
    }
    bytes
}

#[cold]
fn divert<I: Io>(
    shared: &Dataplane,
    port: usize,
    mut packet: Packet<I::Buffer>,
    diversion: Diversion,
    cx: &mut Context<I>,
) {
    if let Some(tap) = &mut cx.out.tap {
        tap.diverted = Some(packet.span.clone());
    }
    let network = shared.classifier.ports[port].network.as_deref();
    let for_linux = match (diversion, network) {
        (Diversion::Drop(reason), _) => Err(reason),
        (Diversion::Consume, _) => return cx.out.consume(port, packet.buffer),
        (Diversion::Lmi, _) => {
            return cx.out.punt(port, Allowance::Lmi, Punt::Lmi { port }, packet.into_buffer(), cx.now);
        }
        (Diversion::Host, Some(network)) if network.host != Host::Nobody => {
            packet = Packet::new(packet.buffer);
            packet.edit(|frame| untag_for_linux(frame, network))
        }
        (Diversion::Host, _) => Err(DropReason::NotForUs),
        (Diversion::UnderLocalLabel, Some(network)) if network.host == Host::Twin => reframe_ip(&mut packet),
        (Diversion::UnderLocalLabel, _) => Err(DropReason::UnknownLabel),
    };
    match for_linux {
        Err(reason) => cx.out.drop_on_port(port, reason, packet.buffer),
        Ok(_) if network.is_some_and(|network| network.host == Host::Listening) => {
            cx.out.consume(port, packet.buffer)
        }
        Ok(allowance) => cx.out.punt(port, allowance, Punt::Linux { port }, packet.into_buffer(), cx.now),
    }
}

fn untag_for_linux(frame: &mut Frame, network: &Network) -> Result<Allowance, DropReason> {
    const ARP: [u8; 2] = [0x08, 0x06];
    const IPV6: [u8; 2] = ethernet::TYPE_IPV6.to_be_bytes();

    let destination = MacAddr(*frame.head()?);
    if !destination.is_group() && destination != network.mac {
        return Err(DropReason::NotForUs);
    }
    if network.vlan.is_some() {
        let addresses: [u8; ADDRESSES_LEN] = frame.pull()?;
        frame.skip(TAG_LEN);
        frame.push(&addresses)?;
    }
    Ok(match frame.bytes()[ADDRESSES_LEN..].split_first_chunk() {
        Some((&ARP, _)) | Some((&IPV6, [_, _, _, _, _, _, ip::ICMPV6, ..])) => Allowance::Neighbours,
        _ => Allowance::Linux,
    })
}

/// Gives an IP packet the Ethernet addresses that it arrived under.
fn reframe_ip<B: Buffer>(packet: &mut Packet<B>) -> Result<Allowance, DropReason> {
    let ether_type = match packet.bytes().first().map(|first| first >> 4) {
        Some(4) => ethernet::TYPE_IPV4,
        Some(6) => ethernet::TYPE_IPV6,
        _ => return Err(DropReason::UnknownLabel),
    };
    let received = packet.buffer.span();
    let addresses: [u8; ADDRESSES_LEN] = Frame::new(packet.buffer.room(), received).pull()?;
    packet.edit(|frame| frame.push(&ether_type.to_be_bytes()).and_then(|()| frame.push(&addresses)))?;
    Ok(Allowance::Linux)
}
