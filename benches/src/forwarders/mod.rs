//! Starts and configures the forwarders that pwfwd is compared with.

pub(crate) mod ovs;
mod ports;
pub(crate) mod testpmd;
pub(crate) mod vpp;

pub(crate) use self::ports::Ports;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Forwarder {
    Pwfwd,
    Testpmd { mode: &'static str, burst: u16 },
    OpenVswitch,
    Vpp,
}

impl Forwarder {
    /// The usual reference: testpmd rewrites each frame's MAC addresses and forwards it.
    pub(crate) const TESTPMD_MAC: Self = Self::Testpmd { mode: "mac", burst: 256 };
}
