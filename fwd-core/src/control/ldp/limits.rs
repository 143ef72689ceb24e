//! The limits on how much memory one peer can make the speaker use. `docs/limits.md` states them too.

/// The most octets of SP-PE TLVs that are kept of one mapping. That is enough for 63 switching PEs that send
/// what this PE sends, or for nine that add the longest description. A longer list is not relayed.
pub(super) const MAX_SWITCHING_POINT_OCTETS: usize = 1024;
/// The longest SP-PE TLV that is kept of a status notification, in octets. With one of this length, the
/// notification still fits the smallest PDU that a peer can ask for.
pub(super) const MAX_STATUS_ORIGIN_OCTETS: usize = 200;

/// The limits of one session.
pub(super) struct PeerLimits {
    /// The most interface addresses that are kept.
    pub(super) addresses: usize,
    /// The most labels of /32 prefixes that are kept. The label for a configured peer's router id is kept
    /// even beyond this limit.
    pub(super) host_labels: usize,
    /// The most mappings that are kept beyond the number of pseudowires configured towards the peer. They are
    /// kept in case their pseudowires are configured later.
    pub(super) spare_pw_mappings: usize,
    /// The most octets that may be queued for a peer that does not read them.
    pub(super) backlog: usize,
}

impl PeerLimits {
    /// The limits for a peer that `ldp.neighbors` or a pseudowire names.
    pub(super) const CONFIGURED: Self =
        Self { addresses: 16_384, host_labels: 65_536, spare_pw_mappings: 16_384, backlog: 8 << 20 };

    /// The limits for a peer that is known from link hellos alone. They suffice for a core router, and are
    /// small because one host on the link can pose as hundreds of peers.
    pub(super) const UNCONFIGURED: Self =
        Self { addresses: 4_096, host_labels: 16_384, spare_pw_mappings: 256, backlog: 256 << 10 };
}
