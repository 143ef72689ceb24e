//! What two ends' pseudowire parameters come to.

use std::fmt;
use std::net::Ipv4Addr;

use super::learned::PwMapping;
use super::{ControlWord, PwSettings, PwStatus, Vccv};
use crate::wire::ldp::{Parameters, StatusCode};
use crate::wire::mpls::UNRESERVED_LABELS;

const ETHERNET_TAGGED: u16 = 0x0004;
/// RFC 4619 §7.9.1.
const DEFAULT_FR_HEADER: u16 = 2;

/// VCCV control channels: the one with a control word, and the one without (RFC 7708 §6).
pub(super) const CHANNEL_ACH: u8 = 0x01;
pub(super) const CHANNEL_GAL: u8 = 0x08;

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PwState {
    pub binding: Result<PwBinding, Unbound>,
    /// Clear while the peer has no mapping.
    pub remote_status: PwStatus,
}

/// Both labels are known, and the two ends agree.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PwBinding {
    /// When this changes, and only then, the next sequence number to expect is 1.
    pub in_label: u32,
    pub out_label: u32,
    /// When this changes, and only then, the next sequence number to send is 1. The label alone would not
    /// tell, as a peer may withdraw a label and advertise it again.
    pub out_generation: u32,
    pub control_word: bool,
    /// The most cells that the peer takes in one packet.
    pub peer_max_cells: Option<u16>,
    pub may_send_fragments: bool,
    pub send_flow_label: bool,
    pub receive_flow_label: bool,
    /// The control channel and the verification types that both ends have.
    pub vccv: Option<Vccv>,
    /// The VLAN id to write into frames sent to the peer.
    pub requested_vlan: Option<u16>,
}

/// Why a pseudowire has no binding. It prints in plain words.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Unbound {
    pub(super) peer: Ipv4Addr,
    pub(super) cause: Cause,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Cause {
    NoSession,
    NoMapping,
    Withdrawn,
    Type { here: u16, there: u16 },
    ControlWord { here: ControlWord },
    Mtu { here: u16, there: Option<u16> },
    FrHeader { here: u16, there: u16 },
    ReservedLabel(u32),
    Released(Option<StatusCode>),
    LocalFault(PwStatus),
    NoFreeLabel,
}

impl fmt::Display for Unbound {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let peer = self.peer;
        match self.cause {
            Cause::NoSession => write!(f, "no LDP session with {peer}"),
            Cause::NoMapping => write!(f, "no label from {peer}"),
            Cause::Withdrawn => write!(f, "{peer} withdrew its label"),
            Cause::Type { here, there } => write!(f, "type {here:#06x} here, {there:#06x} at {peer}"),
            Cause::ControlWord { here: ControlWord::Required } => {
                write!(f, "control word required here, off at {peer}")
            }
            Cause::ControlWord { .. } => write!(f, "control word off here, on at {peer}"),
            Cause::Mtu { here, there: Some(there) } => write!(f, "MTU {here} here, {there} at {peer}"),
            Cause::Mtu { here, there: None } => write!(f, "MTU {here} here, none at {peer}"),
            Cause::FrHeader { here, there } => {
                write!(f, "Frame Relay header length {here} here, {there} at {peer}")
            }
            Cause::ReservedLabel(label) => write!(f, "{peer} advertised the reserved label {label}"),
            Cause::Released(Some(code)) => write!(f, "{peer} released our label: {code}"),
            Cause::Released(None) => write!(f, "{peer} released our label"),
            Cause::LocalFault(status) => {
                write!(f, "label withdrawn, as {peer} takes no status messages: {status}")
            }
            Cause::NoFreeLabel => f.write_str("waiting for a free label"),
        }
    }
}

/// The parameters of our mapping.
pub(super) fn offer(settings: &PwSettings, control_word: bool) -> Parameters {
    Parameters {
        mtu: settings.mtu,
        max_cells: settings.max_cells,
        description: settings.description.as_deref().map(Into::into),
        // The egress rewrites the id itself.
        requested_vlan: None,
        fr_header_length: settings.fr_header_length.filter(|&length| length != DEFAULT_FR_HEADER),
        reassembles: settings.fragmentation && control_word,
        vccv: usable_vccv(settings, control_word).map(|vccv| [vccv.control_channels, vccv.verifications]),
        sends_flow_label: settings.flow_label,
        receives_flow_label: settings.flow_label,
    }
}

fn usable_vccv(settings: &PwSettings, control_word: bool) -> Option<Vccv> {
    let vccv = settings.vccv?;
    let control_channels = vccv.control_channels & !if control_word { CHANNEL_GAL } else { CHANNEL_ACH };
    (control_channels != 0).then_some(Vccv { control_channels, ..vccv })
}

/// Finds what keeps the pseudowire down, if anything in the peer's mapping does.
pub(super) fn check(settings: &PwSettings, control_word: bool, theirs: &PwMapping) -> Result<(), Cause> {
    let header = theirs.parameters.fr_header_length.unwrap_or(DEFAULT_FR_HEADER);
    if control_word != theirs.control_word {
        Err(Cause::ControlWord { here: settings.control_word })
    } else if let Some(here) = settings.mtu.filter(|&here| Some(here) != theirs.parameters.mtu) {
        Err(Cause::Mtu { here, there: theirs.parameters.mtu })
    } else if let Some(here) = settings.fr_header_length.filter(|&here| here != header) {
        Err(Cause::FrHeader { here, there: header })
    } else if !UNRESERVED_LABELS.contains(&theirs.label) {
        Err(Cause::ReservedLabel(theirs.label))
    } else {
        Ok(())
    }
}

/// The binding with a mapping that passed [`check`].
pub(super) fn bind(
    settings: &PwSettings,
    in_label: u32,
    theirs: &PwMapping,
    out_generation: u32,
) -> PwBinding {
    let PwMapping { control_word, ref parameters, .. } = *theirs;
    let vccv =
        usable_vccv(settings, control_word).zip(parameters.vccv).and_then(|(ours, [channels, kinds])| {
            let (control_channels, verifications) =
                (ours.control_channels & channels, ours.verifications & kinds);
            (control_channels != 0 && verifications != 0).then_some(Vccv { control_channels, verifications })
        });
    PwBinding {
        in_label,
        out_label: theirs.label,
        out_generation,
        control_word,
        peer_max_cells: parameters.max_cells.filter(|&cells| cells != 0),
        may_send_fragments: settings.fragmentation && control_word && parameters.reassembles,
        send_flow_label: settings.flow_label && parameters.receives_flow_label,
        receive_flow_label: settings.flow_label && parameters.sends_flow_label,
        vccv,
        requested_vlan: parameters
            .requested_vlan
            .filter(|vlan| settings.pw_type == ETHERNET_TAGGED && (1..=4094).contains(vlan)),
    }
}
