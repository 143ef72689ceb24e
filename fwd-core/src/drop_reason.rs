//! Every way a frame can be lost.

macro_rules! drop_reasons {
    ($(#[doc = $doc:literal] $variant:ident = $name:literal,)*) => {
        /// Why a frame was dropped. Each lost frame is counted under exactly one.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum DropReason {
            $(#[doc = $doc] $variant,)*
        }

        impl DropReason {
            /// Every reason, in the order of its discriminant.
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            /// The `reason` label in metrics.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }

            /// One sentence for an operator.
            pub const fn meaning(self) -> &'static str {
                match self {
                    $(Self::$variant => $doc.trim_ascii(),)*
                }
            }
        }
    };
}

drop_reasons! {
    /// Too short, inconsistent, an IP fragment, or a bad IP or UDP checksum.
    Malformed = "malformed",
    /// Addressed to someone else, from a stranger, or with a wrong cookie.
    NotForUs = "not_for_us",
    /// No pseudowire has this DLCI, VLAN or VC.
    UnknownCircuit = "unknown_circuit",
    /// No pseudowire has this label stack or session.
    UnknownLabel = "unknown_label",
    /// The control word starts with a nibble that is neither data nor control.
    BadControlWord = "bad_control_word",
    /// A length field contradicts the packet.
    BadLength = "bad_length",
    /// Behind the sequence window.
    OutOfOrder = "out_of_order",
    /// Longer than the pseudowire, the tunnel or the port allows.
    Mtu = "mtu",
    /// Beyond the traffic contract.
    Policed = "policed",
    /// Part of a frame that could not be put together.
    Reassembly = "reassembly",
    /// A wrong FCS, HEC or AAL5 CRC.
    BadFcs = "bad_fcs",
    /// The pseudowire is down or halted.
    PwDown = "pw_down",
    /// The MAC address to send to is not known.
    NoNextHop = "no_next_hop",
    /// A device, a queue or the buffer pool had no room.
    QueueFull = "queue_full",
    /// More traffic for the control plane or Linux than one port may send.
    RateLimited = "rate_limited",
}
