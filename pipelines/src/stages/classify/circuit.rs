//! Frames from a customer, by the kind of link.

use fwd_core::DropReason::{Malformed, UnknownCircuit};
use fwd_core::config::Link;
use fwd_core::wire::q922::AddressLength;
use fwd_core::wire::{atm, ethernet, q922};

use super::{Diversion, Kind};
use crate::tables::{Array, Circuits, PortEntry, Route};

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

/// Does the same from the first octets of a frame that is expected to have a pseudowire.
#[derive(Clone, Copy)]
pub(super) struct Finder<'a> {
    port: &'a PortEntry,
    by_one_id: Array<'a>,
}

impl<'a> Finder<'a> {
    #[inline(always)]
    pub(super) fn new(port: &'a PortEntry) -> Self {
        Self { port, by_one_id: port.circuits.by_one_id() }
    }

    #[inline(always)]
    pub(super) fn find(&self, kind: Option<Kind>, head: &[u8]) -> Option<Route> {
        let Some(Kind { link, width }) = kind else { return classify_apart(self.port, head) };
        let id = match (link, width) {
            (Link::Ethernet, 1) => ethernet::tag(head, 0)?.id().into(),
            (Link::Ethernet, _) => return by_tags(&self.port.circuits, head).ok(),
            (Link::FrameRelay, 2) => q922::dlci(head, AddressLength::Two)?,
            (Link::FrameRelay, 4) => q922::dlci(head, AddressLength::Four)?,
            _ => return self.port.circuits.whole_port(),
        };
        self.by_one_id.get(id).or_else(|| classify_apart(self.port, head))
    }
}

/// Keeps a hash table's code out of the express lane's loop.
#[cold]
#[inline(never)]
fn classify_apart(port: &PortEntry, head: &[u8]) -> Option<Route> {
    classify(port, head).ok()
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
