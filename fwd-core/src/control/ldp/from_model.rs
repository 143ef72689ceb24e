//! Converts between the model and the speaker.
//!
//! [`PwSettings::for_pw`] says what LDP is to offer for a pseudowire of the model. Once the speaker reports a
//! [`PwBinding`], the methods here turn it into the packet formats that the data plane uses, and into what
//! OAM needs to know.

use super::binding::{LastSegment, PwBinding};
use super::settings::{ControlWord, PwSettings, Stitch, Vccv};
use crate::control::signalling::Signalling;
use crate::model::{
    AddressLength, CrossConnect, Demux, Dialect, Endpoint, Id, Model, Pw, PwFormat, PwId, Sequencing,
};
use crate::payload::CircuitKeys;
use crate::wire::lsp_ping::PwIdentity;

impl PwSettings {
    /// Returns what LDP is to offer for `pw`, or `None` unless `pw` is signalled. The speaker's slot for it
    /// must be `pw.index()`, because that is how one segment of a stitched pseudowire names the other.
    ///
    /// Two results are equal if nothing that LDP signals has changed and the pseudowire has kept its ids.
    pub fn for_pw(model: &Model, pw: PwId) -> Option<Self> {
        let (cross_connect, this) = (model.cross_connect_of(pw), &model.pws[pw]);
        match model.opposite_of(pw) {
            Endpoint::Ac(ac) => {
                Self::terminating(cross_connect, this, model.ports[model.acs[ac].port].address_length)
            }
            Endpoint::Pw(other) => {
                let stitch = match model.pws[other].demux {
                    Demux::Signalled { .. } => Stitch::Signalled { slot: other.index() },
                    Demux::Labels { .. } | Demux::L2tp(_) => Stitch::Static,
                };
                Self::segment(cross_connect, this, stitch)
            }
        }
    }

    /// Returns the settings of a pseudowire that ends at a circuit, whose port has the given address length.
    pub(crate) fn terminating(
        cross_connect: &CrossConnect,
        pw: &Pw,
        address_length: AddressLength,
    ) -> Option<Self> {
        let Demux::Signalled { peer, pw_id } = pw.demux else { return None };
        let (spec, format) = (cross_connect.pw_type.spec(), pw.format);
        let sequencing = format.sequencing != Sequencing::Off;
        let needs_word = spec.requires_control_word || sequencing || format.dialect == Dialect::Kamapabhava01;
        let relays_cells = spec.circuit_keys == CircuitKeys::Cells;
        let has_dlci = spec.circuit_keys == CircuitKeys::Dlci;
        Some(Self {
            control_word: match (format.control_word, needs_word) {
                (false, _) => ControlWord::NotWanted,
                (true, false) => ControlWord::Preferred,
                (true, true) => ControlWord::Required,
            },
            mtu: (!relays_cells).then_some(cross_connect.mtu),
            fr_header_length: has_dlci.then_some(address_length.octets() as u16),
            max_cells: relays_cells.then_some(format.max_cells),
            fragmentation: format.fragmentation,
            sequencing,
            vccv: (format.dialect == Dialect::Rfc).then(|| Vccv::offer(pw.bfd.is_some())),
            flow_label: format.flow_label,
            description: Some(cross_connect.name.clone()),
            ..Self::new(peer, pw_id, pw.type_code)
        })
    }

    /// Returns the settings of one segment of a stitched pseudowire.
    fn segment(cross_connect: &CrossConnect, pw: &Pw, stitch: Stitch) -> Option<Self> {
        let Demux::Signalled { peer, pw_id } = pw.demux else { return None };
        let common = Self { stitch: Some(stitch), ..Self::new(peer, pw_id, pw.type_code) };
        let control_word = |if_on| if pw.format.control_word { if_on } else { ControlWord::NotWanted };
        let relays_cells = cross_connect.pw_type.spec().circuit_keys == CircuitKeys::Cells;
        Some(match stitch {
            // The other segment's peer supplies the parameters, and the terminating PEs negotiate the C bit.
            // `vccv` is not sent, and says only that this PE answers the pings that end here.
            Stitch::Signalled { .. } => Self {
                control_word: control_word(ControlWord::Preferred),
                vccv: Some(Vccv::offer(false)),
                ..common
            },
            // The PE beyond a static segment cannot be told to do without the control word.
            Stitch::Static => Self {
                control_word: control_word(ControlWord::Required),
                mtu: (!relays_cells).then_some(cross_connect.mtu),
                vccv: Some(Vccv::offer(true)),
                description: Some(cross_connect.name.clone()),
                ..common
            },
        })
    }
}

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
