//! LDP's type-length-value encoding (RFC 5036 §3.3), and the cursor with which every LDP parser reads.
//!
//! ```text
//!  0               8               16              24           31
//! +-+-+---------------------------+-------------------------------+
//! |U|F|            type           |      length of the value      |
//! +-+-+---------------------------+-------------------------------+
//! :                             value                             :
//! +---------------------------------------------------------------+
//! ```
//!
//! U tells a receiver that does not know the type to skip the TLV silently. F tells it to keep such a TLV
//! when it forwards the message. A message's parser gets its TLVs as [`Tlvs`], and asks for each by type.
//! [`write()`] appends one.

use std::net::Ipv4Addr;

use super::StatusCode;

/// The U bit, in the type field of a message or a TLV.
pub(super) const U_BIT: u16 = 0x8000;
/// Selects a TLV's type without its U and F bits. F is ignored, because the PE does not forward unknown TLVs.
const TYPE_MASK: u16 = 0x3fff;

pub(super) const FEC: u16 = 0x0100;
pub(super) const ADDRESS_LIST: u16 = 0x0101;
pub(super) const GENERIC_LABEL: u16 = 0x0200;
pub(super) const STATUS: u16 = 0x0300;
pub(super) const HELLO_PARAMETERS: u16 = 0x0400;
pub(super) const TRANSPORT_ADDRESS: u16 = 0x0401;
pub(super) const CONFIGURATION_SEQUENCE: u16 = 0x0402;
pub(super) const SESSION_PARAMETERS: u16 = 0x0500;
pub(super) const REQUEST_ID: u16 = 0x0600;
pub(super) const PW_STATUS: u16 = 0x096a;
pub(super) const SP_PE: u16 = 0x096d;

// The PE does not use these types. They bound the ranges of defined types in `is_known`.
const HOP_COUNT: u16 = 0x0103;
const PATH_VECTOR: u16 = 0x0104;
const FRAME_RELAY_LABEL: u16 = 0x0202;
const RETURNED_MESSAGE: u16 = 0x0303;
const IPV6_TRANSPORT_ADDRESS: u16 = 0x0403;
const FRAME_RELAY_SESSION_PARAMETERS: u16 = 0x0502;
const PW_GROUP_ID: u16 = 0x096c;

/// Returns whether RFC 5036 §3.8, RFC 8077 §8.1 or RFC 6073 §7.4 defines the TLV type. A defined type that
/// the PE does not use is skipped without an error.
fn is_known(kind: u16) -> bool {
    matches!(
            kind,
            FEC | ADDRESS_LIST
                | HOP_COUNT..=PATH_VECTOR
                | GENERIC_LABEL..=FRAME_RELAY_LABEL
                | STATUS..=RETURNED_MESSAGE
                | HELLO_PARAMETERS..=IPV6_TRANSPORT_ADDRESS
                | SESSION_PARAMETERS..=FRAME_RELAY_SESSION_PARAMETERS
                | REQUEST_ID
                | PW_STATUS..=PW_GROUP_ID
    | SP_PE
        )
}

/// A cursor over received octets. Reading past its end fails with `MALFORMED_TLV_VALUE`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    pub(super) fn new(bytes: &'a [u8]) -> Self {
        Self(bytes)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn rest(self) -> &'a [u8] {
        self.0
    }

    /// Consumes `length` octets, and returns a reader over them.
    pub(super) fn take(&mut self, length: usize) -> Result<Self, StatusCode> {
        self.0.split_off(..length).map(Self).ok_or(StatusCode::MALFORMED_TLV_VALUE)
    }

    pub(super) fn array<const N: usize>(&mut self) -> Result<[u8; N], StatusCode> {
        let (head, rest) = self.0.split_first_chunk().ok_or(StatusCode::MALFORMED_TLV_VALUE)?;
        self.0 = rest;
        Ok(*head)
    }

    pub(super) fn u8(&mut self) -> Result<u8, StatusCode> {
        self.array().map(u8::from_be_bytes)
    }

    pub(super) fn u16(&mut self) -> Result<u16, StatusCode> {
        self.array().map(u16::from_be_bytes)
    }

    pub(super) fn u32(&mut self) -> Result<u32, StatusCode> {
        self.array().map(u32::from_be_bytes)
    }

    pub(super) fn address(&mut self) -> Result<Ipv4Addr, StatusCode> {
        self.u32().map(Ipv4Addr::from)
    }

    /// Consumes a 16-bit type, a 16-bit length and that many octets, which is the form of both messages and
    /// TLVs. Returns the type and a reader over the octets.
    pub(super) fn item(&mut self) -> Result<(u16, Self), StatusCode> {
        let kind = self.u16()?;
        let length = self.u16()?;
        Ok((kind, self.take(length.into())?))
    }

    /// Parses the remaining octets with `read`, and fails if it leaves any unread.
    pub(super) fn read_all<T>(
        mut self,
        read: impl FnOnce(&mut Self) -> Result<T, StatusCode>,
    ) -> Result<T, StatusCode> {
        let value = read(&mut self)?;
        if self.is_empty() { Ok(value) } else { Err(StatusCode::MALFORMED_TLV_VALUE) }
    }
}

/// The TLVs of one message, after [`Self::check`] has accepted them.
pub(super) struct Tlvs<'a>(Reader<'a>);

impl<'a> Tlvs<'a> {
    /// Checks that every TLV fits in `body`, and that every TLV of an unknown type has its U bit set.
    pub(super) fn check(body: Reader<'a>) -> Result<Self, StatusCode> {
        let mut rest = body;
        let mut unknown = false;
        while !rest.is_empty() {
            let (kind, _) = rest.item().map_err(|_| StatusCode::BAD_TLV_LENGTH)?;
            unknown |= kind & U_BIT == 0 && !is_known(kind & TYPE_MASK);
        }
        if unknown { Err(StatusCode::UNKNOWN_TLV) } else { Ok(Self(body)) }
    }

    /// Parses the value of the first TLV of type `wanted` with `read`, which must consume all of it. Returns
    /// `None` if there is no such TLV.
    pub(super) fn optional<T>(
        &self,
        wanted: u16,
        read: impl FnOnce(&mut Reader<'a>) -> Result<T, StatusCode>,
    ) -> Result<Option<T>, StatusCode> {
        self.all(wanted).next().map(|value| value.read_all(read)).transpose()
    }

    /// Returns the value of every TLV of type `wanted`, in order.
    pub(super) fn all(&self, wanted: u16) -> impl Iterator<Item = Reader<'a>> {
        let mut rest = self.0;
        std::iter::from_fn(move || rest.item().ok())
            .filter_map(move |(kind, value)| (kind & TYPE_MASK == wanted).then_some(value))
    }

    /// Works like [`Self::optional`], but fails with `MISSING_PARAMETERS` if there is no such TLV.
    pub(super) fn required<T>(
        &self,
        wanted: u16,
        read: impl FnOnce(&mut Reader<'a>) -> Result<T, StatusCode>,
    ) -> Result<T, StatusCode> {
        self.optional(wanted, read)?.ok_or(StatusCode::MISSING_PARAMETERS)
    }
}

/// Appends a TLV or a message of type `kind`. The closure appends the value, and the length is filled in
/// afterwards.
pub(super) fn write(out: &mut Vec<u8>, kind: u16, value: impl FnOnce(&mut Vec<u8>)) {
    out.extend(kind.to_be_bytes());
    out.extend([0, 0]);
    let start = out.len();
    value(out);
    let length = (out.len() - start) as u16;
    out[start - 2..start].copy_from_slice(&length.to_be_bytes());
}

/// Appends a TLV whose value is the 32-bit `word`. Appends nothing if `word` is `None`.
pub(super) fn write_word(out: &mut Vec<u8>, kind: u16, word: Option<u32>) {
    if let Some(word) = word {
        write(out, kind, |out| out.extend(word.to_be_bytes()));
    }
}
