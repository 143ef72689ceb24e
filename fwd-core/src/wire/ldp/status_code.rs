//! LDP's status codes (RFC 5036 §3.9, RFC 8077 §8.2), with their names for logs.
//!
//! A Status TLV carries one to the peer. They are also the error type of every LDP parser, so that a session
//! can report a bad message with the code that its parser returned.

use std::fmt;

/// The 30-bit status data of a Status TLV, without the E and F bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct StatusCode(pub(crate) u32);

/// Defines the codes. Each row has the value, whether it is fatal, its text, and a constant's name if one is
/// needed.
macro_rules! status_codes {
    ($($code:literal $fatal:literal $words:literal $($name:ident)?;)*) => {
        impl StatusCode {
            $($(pub(crate) const $name: Self = Self($code);)?)*

            /// Returns whether the RFC sends this code with the E bit set, which ends the session.
            pub(crate) fn is_fatal(self) -> bool {
                match self.0 {
                    $($code => $fatal,)*
                    _ => false,
                }
            }
        }

        impl fmt::Display for StatusCode {
            fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
                match self.0 {
                    $($code => f.write_str($words),)*
                    other => write!(f, "status {other:#x}"),
                }
            }
        }
    };
}

status_codes! {
    0x01 true "bad LDP identifier" BAD_LDP_IDENTIFIER;
    0x02 true "bad protocol version" BAD_PROTOCOL_VERSION;
    0x03 true "bad PDU length" BAD_PDU_LENGTH;
    0x04 false "unknown message type" UNKNOWN_MESSAGE_TYPE;
    0x05 true "bad message length" BAD_MESSAGE_LENGTH;
    0x06 false "unknown TLV" UNKNOWN_TLV;
    0x07 true "bad TLV length" BAD_TLV_LENGTH;
    0x08 true "malformed TLV value" MALFORMED_TLV_VALUE;
    0x09 true "hold timer expired" HOLD_TIMER_EXPIRED;
    0x0a true "shutdown" SHUTDOWN;
    0x0b false "loop detected";
    0x0c false "unknown FEC" UNKNOWN_FEC;
    0x0d false "no route" NO_ROUTE;
    0x0e false "no label resources";
    0x0f false "label resources available";
    0x10 true "session rejected: no hello" NO_HELLO;
    0x11 true "session rejected: advertisement mode";
    0x12 true "session rejected: maximum PDU length";
    0x13 true "session rejected: label range";
    0x14 true "keepalive timer expired" KEEPALIVE_EXPIRED;
    0x15 false "label request aborted";
    0x16 false "missing message parameters" MISSING_PARAMETERS;
    0x17 false "unsupported address family" UNSUPPORTED_ADDRESS_FAMILY;
    0x18 true "session rejected: bad keepalive time" BAD_KEEPALIVE_TIME;
    0x19 true "internal error";
    0x24 false "illegal C-bit" ILLEGAL_C_BIT;
    0x25 false "wrong C-bit" WRONG_C_BIT;
    0x28 false "PW status" PW_STATUS;
    0x2a false "generic misconfiguration error";
    0x2b false "label withdraw PW status method not supported";
    0x3a false "PW loop detected" PW_LOOP_DETECTED;
}
