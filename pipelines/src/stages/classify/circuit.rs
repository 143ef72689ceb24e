//! Frames from a customer, by the kind of link.

use fwd_core::DropReason::{Malformed, UnknownCircuit};
use fwd_core::config::Link;
use fwd_core::wire::q922::AddressLength;
use fwd_core::wire::{atm, ethernet, q922};

use super::{Diversion, Kind};
use crate::tables::{Circuits, PortEntry, Route};

#[inline(always)]
pub(super) fn classify(port: &PortEntry, frame: &[u8]) -> Result<Route, Diversion> {
    let circuits = &port.circuits;
    if port.link == Link::FrameRelay && circuits.whole_port().is_none() {
        return by_dlci(circuits, port.address_length, frame);
    }
    match port.link {
        Link::Ethernet => by_tags(circuits, frame),
        Link::Atm => by_vc(circuits, frame),
        _ if frame.is_empty() => Err(Malformed.into()),
        _ => Ok(circuits.whole_port().ok_or(UnknownCircuit)?),
    }
}

/// The same from the first octets of a frame that is expected to have a pseudowire, and to be of `kind`.
#[inline(always)]
pub(super) fn find(port: &PortEntry, kind: Option<Kind>, head: &[u8]) -> Option<Route> {
    let circuits = &port.circuits;
    let Some(Kind { link, width }) = kind else { return classify(port, head).ok() };
    match (link, width) {
        // Without pairs, a second tag cannot change the circuit.
        (Link::Ethernet, 1) if !circuits.has_pairs() => circuits.single(ethernet::tag(head, 0)?.id().into()),
        (Link::Ethernet, _) => by_tags(circuits, head).ok(),
        (Link::FrameRelay, 2) => circuits.single(q922::dlci(head, AddressLength::Two)?),
        (Link::FrameRelay, 4) => circuits.single(q922::dlci(head, AddressLength::Four)?),
        _ => circuits.whole_port(),
    }
}

#[inline(always)]
fn by_dlci(circuits: &Circuits, length: AddressLength, frame: &[u8]) -> Result<Route, Diversion> {
    let dlci = q922::dlci(frame, length).ok_or(Malformed)?;
    circuits
        .single(dlci)
        .ok_or_else(|| if q922::is_lmi(dlci) { Diversion::Lmi } else { UnknownCircuit.into() })
}

#[inline(always)]
pub(super) fn by_tags(circuits: &Circuits, frame: &[u8]) -> Result<Route, Diversion> {
    if ethernet::is_mac_control(frame.first_chunk().ok_or(Malformed)?) {
        return Err(Diversion::Consume);
    }
    if let Some(route) = circuits.whole_port() {
        return Ok(route);
    }
    let outer = ethernet::tag(frame, 0).ok_or(UnknownCircuit)?.id();
    let pair = ethernet::tag(frame, 1).and_then(|inner| circuits.pair(outer, inner.id()));
    Ok(pair.or_else(|| circuits.single(outer.into())).ok_or(UnknownCircuit)?)
}

#[inline(never)]
fn by_vc(circuits: &Circuits, cell: &[u8]) -> Result<Route, Diversion> {
    let header = atm::Header::parse(cell)?;
    if header.is_idle() {
        return Err(Diversion::Consume);
    }
    let vc = circuits.pair(header.vpi(), header.vci());
    Ok(vc.or_else(|| circuits.single(header.vpi().into())).or(circuits.whole_port()).ok_or(UnknownCircuit)?)
}
