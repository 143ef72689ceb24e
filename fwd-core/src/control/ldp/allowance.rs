//! How much one peer can make us hold.

pub(super) struct Allowance {
    pub(super) addresses: usize,
    /// Those of configured peers are kept beyond this.
    pub(super) host_labels: usize,
    /// Mappings kept in case their pseudowires are configured later.
    pub(super) spare_pw_mappings: usize,
    /// Octets that wait for a peer that does not read.
    pub(super) backlog: usize,
}

impl Allowance {
    pub(super) const CONFIGURED: Self =
        Self { addresses: 16_384, host_labels: 65_536, spare_pw_mappings: 16_384, backlog: 8 << 20 };

    /// For a peer known from link hellos alone. It suits a core router, and is small because one host on the
    /// link can pose as hundreds.
    pub(super) const UNCONFIGURED: Self =
        Self { addresses: 4_096, host_labels: 16_384, spare_pw_mappings: 256, backlog: 256 << 10 };
}
