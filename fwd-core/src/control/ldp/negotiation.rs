//! What two ends' pseudowire parameters come to.

use super::binding::{Cause, LastSegment, PwBinding};
use super::learned::PwMapping;
use super::{PwSettings, Vccv};
use crate::wire::ldp::Parameters;
use crate::wire::mpls::UNRESERVED_LABELS;

const ETHERNET_TAGGED: u16 = 0x0004;
/// RFC 4619 §7.9.1.
const DEFAULT_FR_HEADER: u16 = 2;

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
    let control_channels =
        vccv.control_channels & !if control_word { Vccv::CHANNEL_GAL } else { Vccv::CHANNEL_ACH };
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
        last_segment: LastSegment::Own,
    }
}
