//! The reasons for which a frame can be dropped.
//!
//! Parsers and forwarding stages return a [`DropReason`] as their error, and the data plane counts the frame
//! under it. To add a reason, add a row to the list at the end of this file and one to the table in
//! `docs/metrics.md`. A row's doc comment must be a single line, because it is also the text that operators
//! see.

macro_rules! drop_reasons {
    ($(#[doc = $doc:literal] $variant:ident = $name:literal,)*) => {
        /// The reason why a frame was dropped. Each dropped frame is counted under exactly one.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum DropReason {
            $(#[doc = $doc] $variant,)*
        }

        impl DropReason {
            /// Every reason, in the order of its discriminant.
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            /// Returns the value of the `reason` label in metrics.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }

            /// Returns one sentence that explains the reason to an operator.
            pub const fn meaning(self) -> &'static str {
                match self {
                    $(Self::$variant => $doc.trim_ascii(),)*
                }
            }
        }
    };
}

drop_reasons! {
    /// The frame is too short, inconsistent or an IP fragment, or has a bad IP, UDP or GRE checksum.
    Malformed = "malformed",
    /// The frame is addressed to another host, comes from an unknown sender, or has a wrong cookie.
    NotForUs = "not_for_us",
    /// No pseudowire or connection has this DLCI, VLAN or VC.
    UnknownCircuit = "unknown_circuit",
    /// No pseudowire or segment of a connection has this label stack or session.
    UnknownLabel = "unknown_label",
    /// The control word starts with a nibble that is neither data nor control.
    BadControlWord = "bad_control_word",
    /// A length field contradicts the packet.
    BadLength = "bad_length",
    /// The packet's sequence number is behind the receive window.
    OutOfOrder = "out_of_order",
    /// The frame is longer than the pseudowire, the connection, the tunnel or the port allows.
    Mtu = "mtu",
    /// The frame exceeds the traffic contract.
    Policed = "policed",
    /// The frame could not be reassembled from its fragments or cells.
    Reassembly = "reassembly",
    /// The FCS, HEC or AAL5 CRC is wrong.
    BadFcs = "bad_fcs",
    /// The pseudowire or connection is down or halted.
    PwDown = "pw_down",
    /// The MAC address to send to is not known.
    NoNextHop = "no_next_hop",
    /// A device or a queue was full, or the buffer pool was empty.
    QueueFull = "queue_full",
    /// The port exceeded its rate limit for traffic to the control plane or Linux.
    RateLimited = "rate_limited",
    /// The TTL of a stitched pseudowire's label ran out at this PE.
    TtlExpired = "ttl_expired",
    /// A control message came in place of a frame, or the reverse, because the two PEs' formats differ.
    FormatMismatch = "format_mismatch",
}
