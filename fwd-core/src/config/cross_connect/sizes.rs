//! Reads `mtu`, and checks that the largest frame of a cross-connect fits its tunnels, ports and contracts.
//!
//! A reader builds a [`Sizes`] for each end, and calls the checks for that kind of end. Most findings are
//! only warnings, because shorter frames still pass.
//!
//! A *subport* is a port without a device, whose frames travel in UDP or GRE over the port that its `via`
//! names.

use crate::config::file::Tunnel;
use crate::config::ports::PortDraft;
use crate::config::problem::{Checked, Quoted, attempt};
use crate::config::scalar::number;
use crate::config::section::Section;
use crate::config::topology::Topology;
use crate::model::{Carrier, CircuitId, Contract, Link, MAX_MTU};
use crate::payload::{CircuitKeys, Spec};
use crate::wire::ethernet::{HEADER_LEN, TAG_LEN};
use crate::wire::mpls;

/// The length of an ATM cell without its HEC octet, which is how a pseudowire carries it.
pub(in crate::config) const CELL_LEN: u16 = 52;

/// Reads the `mtu` of `item`. For cell relay, it must hold `max_cells` cells.
pub(in crate::config) fn mtu(item: &Section, spec: Checked<Spec>, max_cells: Checked<u16>) -> Checked<u16> {
    let (mtu, spec) = (item.optional("mtu", number(1..=MAX_MTU))?, spec?);
    let cells_len = if spec.circuit_keys == CircuitKeys::Cells { max_cells? * CELL_LEN } else { 0 };
    let mtu = mtu.unwrap_or(spec.default_mtu.max(cells_len));
    let cells = if cells_len == CELL_LEN { "a cell, which takes" } else { "`max_cells` cells, which take" };
    let fault = format_args!("{mtu} cannot hold {cells} {cells_len} octets; raise it");
    item.ensure(cells_len <= mtu, "mtu", fault)?;
    Ok(mtu)
}

/// The settings that decide how large the frames at one end of a cross-connect can be.
#[derive(Clone, Copy)]
pub(in crate::config) struct Sizes<'a> {
    /// The section that has the `mtu` key, where most warnings are reported.
    pub(in crate::config) item: &'a Section<'a>,
    pub(in crate::config) spec: Spec,
    pub(in crate::config) mtu: u16,
    /// The circuit of the frames. A stitched segment has none.
    pub(in crate::config) circuit: Option<CircuitId>,
    /// For cell relay, the most cells in one payload.
    pub(in crate::config) max_cells: u16,
}

impl Sizes<'_> {
    /// Returns the length of the longest payload in octets, with an Ethernet payload's header and tags.
    pub(in crate::config) fn largest_payload(self) -> usize {
        let mtu = usize::from(self.mtu);
        match (self.spec.link, self.spec.circuit_keys, self.circuit) {
            (_, CircuitKeys::Cells, _) => usize::from(self.max_cells * CELL_LEN),
            (Link::Ethernet, CircuitKeys::Vlan, Some(CircuitId::QinQ { .. })) => {
                mtu + HEADER_LEN + 2 * TAG_LEN
            }
            (Link::Ethernet, CircuitKeys::Vlan, _) => mtu + HEADER_LEN + TAG_LEN,
            (Link::Ethernet, ..) => mtu + HEADER_LEN,
            _ => mtu,
        }
    }

    /// Warns if the largest packet, which needs an MTU of `needed`, does not fit `tunnel`.
    pub(in crate::config) fn check_tunnel(self, tunnel: &Tunnel, needed: usize) {
        let Some(fault) = tunnel_too_small(tunnel, needed) else { return };
        // The MTU is lowered to the longest payload first, because cells may not fill all of it.
        let lower =
            self.largest_payload().min(self.mtu.into()).saturating_sub(needed - usize::from(tunnel.mtu));
        let risk = "the largest frames will be dropped";
        self.item.warn("mtu", format_args!("{risk}: they {fault}, or lower this to {lower}"));
    }

    /// Warns if the largest frame does not fit the port with the index `port`, or the parent of that port.
    pub(in crate::config) fn check_port(self, port: usize, topology: &Topology) {
        attempt(|| self.check_port_mtu(&topology.ports[port]));
        attempt(|| self.check_parent_mtu(&topology.ports[port], topology));
    }

    /// Warns, at the `police` key of `end`, of a contract under which the largest frames could never pass.
    pub(in crate::config) fn check_contract(self, end: &Section, contract: Option<Contract>) {
        let Some(contract) = contract else { return };
        let frame = 8 * self.largest_payload() as u64;
        for (key, rate, burst) in [("bc", contract.cir, contract.bc), ("be", contract.eir, contract.be)] {
            if burst < frame && (rate > 0 || burst > 0) {
                let fault =
                    format_args!("`{key}` of {burst} bits cannot hold the largest frame, of {frame} bits");
                end.warn("police", format_args!("{fault}; raise it, or lower `mtu`"));
            }
        }
        if contract.cir == 0 && contract.eir == 0 {
            end.warn("police", "`cir` and `eir` are both 0, so all frames will be dropped; raise one");
        }
    }

    fn check_port_mtu(self, port: &PortDraft) -> Checked<()> {
        let (mtu, port_mtu) = (self.mtu, port.mtu?);
        if port.link? == Link::Ethernet && mtu > port_mtu {
            let name = port.name.clone()?;
            let advice = format_args!("raise that of {}, or lower this", Quoted(&name));
            self.item.warn("mtu", format_args!("{mtu} is above the port's mtu of {port_mtu}; {advice}"));
        }
        Ok(())
    }

    /// Warns if `port` is a subport, and its largest frame in UDP or GRE exceeds the MTU of its parent.
    fn check_parent_mtu(self, port: &PortDraft, topology: &Topology) -> Checked<()> {
        let Some(via) = port.via() else { return Ok(()) };
        // A UDP header has 8 octets, and so has a GRE header with a key.
        let carrier_header = if via.carrier == (Carrier::Gre { key: None }) { 4 } else { 8 };
        let needed = via.ends.header_len() + carrier_header + self.largest_frame(port)?;
        let parent = &topology.ports[via.port];
        let mtu = parent.mtu?;
        if needed > mtu.into() {
            let (name, parent) = (port.name.clone()?, parent.name.clone()?);
            let risk = format_args!("the largest frames of {} will be dropped", Quoted(&name));
            let fault =
                format_args!("they need an MTU of {needed}, and `via` port {} has {mtu}", Quoted(&parent));
            self.item.warn("mtu", format_args!("{risk}: {fault}; raise that, or lower this"));
        }
        Ok(())
    }

    /// Returns the length of the longest frame on `port` in octets, with the circuit's own header.
    fn largest_frame(self, port: &PortDraft) -> Checked<usize> {
        const PPP_ADDRESS_AND_CONTROL_LEN: usize = 2;
        const HEC_LEN: usize = 1;
        let mtu = usize::from(self.mtu);
        Ok(match (port.link?, self.circuit) {
            (Link::Atm, _) => usize::from(CELL_LEN) + HEC_LEN,
            (Link::Ppp, _) => mtu + PPP_ADDRESS_AND_CONTROL_LEN,
            (_, Some(CircuitId::Dlci(_))) => mtu + port.address_length?.octets(),
            (_, Some(CircuitId::Vlan(_))) => mtu + HEADER_LEN + TAG_LEN,
            (_, Some(CircuitId::QinQ { .. })) => mtu + HEADER_LEN + 2 * TAG_LEN,
            (Link::Ethernet, _) => mtu + HEADER_LEN,
            _ => mtu,
        })
    }
}

/// Returns the length of all headers in the packets of the pseudowire `end`, and reports an error if they
/// leave no payload in `tunnel`.
///
/// `configured` is the length of the headers that the file gives. A routed tunnel adds a label from LDP.
pub(in crate::config) fn overhead(end: &Section, tunnel: &Tunnel, configured: usize) -> Checked<usize> {
    let (name, mtu) = (Quoted(&tunnel.name), usize::from(tunnel.mtu));
    let overhead = configured + if tunnel.is_routed() { mpls::ENTRY_LEN } else { 0 };
    let fault =
        format_args!("headers of {overhead} octets leave no payload in the mtu of {name}, {mtu}; raise that");
    end.ensure(overhead < mtu, "tunnel", fault).map(|()| overhead)
}

/// Returns the end of a message about packets that need an MTU of `needed`, or `None` if they fit `tunnel`.
pub(in crate::config) fn tunnel_too_small(tunnel: &Tunnel, needed: usize) -> Option<String> {
    let (name, mtu) = (Quoted(&tunnel.name), tunnel.mtu);
    (needed > mtu.into())
        .then(|| format!("need an MTU of {needed}, and tunnel {name} has {mtu}; raise the core's `mtu`"))
}
