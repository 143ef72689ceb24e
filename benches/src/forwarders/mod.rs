//! Starts and configures the forwarders that pwfwd is compared with.

pub(crate) mod ovs;
pub(crate) mod testpmd;
pub(crate) mod vpp;
