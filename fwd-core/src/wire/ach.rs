//! The associated channel header (RFC 4385 §5), and its twin in L2TPv3's sublayer (RFC 5085 §6.1).

pub(crate) const BFD: u16 = 0x0007;
pub(crate) const IPV4: u16 = 0x0021;
pub(crate) const PW_STATUS: u16 = 0x0027;

/// How the first octet marks a channel message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Marker {
    /// A first nibble of 1.
    Mpls = 0x10,
    /// The V bit.
    L2tp = 0x80,
}

pub(crate) fn message(marker: Marker, channel: u16, body: &[u8]) -> Vec<u8> {
    [&[marker as u8, 0][..], &channel.to_be_bytes(), body].concat()
}

/// Splits a message into its channel type and its body, which may end in padding.
pub(crate) fn parse(marker: Marker, message: &[u8]) -> Result<(u16, &[u8]), &'static str> {
    let &[first, _, high, low, ref body @ ..] = message else {
        return Err("channel header cut short");
    };
    // The three bits after the V bit are ignored.
    let significant = if marker == Marker::Mpls { 0xf0 } else { Marker::L2tp as u8 };
    if first & significant != marker as u8 {
        return Err("not a channel header");
    }
    if first & 0x0f != 0 {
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
