//! The LMI settings of a Frame Relay port.

use std::time::Duration;

use crate::wire::q922::AddressLength;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Lmi {
    /// `None` senses the type.
    pub kind: Option<LmiType>,
    pub role: LmiRole,
    /// The time between our enquiries.
    pub t391: Duration,
    /// The longest wait for an enquiry.
    pub t392: Duration,
    /// Every this many enquiries, one asks for a full status.
    pub n391: u8,
    /// This many errors among the last `n393` events fail the link.
    pub n392: u8,
    pub n393: u8,
}

impl Default for Lmi {
    fn default() -> Self {
        let (t391, t392) = (Duration::from_secs(10), Duration::from_secs(15));
        Self { kind: None, role: LmiRole::Dce, t391, t392, n391: 6, n392: 3, n393: 4 }
    }
}

impl Lmi {
    /// The types that may be spoken, in the order in which they are tried.
    pub(crate) fn types(&self, address: AddressLength) -> impl Iterator<Item = LmiType> + use<> {
        let configured = self.kind;
        [LmiType::Ansi, LmiType::Q933a, LmiType::Cisco]
            .into_iter()
            .filter(move |&kind| configured.is_none_or(|only| only == kind))
            .filter(move |&kind| kind != LmiType::Cisco || address == AddressLength::Two)
    }

    /// The longest LMI frame on a port whose pseudowires have these MTUs.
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
    /// The network side, which answers enquiries.
    Dce,
    /// The user side, which sends them.
    Dte,
    /// Both.
    Nni,
}
