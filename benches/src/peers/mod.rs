//! The other forwarders.

pub(crate) mod ovs;
pub(crate) mod testpmd;
pub(crate) mod vpp;
