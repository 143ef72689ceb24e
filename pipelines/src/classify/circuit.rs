//! Finds the circuit of a customer's frame by its DLCI, its VLAN tags or its cell header.

use fwd_core::DropReason::{Malformed, UnknownCircuit};
use fwd_core::model::AddressLength;
use fwd_core::wire::{atm, ethernet, q922};

use super::exception::Exception;
use crate::handle::FwdHandle;
use crate::tables::{CircuitKey, CircuitTable};

#[inline(always)]
pub(super) fn find(circuits: &CircuitTable, frame: &[u8]) -> Result<FwdHandle, Exception> {
    match circuits.key {
        CircuitKey::Dlci(length) => by_dlci(circuits, length, frame),
        CircuitKey::Tags => by_tags(circuits, frame),
        CircuitKey::CellHeader => by_cell_header(circuits, frame),
        CircuitKey::None if frame.is_empty() => Err(Malformed.into()),
        CircuitKey::None => Ok(circuits.whole_port().ok_or(UnknownCircuit)?),
    }
}

#[inline(always)]
fn by_dlci(circuits: &CircuitTable, length: AddressLength, frame: &[u8]) -> Result<FwdHandle, Exception> {
    let dlci = q922::dlci(frame, length).ok_or(Malformed)?;
    circuits
        .single(dlci)
        .ok_or_else(|| if q922::is_lmi(dlci) { Exception::Lmi } else { UnknownCircuit.into() })
}

/// A circuit with two tags takes precedence over the circuit of its outer VLAN.
#[inline(always)]
pub(super) fn by_tags(circuits: &CircuitTable, frame: &[u8]) -> Result<FwdHandle, Exception> {
    let Some(outer) = ethernet::tag(frame, 0) else {
        if ethernet::is_mac_control(frame.first_chunk().ok_or(Malformed)?) {
            return Err(Exception::LinkControl);
        }
        return Ok(circuits.whole_port().ok_or(UnknownCircuit)?);
    };
    if circuits.has_pairs()
        && let Some(handle) = ethernet::tag(frame, 1).and_then(|inner| circuits.pair(outer.id(), inner.id()))
    {
        return Ok(handle);
    }
    Ok(circuits.single(outer.id().into()).or_else(|| circuits.whole_port()).ok_or(UnknownCircuit)?)
}

#[inline]
fn by_cell_header(circuits: &CircuitTable, cell: &[u8]) -> Result<FwdHandle, Exception> {
    let header = atm::Header::parse(cell)?;
    if header.is_idle() {
        return Err(Exception::LinkControl);
    }
    let of_vc = circuits.pair(header.vpi(), header.vci());
    Ok(of_vc
        .or_else(|| circuits.single(header.vpi().into()))
        .or(circuits.whole_port())
        .ok_or(UnknownCircuit)?)
}
