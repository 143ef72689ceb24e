//! The negotiation of a pseudowire's interface parameters (RFC 8077 §6.4).
//!
//! [`Offer::new`] says what our mapping contains. When the peer's mapping arrives, [`check`] decides whether
//! the two are compatible, and [`bind`] works out the options that both ends support.

use std::net::Ipv4Addr;

use super::binding::{Cause, PwBinding};
use super::learned::PwMapping;
use super::settings::{PwSettings, Vccv};
use crate::wire::ldp::{Parameters, SwitchingPoint, SwitchingPoints};
use crate::wire::mpls::UNRESERVED_LABELS;

/// The pseudowire type "Ethernet tagged mode", which is the only one with a requested VLAN id (RFC 4448).
const ETHERNET_TAGGED: u16 = 0x0004;
/// The length of a Frame Relay address in octets, if a mapping does not give it (RFC 4619 §7.9.1).
const DEFAULT_FR_HEADER_LENGTH: u16 = 2;

/// The contents of our Label Mapping, apart from the label and the status.
pub(super) struct Offer {
    pub(super) control_word: bool,
    pub(super) parameters: Parameters,
    pub(super) switching_points: SwitchingPoints,
    /// Whether the peer has our label with other contents, so that the mapping must be sent again. Only a
    /// relayed mapping changes without a new label.
    pub(super) has_changed: bool,
}

impl Offer {
    /// Returns the offer of a terminating PE, or of a switching PE whose other segment is static.
    pub(super) fn new(settings: &PwSettings, control_word: bool, own_router_id: Ipv4Addr) -> Self {
        let parameters = Parameters {
            mtu: settings.mtu,
            max_cells: settings.max_cells,
            description: settings.description.as_deref().map(Into::into),
            // We request no VLAN id, since this PE rewrites the id of the frames that it receives.
            requested_vlan: None,
            fr_header_length: settings.fr_header_length.filter(|&length| length != DEFAULT_FR_HEADER_LENGTH),
            reassembles: settings.fragmentation && control_word,
            vccv: usable_vccv(settings, control_word).map(|vccv| [vccv.control_channels, vccv.verifications]),
            sends_flow_label: settings.flow_label,
            receives_flow_label: settings.flow_label,
            unknown: Box::default(),
        };
        let mut switching_points = SwitchingPoints::default();
        if settings.stitch.is_some() {
            // A static segment has no PW id, and no LDP peer whose address we could give.
            let this_pe = SwitchingPoint { local: Some(own_router_id), ..SwitchingPoint::default() };
            switching_points = switching_points.appended(this_pe);
        }
        Self { control_word, parameters, switching_points, has_changed: false }
    }
}

/// Returns our VCCV capabilities without the control channel that does not suit the C bit.
fn usable_vccv(settings: &PwSettings, control_word: bool) -> Option<Vccv> {
    let vccv = settings.vccv?;
    let unusable = if control_word { Vccv::CHANNEL_GAL } else { Vccv::CHANNEL_ACH };
    let control_channels = vccv.control_channels & !unusable;
    (control_channels != 0).then_some(Vccv { control_channels, ..vccv })
}

/// Returns the length in octets of the Frame Relay addresses at the PE that sent `mapping`.
pub(super) fn fr_header_length(mapping: &PwMapping) -> u16 {
    mapping.parameters.fr_header_length.unwrap_or(DEFAULT_FR_HEADER_LENGTH)
}

/// Checks that the peer's mapping is compatible with our settings and with our C bit, `control_word`.
pub(super) fn check(settings: &PwSettings, control_word: bool, theirs: &PwMapping) -> Result<(), Cause> {
    let header_length = fr_header_length(theirs);
    if control_word != theirs.control_word {
        Err(Cause::ControlWord { here: settings.control_word })
    } else if let Some(here) = settings.mtu.filter(|&here| Some(here) != theirs.parameters.mtu) {
        Err(Cause::Mtu { here, there: theirs.parameters.mtu })
    } else if let Some(here) = settings.fr_header_length.filter(|&here| here != header_length) {
        Err(Cause::FrHeaderLength { here, there: header_length })
    } else {
        check_label(theirs)
    }
}

/// Checks that the peer's label is not one of the reserved labels, which cannot identify a pseudowire.
pub(super) fn check_label(theirs: &PwMapping) -> Result<(), Cause> {
    if UNRESERVED_LABELS.contains(&theirs.label) { Ok(()) } else { Err(Cause::ReservedLabel(theirs.label)) }
}

/// Returns the binding of our label, `in_label`, with a compatible mapping from the peer.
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
    // A switching PE does not look into the frames.
    let can_rewrite_vlan = settings.pw_type == ETHERNET_TAGGED && settings.stitch.is_none();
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
            .filter(|vlan| can_rewrite_vlan && (1..=4094).contains(vlan)),
        last_segment: theirs.path.last_segment,
    }
}
