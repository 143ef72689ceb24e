//! Turns a [`PwBinding`] that the speaker reports into the packet formats that the data plane uses, and into
//! what OAM needs to know. Both depend on the model too.

use super::binding::{LastSegment, PwBinding};
use super::settings::Vccv;
use crate::control::signalling::Signalling;
use crate::model::{Demux, Model, PwFormat, PwId};
use crate::wire::lsp_ping::PwIdentity;

impl PwBinding {
    /// Returns the format in which packets are sent, given the format that is configured.
    pub fn tx_format(&self, configured: PwFormat) -> PwFormat {
        PwFormat {
            control_word: self.control_word,
            // One cell in a packet is all that every PE must accept (RFC 4717 §8.1).
            max_cells: configured.max_cells.min(self.peer_max_cells.unwrap_or(1)),
            fragmentation: self.may_send_fragments,
            flow_label: self.send_flow_label,
            requested_vlan: self.requested_vlan,
            ..configured
        }
    }

    /// Returns the format in which packets arrive, given the format that is configured.
    pub fn rx_format(&self, configured: PwFormat) -> PwFormat {
        PwFormat { control_word: self.control_word, flow_label: self.receive_flow_label, ..configured }
    }

    /// Returns what OAM is to know of this binding. It is `None` unless `pw` is signalled.
    pub fn to_signalling(&self, model: &Model, pw: PwId) -> Option<Signalling> {
        own_fec(model, pw).map(|fec| self.signalling_with_fec(fec))
    }

    /// Returns what OAM is to know of this binding, which is for the pseudowire `fec`.
    pub(crate) fn signalling_with_fec(&self, fec: PwIdentity) -> Signalling {
        let is_agreed = |kind| self.vccv.is_some_and(|vccv| vccv.verifications & kind != 0);
        Signalling::Bound { fec, bfd: is_agreed(Vccv::BFD), ping: is_agreed(Vccv::LSP_PING) }
    }

    /// Returns the FEC that an LSP ping must name when it is sent on `pw` to the far terminating PE.
    ///
    /// On a single segment that is our own FEC. On a multi-segment pseudowire it is the FEC of the last
    /// segment (RFC 6073 §9.6.1), whose `local` address is that of the last switching PE. It is `None` if the
    /// last segment is static, if the switching PEs have not described it, or if `pw` is not signalled.
    pub fn ping_target(&self, model: &Model, pw: PwId) -> Option<PwIdentity> {
        let own = own_fec(model, pw)?;
        match self.last_segment {
            LastSegment::Own => Some(own),
            LastSegment::Signalled { switching_pe, terminating_pe, pw_id } => {
                Some(PwIdentity { local: switching_pe, remote: terminating_pe, pw_id, ..own })
            }
            LastSegment::Unknown => None,
        }
    }
}

/// Returns the FEC of the segment between this PE and its LDP peer.
fn own_fec(model: &Model, pw: PwId) -> Option<PwIdentity> {
    let pw = &model.pws[pw];
    let Demux::Signalled { peer, pw_id } = pw.demux else { return None };
    Some(PwIdentity { local: model.ldp.as_ref()?.router_id, remote: peer, pw_id, pw_type: pw.type_code })
}
