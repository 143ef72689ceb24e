//! Type-length-value encoding (RFC 5036 §3.3).

use std::net::Ipv4Addr;

use super::StatusCode;

/// On a message or TLV type: a receiver that does not know the type skips it in silence.
pub(super) const U_BIT: u16 = 0x8000;
/// The F bit is masked off with the U bit. It concerns messages that are passed on, and an edge passes none on.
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

/// Whether RFC 5036 §3.8 or RFC 8077 §8.1 defines the type, whether or not we have a use for it.
fn is_known(kind: u16) -> bool {
    matches!(
        kind,
        FEC | ADDRESS_LIST
            | 0x0103..=0x0104
            | GENERIC_LABEL..=0x0202
            | STATUS..=0x0303
            | HELLO_PARAMETERS..=0x0403
            | SESSION_PARAMETERS..=0x0502
            | REQUEST_ID
            | PW_STATUS..=0x096c
    )
}

/// A cursor over a value. Running off its end is a malformed value.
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

    /// A type, a length and that many octets: the shape of PDUs, messages and TLVs alike.
    pub(super) fn item(&mut self) -> Result<(u16, Self), StatusCode> {
        let kind = self.u16()?;
        let length = self.u16()?;
        Ok((kind, self.take(length.into())?))
    }

    /// Reads a value that `read` must use up.
    pub(super) fn whole<T>(
        mut self,
        read: impl FnOnce(&mut Self) -> Result<T, StatusCode>,
    ) -> Result<T, StatusCode> {
        let value = read(&mut self)?;
        if self.is_empty() { Ok(value) } else { Err(StatusCode::MALFORMED_TLV_VALUE) }
    }
}

/// The TLVs of a message, with their lengths and U bits checked.
pub(super) struct Tlvs<'a>(Reader<'a>);

impl<'a> Tlvs<'a> {
    pub(super) fn check(body: Reader<'a>) -> Result<Self, StatusCode> {
        let mut rest = body;
        let mut unknown = false;
        while !rest.is_empty() {
            let (kind, _) = rest.item().map_err(|_| StatusCode::BAD_TLV_LENGTH)?;
            unknown |= kind & U_BIT == 0 && !is_known(kind & TYPE_MASK);
        }
        if unknown { Err(StatusCode::UNKNOWN_TLV) } else { Ok(Self(body)) }
    }

    pub(super) fn optional<T>(
        &self,
        wanted: u16,
        read: impl FnOnce(&mut Reader<'a>) -> Result<T, StatusCode>,
    ) -> Result<Option<T>, StatusCode> {
        let mut rest = self.0;
        std::iter::from_fn(|| rest.item().ok())
            .find(|(kind, _)| kind & TYPE_MASK == wanted)
            .map(|(_, value)| value.whole(read))
            .transpose()
    }

    pub(super) fn required<T>(
        &self,
        wanted: u16,
        read: impl FnOnce(&mut Reader<'a>) -> Result<T, StatusCode>,
    ) -> Result<T, StatusCode> {
        self.optional(wanted, read)?.ok_or(StatusCode::MISSING_PARAMETERS)
    }
}

/// Writes `kind`, the length of what `value` writes, and that.
pub(super) fn write(out: &mut Vec<u8>, kind: u16, value: impl FnOnce(&mut Vec<u8>)) {
    out.extend(kind.to_be_bytes());
    out.extend([0, 0]);
    let start = out.len();
    value(out);
    let length = (out.len() - start) as u16;
    out[start - 2..start].copy_from_slice(&length.to_be_bytes());
}

/// Writes a TLV of one word, if there is a word.
pub(super) fn write_word(out: &mut Vec<u8>, kind: u16, word: Option<u32>) {
    if let Some(word) = word {
        write(out, kind, |out| out.extend(word.to_be_bytes()));
    }
}
