//! Ends the frames that belong to no cross-connect: drops them, or punts them to the control plane or to
//! Linux.

use fwd_core::hint::cold_path;
use fwd_core::model::{Id, MacAddr, PortId};
use fwd_core::wire::ethernet::{self, ADDRESSES_LEN, TAG_LEN};
use fwd_core::wire::ip;
use fwd_core::{DropReason, Frame};

use crate::buffer::Buffer;
use crate::context::Context;
use crate::driver::{Driver, Punt};
use crate::output::PuntClass;
use crate::packet::Packet;
use crate::tables::{Classifier, L3Interface, PuntMode};

/// Why a frame gets no handle.
#[derive(Clone, Copy, Debug)]
pub(super) enum Exception {
    Drop(DropReason),
    /// The frame concerns only its link and needs no answer. It is a PAUSE frame or an idle cell.
    LinkControl,
    Lmi,
    /// The frame is not for a tunnel or a subport, and so may be for Linux.
    ForHost,
    /// All of the frame's labels end at this PE. The packet has been narrowed to what is beneath them, which
    /// may be an IP packet for Linux.
    Unlabelled,
}

impl From<DropReason> for Exception {
    #[inline(always)]
    fn from(reason: DropReason) -> Self {
        cold_path();
        Self::Drop(reason)
    }
}

/// Ends `packet`, which arrived on `port`. For a subport, the packet is already narrowed to the subport's
/// frame.
#[cold]
#[inline(never)]
pub(super) fn handle<D: Driver>(
    classifier: &Classifier,
    port: PortId,
    mut packet: Packet<D::Buffer>,
    exception: Exception,
    cx: &mut Context<D>,
) {
    if let Some(capture) = &mut cx.out.capture {
        capture.unclassified = Some(packet.span());
    }
    let l3 = classifier.ports[port].l3.as_deref();
    let punt_mode = l3.map_or(PuntMode::Drop, |l3| l3.punt_mode);
    let class = match (exception, l3) {
        (Exception::Drop(reason), _) => Err(reason),
        (Exception::LinkControl, _) => return cx.out.consume_control(port, packet.buffer),
        (Exception::Lmi, _) => {
            let to = Punt::Lmi { port: port.index() };
            return cx.out.punt(port, PuntClass::Lmi, to, packet.into_buffer(), cx.now);
        }
        (Exception::ForHost, Some(l3)) if punt_mode != PuntMode::Drop => {
            packet = Packet::new(packet.buffer);
            packet.edit(|frame| untag_for_linux(frame, l3))
        }
        (Exception::ForHost, _) => Err(DropReason::NotForUs),
        (Exception::Unlabelled, _) if punt_mode == PuntMode::HostInterface => unlabel_for_linux(&mut packet),
        (Exception::Unlabelled, _) => Err(DropReason::UnknownLabel),
    };
    match class {
        Err(reason) => cx.out.drop_on_port(port, reason, packet.buffer),
        Ok(_) if punt_mode == PuntMode::LinuxHasCopy => cx.out.consume_control(port, packet.buffer),
        Ok(class) => {
            cx.out.punt(port, class, Punt::Linux { port: port.index() }, packet.into_buffer(), cx.now)
        }
    }
}

/// Checks that a frame is addressed to this port, removes the port's own tag, and returns the frame's class.
fn untag_for_linux(frame: &mut Frame, l3: &L3Interface) -> Result<PuntClass, DropReason> {
    const ARP: [u8; 2] = [0x08, 0x06];
    const IPV6: [u8; 2] = ethernet::TYPE_IPV6.to_be_bytes();

    let destination = MacAddr(*frame.head()?);
    if !destination.is_group() && destination != l3.mac.get() {
        return Err(DropReason::NotForUs);
    }
    if l3.vlan.is_some() {
        let addresses: [u8; ADDRESSES_LEN] = frame.pull()?;
        frame.skip(TAG_LEN);
        frame.push(&addresses)?;
    }
    Ok(match frame.bytes().get(ADDRESSES_LEN..).and_then(<[u8]>::split_first_chunk) {
        // The seventh octet of an IPv6 header is its Next Header field.
        Some((&ARP, _)) | Some((&IPV6, [_, _, _, _, _, _, ip::ICMPV6, ..])) => PuntClass::Neighbours,
        _ => PuntClass::Linux,
    })
}

/// Makes the IP packet in `packet` into an Ethernet frame, with the addresses that it arrived under.
fn unlabel_for_linux<B: Buffer>(packet: &mut Packet<B>) -> Result<PuntClass, DropReason> {
    let received = packet.buffer.span();
    let addresses: [u8; ADDRESSES_LEN] = Frame::new(packet.buffer.room(), received).pull()?;
    packet.edit(|frame| {
        let ether_type = match frame.bytes().first().map(|first| first >> 4) {
            Some(4) => ethernet::TYPE_IPV4,
            Some(6) => ethernet::TYPE_IPV6,
            _ => return Err(DropReason::UnknownLabel),
        };
        frame.push(&ether_type.to_be_bytes())?;
        frame.push(&addresses)?;
        Ok(PuntClass::Linux)
    })
}
