//! What LDP is to signal for one pseudowire, and how that follows from the model.
//!
//! The speaker in `control::ldp` sends these settings. A reload compares the old and the new ones, to see
//! whether a pseudowire must be signalled again.

use std::net::Ipv4Addr;

use crate::model::{AddressLength, CrossConnect, Demux, Dialect, Endpoint, Id, Model, Pw, PwId, Sequencing};
use crate::payload::CircuitKeys;

/// This PE's position in the negotiation of the control word (RFC 8077 §7).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ControlWord {
    /// The pseudowire stays down unless the peer uses a control word too.
    Required,
    /// A control word is used unless the peer declines it.
    Preferred,
    /// We never set the C bit.
    NotWanted,
}

/// The capabilities of a PE for VCCV, the OAM channel within a pseudowire (RFC 5085 §5.3.1). One bit mask
/// says how OAM packets can be told from data, and the other which protocols can be run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Vccv {
    pub(crate) control_channels: u8,
    pub(crate) verifications: u8,
}

impl Vccv {
    /// The control channel of a pseudowire that has a control word (RFC 5085 §5.1.1).
    pub(crate) const CHANNEL_ACH: u8 = 0x01;
    /// The control channel whose packets are marked by a TTL that expires (RFC 5085 §5.1.3).
    pub(crate) const CHANNEL_TTL_EXPIRY: u8 = 0x04;
    /// The control channel of a pseudowire that has no control word (RFC 7708 §6).
    pub(crate) const CHANNEL_GAL: u8 = 0x08;
    /// The verification type of LSP ping (RFC 5085 §5.3.1).
    pub(crate) const LSP_PING: u8 = 0x02;
    /// The verification type of BFD without IP headers, for fault detection only (RFC 5885 §3.2).
    pub(crate) const BFD: u8 = 0x10;

    /// Returns both of this PE's control channels, with LSP ping, and with BFD if `bfd` is set.
    pub(crate) fn offer(bfd: bool) -> Self {
        Self {
            control_channels: Self::CHANNEL_ACH | Self::CHANNEL_GAL,
            verifications: Self::LSP_PING | if bfd { Self::BFD } else { 0 },
        }
    }
}

/// The other segment, as one segment of a stitched pseudowire sees it (RFC 6073).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Stitch {
    /// The other segment has static labels.
    Static,
    /// This speaker signals the other segment too, in `slot`.
    Signalled { slot: usize },
}

/// What LDP is to signal for one pseudowire, or for one segment of a stitched pseudowire. A segment that is
/// stitched to another LDP segment relays the parameters of that segment's peer in place of those here.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PwSettings {
    /// The router id of the PE at the other end.
    pub peer: Ipv4Addr,
    pub(crate) pw_id: u32,
    /// The pseudowire type, as a 15-bit code of RFC 4446 §3.2.
    pub pw_type: u16,
    pub control_word: ControlWord,
    /// The MTU to signal, which the peer's must equal. ATM cell relay has none.
    pub mtu: Option<u16>,
    /// The length of a Frame Relay address in octets. Only the DLCI types have it.
    pub fr_header_length: Option<u16>,
    /// The most ATM cells that we accept in one packet.
    pub max_cells: Option<u16>,
    /// Whether we reassemble fragments, and send them to a peer that does too.
    pub(crate) fragmentation: bool,
    /// Whether packets are numbered. If so, a change of settings gets both directions a new label.
    pub sequencing: bool,
    pub(crate) vccv: Option<Vccv>,
    /// Whether we offer to send and to receive flow labels.
    pub(crate) flow_label: bool,
    /// The interface description, which is truncated to 80 octets when it is sent.
    pub(crate) description: Option<String>,
    /// This is `None` for a pseudowire that ends at a circuit of this PE.
    pub(crate) stitch: Option<Stitch>,
}

impl PwSettings {
    /// Returns the settings of a pseudowire that prefers the control word and has no parameters.
    pub(crate) fn new(peer: Ipv4Addr, pw_id: u32, pw_type: u16) -> Self {
        Self {
            peer,
            pw_id,
            pw_type,
            control_word: ControlWord::Preferred,
            mtu: None,
            fr_header_length: None,
            max_cells: None,
            fragmentation: false,
            sequencing: false,
            vccv: None,
            flow_label: false,
            description: None,
            stitch: None,
        }
    }

    /// Returns the slot of the other segment, if this one is stitched to another LDP segment.
    pub(crate) fn other_slot(&self) -> Option<usize> {
        if let Some(Stitch::Signalled { slot }) = self.stitch { Some(slot) } else { None }
    }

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
