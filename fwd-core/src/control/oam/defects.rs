//! What each fault of an endpoint does to its cross-connect (RFC 6310, and RFC 6073 §10 for stitching).
//!
//! [`Reason::effect`] is the table, with a row for each fault. [`OperStatus::of`] adds up the rows of all the
//! faults that the two ends have. No other code decides whether a cross-connect is up.

use std::fmt;
use std::sync::Arc;

use crate::model::Side;
use crate::wire::pw_status::PwStatus;

/// A fault of one endpoint. It displays as a sentence for the operator.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reason {
    PortDown,
    LmiDown,
    PvcInactive,
    PvcMissing,
    TunnelDown,
    NoNextHop,
    NoRoute,
    NoTunnelLabel,
    /// The text is LDP's explanation.
    NotSignalled(Arc<str>),
    CongestionHalt,
    SequenceFault,
    BfdTimeout,
    BfdFarDown,
    BfdWaiting,
    FarCircuitDown,
    FarNotForwarding,
    FarTransmitFault,
    FarReceiveFault,
    FarStandby,
    Reloading,
    LmiWaiting,
    Flapping,
    LabelInUse,
    FarEndUnverified,
    WrongFarEnd,
}

impl Reason {
    /// Returns the short name that metrics and JSON use. It never changes.
    pub fn code(&self) -> &'static str {
        self.describe().0
    }

    fn describe(&self) -> (&'static str, &'static str) {
        match self {
            Self::PortDown => ("port_down", "the customer port's link is down"),
            Self::LmiDown => ("lmi_down", "LMI with the customer has failed"),
            Self::PvcInactive => ("pvc_inactive", "the attached network reports the PVC inactive"),
            Self::PvcMissing => ("pvc_missing", "the attached network does not list the DLCI"),
            Self::TunnelDown => ("tunnel_down", "the link of the tunnel's port is down"),
            Self::NoNextHop => ("no_next_hop", "the tunnel's next hop is not resolved"),
            Self::NoRoute => ("no_route", "Linux has no route to the tunnel's peer through a core port"),
            Self::NoTunnelLabel => {
                ("no_tunnel_label", "the next hop has given no label for the tunnel's peer")
            }
            Self::NotSignalled(_) => ("not_signalled", "not signalled"),
            Self::CongestionHalt => ("congestion_halt", "halted because the core loses too many packets"),
            Self::SequenceFault => ("sequence_fault", "a sequence number arrived though sequencing is off"),
            Self::BfdTimeout => ("bfd_timeout", "BFD packets from the far PE have stopped"),
            Self::BfdFarDown => ("bfd_far_down", "the far PE says that BFD is down"),
            Self::BfdWaiting => ("bfd_waiting", "BFD has not come up yet"),
            Self::FarCircuitDown => ("far_circuit_down", "the far PE reports an attachment circuit fault"),
            Self::FarNotForwarding => ("far_not_forwarding", "the far PE reports that it is not forwarding"),
            Self::FarTransmitFault => {
                ("far_transmit_fault", "the far PE reports that it cannot send to the core")
            }
            Self::FarReceiveFault => {
                ("far_receive_fault", "the far PE reports a fault in receiving from the core")
            }
            Self::FarStandby => ("far_standby", "the far PE holds the pseudowire in standby"),
            Self::Reloading => ("reloading", "a reload is starting or stopping it"),
            Self::LmiWaiting => ("lmi_waiting", "LMI is required, and the customer has not spoken yet"),
            Self::Flapping => ("flapping", "the circuit fails so often that it is held down"),
            Self::LabelInUse => ("label_in_use", "an LDP peer may still send with its incoming label"),
            Self::FarEndUnverified => {
                ("far_end_unverified", "it has another circuit's label, and BFD has not come up since")
            }
            Self::WrongFarEnd => {
                ("wrong_far_end", "BFD comes from the far end of the circuit that had its label before")
            }
        }
    }

    /// Returns the faults in a status word from the far PE, the gravest first. Unknown bits are not faults.
    pub(super) fn reported_in(status: PwStatus) -> impl Iterator<Item = Self> {
        let meanings = [
            (PwStatus::CIRCUIT_RECEIVE | PwStatus::CIRCUIT_TRANSMIT, Self::FarCircuitDown),
            (PwStatus::NOT_FORWARDING, Self::FarNotForwarding),
            (PwStatus::PSN_TRANSMIT, Self::FarTransmitFault),
            (PwStatus::PSN_RECEIVE, Self::FarReceiveFault),
            (PwStatus::STANDBY, Self::FarStandby),
        ];
        meanings.into_iter().filter_map(move |(bits, reason)| status.intersects(bits).then_some(reason))
    }

    /// Returns what this fault does to the end that has it, and to the other end.
    ///
    /// A fault that was learnt from the far PE is not sent back to it, and one that was learnt from a
    /// customer is not told to that customer. Such an echo would make the two sides hold each other down for
    /// ever.
    fn effect(&self) -> Effect {
        const NONE: PwStatus = PwStatus::FORWARDING;
        const RECEIVE: PwStatus = PwStatus::PSN_RECEIVE;
        const TRANSMIT: PwStatus = PwStatus::PSN_TRANSMIT;
        let row = |own_status, opposite_status, still_used, opposite_defect| Effect {
            own_status,
            opposite_status,
            still_used,
            opposite_defect,
        };
        match self {
            // The circuit keeps receiving, because a frame may arrive before the link is known to be back.
            Self::PortDown => {
                let status = PwStatus::CIRCUIT_RECEIVE | PwStatus::CIRCUIT_TRANSMIT;
                row(NONE, status, Use::Receive, Defect::Receive)
            }
            Self::LmiDown | Self::LmiWaiting | Self::PvcInactive | Self::PvcMissing => {
                row(NONE, PwStatus::CIRCUIT_RECEIVE, Use::Neither, Defect::Receive)
            }
            Self::Flapping => row(
                NONE,
                PwStatus::CIRCUIT_RECEIVE | PwStatus::CIRCUIT_TRANSMIT,
                Use::Neither,
                Defect::Receive,
            ),
            Self::LabelInUse => {
                row(PwStatus::NOT_FORWARDING, PwStatus::NOT_FORWARDING, Use::Neither, Defect::Receive)
            }
            Self::FarEndUnverified | Self::WrongFarEnd => row(NONE, NONE, Use::Neither, Defect::Receive),
            // The pseudowire keeps receiving, because packets may still arrive on another core port.
            Self::TunnelDown => row(RECEIVE | TRANSMIT, RECEIVE | TRANSMIT, Use::Receive, Defect::Receive),
            // Transmission stays open so that the data plane drops the frames as `no_next_hop`, which tells
            // the operator more than `pw_down` would.
            Self::NoNextHop | Self::NoRoute | Self::NoTunnelLabel => {
                row(TRANSMIT, RECEIVE, Use::Both, Defect::Receive)
            }
            Self::NotSignalled(_) | Self::Reloading => row(NONE, NONE, Use::Neither, Defect::Receive),
            Self::CongestionHalt | Self::SequenceFault => {
                row(RECEIVE, TRANSMIT, Use::Neither, Defect::Receive)
            }
            Self::BfdTimeout => row(RECEIVE, TRANSMIT, Use::Receive, Defect::Receive),
            Self::BfdWaiting => row(NONE, NONE, Use::Both, Defect::Receive),
            Self::BfdFarDown | Self::FarReceiveFault => row(NONE, NONE, Use::Receive, Defect::Transmit),
            Self::FarCircuitDown | Self::FarNotForwarding | Self::FarTransmitFault | Self::FarStandby => {
                row(NONE, NONE, Use::Receive, Defect::Receive)
            }
        }
    }
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.describe().1)?;
        match self {
            Self::NotSignalled(why) => write!(f, ": {why}"),
            _ => Ok(()),
        }
    }
}

/// A fault, and the end of a cross-connect that has it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Fault {
    pub side: Side,
    pub reason: Reason,
}

/// One row of the table of faults.
struct Effect {
    /// The status bits to send on the faulty end, if that is a pseudowire.
    own_status: PwStatus,
    /// The status bits to send on the other end, if that is a pseudowire.
    opposite_status: PwStatus,
    /// What the faulty end is still used for.
    still_used: Use,
    /// What the other end's customer is told, if that end is a circuit.
    opposite_defect: Defect,
}

/// Whether customers' frames are received from an endpoint, and transmitted on it. Control messages always
/// are.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Use {
    Both,
    Receive,
    Neither,
}

/// The defect state (RFC 6310 §6.2) that a customer is told of through LMI or ATM OAM. Where there are
/// several, the greatest counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Defect {
    None,
    /// The customer's frames do not reach the far end. An ATM circuit gets RDI cells.
    Transmit,
    /// The far end's frames do not reach the customer. An ATM circuit gets AIS cells.
    Receive,
}

/// What follows for one end of a cross-connect from the faults of both ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct EndStatus {
    /// Whether the frames that this end receives are forwarded to the other end.
    pub(super) forwards: bool,
    /// The status word to send, if this end is a pseudowire.
    pub(super) local_status: PwStatus,
    /// What to tell the customer, if this end is a circuit.
    pub(super) defect: Defect,
}

impl EndStatus {
    /// Returns LMI's Active bit.
    pub(super) fn is_active(self) -> bool {
        self.defect == Defect::None
    }
}

/// The operational status of a cross-connect.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct OperStatus {
    /// The fault that is shown as the reason for being down. With `None`, the cross-connect is up.
    pub(super) fault: Option<Fault>,
    ends: [EndStatus; 2],
}

impl OperStatus {
    pub(super) const UP: Self = Self {
        fault: None,
        ends: [EndStatus { forwards: true, local_status: PwStatus::FORWARDING, defect: Defect::None }; 2],
    };

    /// Adds up the effects of `faults`. The first of them becomes the one that is shown.
    pub(super) fn of(faults: impl Iterator<Item = Fault>, is_stitched: bool) -> Self {
        let mut status = Self::UP;
        for fault in faults {
            let effect = fault.reason.effect();
            // A switching PE forwards for as long as it has labels. The two terminating PEs stop their
            // customers' frames themselves, and their BFD and ping must get through to find the fault gone.
            let lacks_labels = matches!(fault.reason, Reason::NotSignalled(_) | Reason::LabelInUse);
            let still_used = if is_stitched && !lacks_labels { Use::Both } else { effect.still_used };

            let own = &mut status.ends[fault.side as usize];
            own.forwards &= still_used != Use::Neither;
            own.local_status = own.local_status | effect.own_status;

            let opposite = &mut status.ends[fault.side.opposite() as usize];
            opposite.forwards &= still_used == Use::Both;
            opposite.local_status = opposite.local_status | effect.opposite_status;
            opposite.defect = opposite.defect.max(effect.opposite_defect);
            status.fault.get_or_insert(fault);
        }
        status
    }

    /// Adds `bits` to the status word that is sent on `side`. Stitching relays the other segment's word so.
    pub(super) fn add_status(&mut self, side: Side, bits: PwStatus) {
        let end = &mut self.ends[side as usize];
        end.local_status = end.local_status | bits;
    }

    pub(super) fn end(&self, side: Side) -> EndStatus {
        self.ends[side as usize]
    }

    /// Returns whether the direction from `a` forwards, and whether the direction from `b` does.
    pub(super) fn forwards(&self) -> [bool; 2] {
        self.ends.map(|end| end.forwards)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_troubleshooting_page_explains_every_reason() {
        // The codes are read from the source of `describe`, which the compiler keeps complete.
        let source = include_str!("defects.rs").split("#[cfg(test)]").next().unwrap();
        let table = source.split("fn describe").nth(1).unwrap().split("fn reported_in").next().unwrap();
        let codes: Vec<_> = table.split('"').skip(1).step_by(4).collect();
        assert_eq!(codes.len(), table.matches("Self::").count());
        assert!(codes.contains(&Reason::FarStandby.code()));
        let page = include_str!("../../../../docs/troubleshooting.md");
        for code in codes {
            assert!(page.contains(&format!("| `{code}` |")), "{code} is not in docs/troubleshooting.md");
        }
    }

    fn status_of(faults: impl IntoIterator<Item = (Side, Reason)>, is_stitched: bool) -> OperStatus {
        OperStatus::of(faults.into_iter().map(|(side, reason)| Fault { side, reason }), is_stitched)
    }

    #[test]
    fn no_received_status_is_echoed_and_each_fault_stops_our_sending() {
        let after =
            |word| status_of(Reason::reported_in(PwStatus(word)).map(|fault| (Side::B, fault)), false);
        for word in 1..0x40 {
            let status = after(word);
            assert_eq!((status.end(Side::B).local_status, status.forwards()), (PwStatus(0), [false, true]));
            assert!(!status.end(Side::A).is_active());
        }
        assert_eq!(after(0x40), OperStatus::UP);
    }

    #[test]
    fn faults_add_up_and_receive_outranks_transmit() {
        let faults =
            [(Side::A, Reason::LmiDown), (Side::B, Reason::BfdTimeout), (Side::B, Reason::FarReceiveFault)];
        let status = status_of(faults, false);
        assert_eq!(status.fault, Some(Fault { side: Side::A, reason: Reason::LmiDown }));
        assert_eq!((status.end(Side::B).local_status, status.forwards()), (PwStatus(0x0a), [false; 2]));
        assert_eq!(status.end(Side::A).defect, Defect::Receive);
    }

    #[test]
    fn a_circuits_fault_is_told_to_the_other_circuit_and_not_to_its_own() {
        for reason in [Reason::PortDown, Reason::LmiDown, Reason::PvcInactive, Reason::PvcMissing] {
            let status = status_of([(Side::B, reason)], false);
            assert_eq!(Side::BOTH.map(|side| status.end(side).is_active()), [false, true]);
            assert!(!status.end(Side::A).forwards);
        }
    }

    /// RFC 6073 §10.1: 0x10 on the segment that cannot transmit, and 0x08 on the other.
    #[test]
    fn a_segment_that_cannot_transmit_is_a_receive_fault_on_the_other_segment() {
        let status = status_of([(Side::A, Reason::NoNextHop)], true);
        assert_eq!(Side::BOTH.map(|side| status.end(side).local_status), [PwStatus(0x10), PwStatus(0x08)]);
        assert_eq!(status_of([(Side::A, Reason::FarCircuitDown)], true).forwards(), [true; 2]);
    }
}
