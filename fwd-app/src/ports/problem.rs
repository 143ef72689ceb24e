//! What can be wrong with a port's Linux interfaces that the PE can neither follow nor restore.
//!
//! A port's present problems are in its `PortDevice`, from where `show ports` and the metrics read them.

/// A kind of problem. The manual's page on attachments lists them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Removed,
    Disabled,
    Renamed,
    Mac,
    Mtu,
    ArpOff,
    Enslaved,
    Offload,
    Queues,
    XdpProgram,
    XdpDetached,
    HostInterface,
}

impl Kind {
    /// Returns the name by which `show ports` and the metrics know the problem.
    pub(crate) fn code(self) -> &'static str {
        match self {
            Self::Removed => "removed",
            Self::Disabled => "disabled",
            Self::Renamed => "renamed",
            Self::Mac => "mac",
            Self::Mtu => "mtu",
            Self::ArpOff => "arp_off",
            Self::Enslaved => "enslaved",
            Self::Offload => "offload",
            Self::Queues => "queues",
            Self::XdpProgram => "xdp_program",
            Self::XdpDetached => "xdp_detached",
            Self::HostInterface => "host_interface",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Problem {
    pub(crate) kind: Kind,
    /// What has happened and what to do about it, for the operator.
    pub(crate) text: String,
}

/// A port's problems, with at most one of each kind.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Problems(pub(crate) Vec<Problem>);

impl Problems {
    pub(super) fn add(&mut self, kind: Kind, text: impl ToString) {
        if !self.has(kind) {
            self.0.push(Problem { kind, text: text.to_string() });
        }
    }

    pub(super) fn has(&self, kind: Kind) -> bool {
        self.0.iter().any(|problem| problem.kind == kind)
    }

    /// Returns whether the port loses every frame although its interface may have a carrier.
    pub(super) fn stop_all_frames(&self) -> bool {
        self.has(Kind::XdpDetached)
    }
}
