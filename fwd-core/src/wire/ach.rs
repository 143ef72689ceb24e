//! The associated channel header, which starts a control message that travels inside a pseudowire.
//!
//! The channel carries BFD, LSP ping and status messages along the same path as the customer's frames. Over
//! MPLS, the header takes the place of the control word (RFC 4385 §5):
//!
//! ```text
//!  0               8               16              24           31
//! +-------+-------+---------------+-------------------------------+
//! |0 0 0 1|version|    reserved   |          channel type         |
//! +-------+-------+---------------+-------------------------------+
//! ```
//!
//! Over L2TPv3, it takes the place of the sublayer, whose first bit (V) is then set (RFC 5085 §6.1):
//!
//! ```text
//!  0               8               16              24           31
//! +-+-----+-------+---------------+-------------------------------+
//! |1|0 0 0|version|    reserved   |          channel type         |
//! +-+-----+-------+---------------+-------------------------------+
//! ```
//!
//! The version is 0, and the channel type says what follows. [`message`] adds the header, and [`parse`]
//! removes it.

/// The channel type of a BFD packet without IP and UDP headers (RFC 5885).
pub(crate) const BFD: u16 = 0x0007;
/// The channel type of an IPv4 packet, which is how LSP ping travels.
pub(crate) const IPV4: u16 = 0x0021;
/// The channel type of a pseudowire status message (RFC 6478).
pub(crate) const PW_STATUS: u16 = 0x0027;

pub(crate) const FIRST_NIBBLE: u8 = 0xf0;
pub(crate) const VERSION_MASK: u8 = 0x0f;

/// The form of the header. Each value is the first octet that is sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Marker {
    /// Over MPLS, the first nibble is 1.
    Mpls = 0x10,
    /// Over L2TPv3, the first bit is 1.
    L2tp = 0x80,
}

/// Returns `body` behind a header for the channel type `channel`.
pub(crate) fn message(marker: Marker, channel: u16, body: &[u8]) -> Vec<u8> {
    [&[marker as u8, 0][..], &channel.to_be_bytes(), body].concat()
}

/// Splits a message into its channel type and its body, which may end in padding.
pub(crate) fn parse(marker: Marker, message: &[u8]) -> Result<(u16, &[u8]), &'static str> {
    let &[first, _, high, low, ref body @ ..] = message else {
        return Err("channel header cut short");
    };
    // Over L2TPv3, the three bits after the V bit are ignored on receipt.
    let significant = if marker == Marker::Mpls { FIRST_NIBBLE } else { Marker::L2tp as u8 };
    if first & significant != marker as u8 {
        return Err("not a channel header");
    }
    if first & VERSION_MASK != 0 {
        return Err("unknown channel header version");
    }
    Ok((u16::from_be_bytes([high, low]), body))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_markers_follow_their_figures() {
        for (marker, bytes) in [(Marker::Mpls, [0x10, 0, 0, 7, 0xaa]), (Marker::L2tp, [0x80, 0, 0, 7, 0xaa])]
        {
            assert_eq!(message(marker, BFD, &[0xaa]), bytes);
            assert_eq!(parse(marker, &bytes), Ok((BFD, &[0xaa][..])));
        }
        assert_eq!(parse(Marker::L2tp, &[0xf0, 0xff, 0, 7]), Ok((BFD, &[][..])));
    }

    #[test]
    fn data_other_versions_and_short_headers_are_refused() {
        for bytes in
            [&[0x00, 0, 0, 7][..], &[0x45, 0, 0, 7], &[0x80, 0, 0, 7], &[0x11, 0, 0, 7], &[0x10, 0, 0]]
        {
            assert!(parse(Marker::Mpls, bytes).is_err(), "{bytes:x?}");
        }
    }
}
