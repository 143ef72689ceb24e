//! The LMI settings of a Frame Relay port. The timers and counters have their names from ITU-T Q.933 Annex A.

use std::time::Duration;

use super::address::AddressLength;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Lmi {
    /// With `None`, the port takes on the type that its neighbour speaks.
    pub kind: Option<LmiType>,
    pub role: LmiRole,
    /// The time between the enquiries that this port sends.
    pub t391: Duration,
    /// The longest time that this port waits for its neighbour's next enquiry.
    pub t392: Duration,
    /// One enquiry in every `n391` asks for a full status.
    pub n391: u8,
    /// The link fails after this many errors among the last `n393` events.
    pub n392: u8,
    pub n393: u8,
    /// Whether the PVCs are down until the neighbour has spoken.
    pub required: bool,
}

impl Default for Lmi {
    fn default() -> Self {
        let (t391, t392) = (Duration::from_secs(10), Duration::from_secs(15));
        Self { kind: None, role: LmiRole::Dce, t391, t392, n391: 6, n392: 3, n393: 4, required: false }
    }
}

impl Lmi {
    /// Returns the types that the port may speak, in the order in which it tries them.
    pub(crate) fn types(&self, address: AddressLength) -> impl Iterator<Item = LmiType> + use<> {
        let configured = self.kind;
        [LmiType::Ansi, LmiType::Q933a, LmiType::Cisco]
            .into_iter()
            .filter(move |&kind| configured.is_none_or(|only| only == kind))
            .filter(move |&kind| kind != LmiType::Cisco || address == AddressLength::Two)
    }

    /// Returns the length of the longest LMI frame that a port may send, given the MTUs of its circuits.
    pub(crate) fn frame_limit(mtus: impl Iterator<Item = u16>) -> usize {
        mtus.fold(1600, u16::max).into()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LmiType {
    Ansi,
    Q933a,
    Cisco,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LmiRole {
    /// The port is the network side, which answers enquiries.
    Dce,
    /// The port is the user side, which sends enquiries.
    Dte,
    /// The port both sends and answers enquiries, as between two networks.
    Nni,
}
