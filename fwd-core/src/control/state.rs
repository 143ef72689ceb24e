//! The one place that decides a pseudowire's state, after RFC 6310.

use std::fmt;
use std::sync::Arc;

use crate::wire::pw_status::PwStatus;

/// Why a pseudowire is down. Displays in plain words.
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
    /// With the signalling protocol's explanation.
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
}

impl Reason {
    /// A short name that never changes.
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
        }
    }

    /// The faults in a status from the far PE, gravest first. Unknown bits are no fault.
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

    /// What this fault does: the status it sends, the directions it leaves open, and what the customer is told.
    ///
    /// A fault learnt from the far PE sends no status, and one learnt from the customer is not told to the
    /// customer. Either echo would hold both ends down for ever.
    fn effect(&self) -> (PwStatus, Gates, Defect) {
        use Defect::{None, Receive, Transmit};
        const SILENT: PwStatus = PwStatus::FORWARDING;
        match self {
            // A frame from the customer shows that the link is back, sooner than the link itself does.
            Self::PortDown => {
                (PwStatus::CIRCUIT_RECEIVE | PwStatus::CIRCUIT_TRANSMIT, Gates::ENCAP_ONLY, None)
            }
            Self::LmiDown | Self::PvcInactive | Self::PvcMissing => {
                (PwStatus::CIRCUIT_RECEIVE, Gates::SHUT, None)
            }
            // Packets may still come in by another core port.
            Self::TunnelDown => (PwStatus::PSN_RECEIVE | PwStatus::PSN_TRANSMIT, Gates::DECAP_ONLY, Receive),
            // The data plane drops these frames itself, under the more telling reason.
            Self::NoNextHop | Self::NoRoute | Self::NoTunnelLabel => {
                (PwStatus::PSN_TRANSMIT, Gates::OPEN, Receive)
            }
            Self::NotSignalled(_) | Self::Reloading => (SILENT, Gates::SHUT, Receive),
            Self::CongestionHalt | Self::SequenceFault => (PwStatus::PSN_RECEIVE, Gates::SHUT, Receive),
            Self::BfdTimeout => (PwStatus::PSN_RECEIVE, Gates::DECAP_ONLY, Receive),
            Self::BfdWaiting => (SILENT, Gates::OPEN, Receive),
            Self::BfdFarDown | Self::FarReceiveFault => (SILENT, Gates::DECAP_ONLY, Transmit),
            Self::FarCircuitDown | Self::FarNotForwarding | Self::FarTransmitFault | Self::FarStandby => {
                (SILENT, Gates::DECAP_ONLY, Receive)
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

/// Which directions of customer traffic may flow. Control traffic always does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Gates {
    pub encap: bool,
    pub decap: bool,
}

impl Gates {
    pub const OPEN: Self = Self { encap: true, decap: true };
    const ENCAP_ONLY: Self = Self { encap: true, decap: false };
    pub(super) const DECAP_ONLY: Self = Self { encap: false, decap: true };
    pub(super) const SHUT: Self = Self { encap: false, decap: false };
}

/// The pseudowire's own defect state (§6.2), which the customer is told of. The greater outranks the lesser.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Defect {
    None,
    Transmit,
    Receive,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Verdict {
    /// `None` is up.
    pub(super) reason: Option<Reason>,
    pub(super) status: PwStatus,
    pub(super) gates: Gates,
    pub(super) defect: Defect,
}

impl Verdict {
    pub(super) const UP: Self =
        Self { reason: None, status: PwStatus::FORWARDING, gates: Gates::OPEN, defect: Defect::None };

    /// Every fault has its effect, and the first is the reason shown.
    pub(super) fn of(faults: impl Iterator<Item = Reason>) -> Self {
        faults.fold(Self::UP, |verdict, fault| {
            let (status, gates, defect) = fault.effect();
            Self {
                reason: verdict.reason.or(Some(fault)),
                status: verdict.status | status,
                gates: Gates {
                    encap: verdict.gates.encap && gates.encap,
                    decap: verdict.gates.decap && gates.decap,
                },
                defect: verdict.defect.max(defect),
            }
        })
    }

    /// LMI's Active bit.
    pub(super) fn is_active(&self) -> bool {
        self.defect == Defect::None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_troubleshooting_page_explains_every_reason() {
        // Read from `describe`, which the compiler keeps complete.
        let source = include_str!("state.rs").split("#[cfg(test)]").next().unwrap();
        let table = source.split("fn describe").nth(1).unwrap().split("fn reported_in").next().unwrap();
        let codes: Vec<_> = table.split('"').skip(1).step_by(4).collect();
        assert_eq!(codes.len(), table.matches("Self::").count());
        assert!(codes.contains(&Reason::FarStandby.code()));
        let page = include_str!("../../../docs/troubleshooting.md");
        for code in codes {
            assert!(page.contains(&format!("| `{code}` |")), "{code} is not in docs/troubleshooting.md");
        }
    }

    #[test]
    fn no_received_status_is_echoed_and_each_fault_stops_our_sending() {
        for word in 1..0x40 {
            let verdict = Verdict::of(Reason::reported_in(PwStatus(word)));
            assert_eq!((verdict.status, verdict.gates), (PwStatus::FORWARDING, Gates::DECAP_ONLY));
            assert!(!verdict.is_active());
        }
        assert_eq!(Verdict::of(Reason::reported_in(PwStatus(0x40))), Verdict::UP);
    }

    #[test]
    fn faults_add_up_and_receive_outranks_transmit() {
        let verdict = Verdict::of([Reason::LmiDown, Reason::BfdTimeout, Reason::FarReceiveFault].into_iter());
        let (status, gates) = (PwStatus(0x0a), Gates::SHUT);
        assert_eq!(
            verdict,
            Verdict { reason: Some(Reason::LmiDown), status, gates, defect: Defect::Receive }
        );
    }
}
