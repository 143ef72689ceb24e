//! MPLS echo requests and replies (RFC 8029 §3), which test a pseudowire from one PE to the other.
//!
//! [`request`] builds a request. The far PE reads it with [`Echo::parse`], and answers with [`Echo::reply`].
//! The sender parses that in turn, and calls [`Echo::as_reply`]. Each travels on the pseudowire's associated
//! channel as a whole IPv4 packet, with this message in UDP:
//!
//! ```text
//!  0               8               16              24           31
//! +-------------------------------+-------------------------------+
//! |          version = 1          |          global flags         |
//! +---------------+---------------+---------------+---------------+
//! |  message type |   reply mode  |  return code  | return subcode|
//! +---------------+---------------+---------------+---------------+
//! |                        sender's handle                        |
//! +---------------------------------------------------------------+
//! |                        sequence number                        |
//! +---------------------------------------------------------------+
//! :                time sent (8 octets, NTP format)               :
//! +---------------------------------------------------------------+
//! :              time received (8 octets, NTP format)             :
//! +---------------------------------------------------------------+
//! :                              TLVs                             :
//! +---------------------------------------------------------------+
//! ```
//!
//! A TLV has a 16-bit type, a 16-bit length, and a value that is padded to a multiple of four octets. A
//! request has a Target FEC Stack TLV, whose value is a list of sub-TLVs in the same form. The last of them
//! names the pseudowire under test: a [`PwIdentity`] if it is signalled, or a Nil FEC (§3.2.17) if it is
//! static.

use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use super::checksum::Sum;
use super::mpls::LabelEntry;
use super::{ip, udp};
use crate::model::Endpoints;

pub(crate) const UDP_PORT: u16 = 3503;
const VERSION: [u8; 2] = [0, 1];
const HEADER_LEN: usize = 32;

// These are the offsets of fields, in octets from the start of the message.
const LOW_FLAGS_AT: usize = 3;
const MESSAGE_TYPE_AT: usize = 4;
const REPLY_MODE_AT: usize = 5;
const RETURN_CODE_AT: usize = 6;
const HANDLE_AT: usize = 8;
const SEQUENCE_AT: usize = 12;
const TIME_RECEIVED_AT: usize = 24;

/// The global flag by which the sender asks for the FEC to be validated.
const VALIDATE_FEC: u8 = 0x01;

// These are the message types.
const REQUEST: u8 = 1;
const REPLY: u8 = 2;

// These are reply modes.
const DO_NOT_REPLY: u8 = 1;
const REPLY_BY_CHANNEL: u8 = 4;

// These are TLV types.
const TARGET_FEC_STACK: u16 = 1;
const PAD: u16 = 3;
const VENDOR: u16 = 5;
const ERRORED_TLVS: u16 = 9;
const REPLY_TOS: u16 = 10;
/// A receiver ignores an unknown TLV of this type or above, and reports one below it.
const FIRST_OPTIONAL_TLV: u16 = 0x8000;
/// The first octet of a Pad TLV that is to be copied into the reply (§3.5).
const COPY_PAD: u8 = 2;

// These are sub-TLV types of the Target FEC Stack.
const FEC_128: u16 = 10;
const NIL_FEC: u16 = 16;

/// The IPv4 Router Alert option, which every request has (§4.3).
const ROUTER_ALERT: [u8; 4] = [0x94, 4, 0, 0];
const REQUEST_TTL: u8 = 1;
const REPLY_TTL: u8 = 255;
/// The seconds from 1900, where NTP time starts, to 1970.
const NTP_EPOCH: u64 = 2_208_988_800;

/// The result that an echo reply reports (RFC 8029 §3.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReturnCode(pub u8);

impl ReturnCode {
    const MALFORMED: Self = Self(1);
    const NOT_UNDERSTOOD: Self = Self(2);
    /// The code for success: the request reached the far end of the pseudowire that it names.
    pub const EGRESS: Self = Self(3);
    const NO_MAPPING: Self = Self(4);
    /// The request's TTL expired at a PE that stitches the pseudowire (RFC 6073 §9.6.1).
    pub(crate) const LABEL_SWITCHED: Self = Self(8);
}

impl std::fmt::Display for ReturnCode {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match *self {
            Self::MALFORMED => f.write_str("the far PE finds the request malformed"),
            Self::NOT_UNDERSTOOD => f.write_str("the far PE does not understand the request"),
            Self::EGRESS => f.write_str("reached the far end"),
            Self::NO_MAPPING => f.write_str("the far PE does not know this pseudowire"),
            Self::LABEL_SWITCHED => f.write_str("reached a switching PE, where its TTL expired"),
            Self(code) => write!(f, "return code {code}"),
        }
    }
}

/// The FEC 128 sub-TLV (RFC 8029 §3.2.9), which names a signalled pseudowire. `local` and `remote` are the
/// two PEs' router ids, and a request has its sender's first.
///
/// ```text
///  0               8               16              24           31
/// +---------------------------------------------------------------+
/// |                      sender's PE address                      |
/// +---------------------------------------------------------------+
/// |                       remote PE address                       |
/// +---------------------------------------------------------------+
/// |                             PW id                             |
/// +-------------------------------+-------------------------------+
/// |            PW type            |          zero padding         |
/// +-------------------------------+-------------------------------+
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PwIdentity {
    pub local: Ipv4Addr,
    pub remote: Ipv4Addr,
    pub pw_id: u32,
    pub pw_type: u16,
}

impl PwIdentity {
    fn to_bytes(self) -> Vec<u8> {
        [
            &self.local.octets()[..],
            &self.remote.octets(),
            &self.pw_id.to_be_bytes(),
            &self.pw_type.to_be_bytes(),
        ]
        .concat()
    }
}

/// The values that the sender of a request chooses. The reply repeats them, so that the two can be matched.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Probe {
    pub(crate) handle: u32,
    pub(crate) sequence: u32,
}

/// Returns an echo request as a whole IPv4 packet, addressed to 127.0.0.1 as §4.3 allows. `fec` is `None` for
/// a static pseudowire, which is then named by `label` in a Nil FEC. `sent` is the time since 1970.
pub(crate) fn request(
    source: Ipv4Addr,
    probe: Probe,
    fec: Option<PwIdentity>,
    label: u32,
    sent: Duration,
) -> Vec<u8> {
    let target = match fec {
        Some(fec) => tlv(FEC_128, &fec.to_bytes()),
        None => tlv(NIL_FEC, &LabelEntry::new(label, 0).to_bytes()),
    };
    let message = [
        &VERSION[..],
        &[0, 0, REQUEST, REPLY_BY_CHANNEL, 0, 0],
        &probe.handle.to_be_bytes(),
        &probe.sequence.to_be_bytes(),
        &timestamp(sent),
        &[0; 8],
        &tlv(TARGET_FEC_STACK, &target),
    ];
    let [from, to] = [source, Ipv4Addr::LOCALHOST].map(|address| SocketAddrV4::new(address, UDP_PORT));
    datagram(from, to, REQUEST_TTL, &ROUTER_ALERT, &message.concat())
}

/// A received request or reply whose fixed header has been checked. Its TLVs have not been.
#[derive(Debug)]
pub(crate) struct Echo<'a> {
    source: SocketAddrV4,
    header: &'a [u8; HEADER_LEN],
    tlvs: &'a [u8],
}

impl<'a> Echo<'a> {
    /// Parses an IPv4 packet. Returns `None` if it is a valid packet of some other protocol.
    pub(crate) fn parse(packet: &'a [u8]) -> Result<Option<Self>, &'static str> {
        let packet = ip::parse_v4(packet).filter(|packet| !packet.is_fragment).ok_or("bad IPv4 packet")?;
        let is_ours = |ports: &[u16; 2]| packet.protocol == ip::UDP && ports.contains(&UDP_PORT);
        let Some([source_port, _]) = udp::ports(packet.payload).filter(is_ours) else { return Ok(None) };
        let length = udp::payload_len(&packet).ok_or("bad UDP length or checksum")?;
        let message = &packet.payload[udp::HEADER_LEN..][..length];
        let &[a, b, c, d, ..] = packet.addresses;
        let source = SocketAddrV4::new(Ipv4Addr::new(a, b, c, d), source_port);
        let (header, tlvs) = message.split_first_chunk::<HEADER_LEN>().ok_or("echo message cut short")?;
        if header[..2] != VERSION || ![REQUEST, REPLY].contains(&header[MESSAGE_TYPE_AT]) {
            return Err("unknown echo version or message type");
        }
        Ok(Some(Self { source, header, tlvs }))
    }

    /// Returns the probe that this message answers and its result, or `None` if the message is a request.
    pub(crate) fn as_reply(&self) -> Option<(Probe, ReturnCode)> {
        let word = |at: usize| u32::from_be_bytes(std::array::from_fn(|index| self.header[at + index]));
        (self.header[MESSAGE_TYPE_AT] == REPLY).then(|| {
            (
                Probe { handle: word(HANDLE_AT), sequence: word(SEQUENCE_AT) },
                ReturnCode(self.header[RETURN_CODE_AT]),
            )
        })
    }

    /// Returns the IPv4 packet that answers this request, or `None` if the request asks for no reply. `own`
    /// identifies the pseudowire on which it arrived, if that is signalled. `received` is the time since
    /// 1970.
    /// `success` is the code for a request that names this pseudowire.
    pub(crate) fn reply(
        &self,
        source: Ipv4Addr,
        own: Option<PwIdentity>,
        success: ReturnCode,
        received: Duration,
    ) -> Option<Vec<u8>> {
        let mode = Some(self.header[REPLY_MODE_AT]).filter(|&mode| mode != DO_NOT_REPLY)?;
        let (code, tlvs) = self.validate(own, success).unwrap_or((ReturnCode::MALFORMED, Vec::new()));
        // The subcode is the depth in the stack at which processing ended, or 0 if nothing was processed.
        let stack_depth = u8::from(code.0 >= ReturnCode::EGRESS.0);
        let start = [0, 0, REPLY, mode, code.0, stack_depth];
        let echoed = &self.header[HANDLE_AT..TIME_RECEIVED_AT];
        let message = [&VERSION[..], &start, echoed, &timestamp(received), &tlvs].concat();
        Some(datagram(SocketAddrV4::new(source, UDP_PORT), self.source, REPLY_TTL, &[], &message))
    }

    /// Checks the request as §4.4 describes, and returns the reply's code and TLVs. Returns `None` if the
    /// request is malformed.
    fn validate(&self, own: Option<PwIdentity>, success: ReturnCode) -> Option<(ReturnCode, Vec<u8>)> {
        let (mut target, mut copied, mut errored) = (None, Vec::new(), Vec::new());
        for (kind, value) in split_tlvs(self.tlvs)? {
            match kind {
                TARGET_FEC_STACK => target = split_tlvs(value)?.pop(),
                PAD if value.first() == Some(&COPY_PAD) => copied.extend(tlv(kind, value)),
                PAD | VENDOR | REPLY_TOS | FIRST_OPTIONAL_TLV.. => {}
                _ => errored.extend(tlv(kind, value)),
            }
        }
        let is_ours = match (target?, own) {
            ((NIL_FEC, _), _) => true,
            ((kind, value), Some(own)) => {
                kind == FEC_128
                    && value
                        .starts_with(&PwIdentity { local: own.remote, remote: own.local, ..own }.to_bytes())
            }
            // A static pseudowire has no FEC to compare with, so it fails only if the sender asks for
            // validation.
            (_, None) => self.header[LOW_FLAGS_AT] & VALIDATE_FEC == 0,
        };
        Some(match (errored.is_empty(), is_ours) {
            (false, _) => (ReturnCode::NOT_UNDERSTOOD, tlv(ERRORED_TLVS, &errored)),
            (true, true) => (success, copied),
            (true, false) => (ReturnCode::NO_MAPPING, copied),
        })
    }
}

fn tlv(kind: u16, value: &[u8]) -> Vec<u8> {
    let mut bytes = [&kind.to_be_bytes()[..], &(value.len() as u16).to_be_bytes(), value].concat();
    bytes.resize(bytes.len().next_multiple_of(4), 0);
    bytes
}

/// Returns the type and value of each TLV in `bytes`, or `None` if one is truncated. The last one may lack
/// its padding.
fn split_tlvs(mut bytes: &[u8]) -> Option<Vec<(u16, &[u8])>> {
    let mut tlvs = Vec::new();
    while let &[t0, t1, l0, l1, ref rest @ ..] = bytes {
        let length = usize::from(u16::from_be_bytes([l0, l1]));
        tlvs.push((u16::from_be_bytes([t0, t1]), rest.get(..length)?));
        bytes = rest.get(length.next_multiple_of(4)..).unwrap_or_default();
    }
    bytes.is_empty().then_some(tlvs)
}

/// Converts a time to NTP's format: 32 bits of seconds since 1900, and 32 bits of fraction.
fn timestamp(since_1970: Duration) -> [u8; 8] {
    let fraction = (u64::from(since_1970.subsec_nanos()) << 32) / 1_000_000_000;
    (since_1970.as_secs().wrapping_add(NTP_EPOCH) << 32 | fraction).to_be_bytes()
}

/// Returns `message` in UDP and IPv4. `options` holds IPv4 options, in whole 32-bit words.
fn datagram(from: SocketAddrV4, to: SocketAddrV4, ttl: u8, options: &[u8], message: &[u8]) -> Vec<u8> {
    let ends = Endpoints { local: (*from.ip()).into(), remote: (*to.ip()).into() };
    let mut datagram = [&udp::template(from.port(), to.port()), message].concat();
    let len = datagram.len() as u16;
    udp::set_length(&mut datagram, len);
    udp::set_checksum(&ip::addresses(ends.local, ends.remote), &mut datagram);

    // The header is completed here because `Fixup` does not handle options.
    let mut header = [&ip::template(ends, ip::UDP, 0, ttl), options].concat();
    let total = (header.len() + datagram.len()) as u16;
    // The low nibble of the first octet is the header's length in words.
    header[0] += options.len() as u8 / 4;
    header[ip::V4_TOTAL_LENGTH_AT..][..2].copy_from_slice(&total.to_be_bytes());
    let checksum = Sum::default().over(&header).finish();
    header[ip::V4_CHECKSUM_AT..][..2].copy_from_slice(&checksum);
    [header, datagram].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    const HERE: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);
    const THERE: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 2);
    const PROBE: Probe = Probe { handle: 0xaabb_ccdd, sequence: 7 };
    const FEC: PwIdentity = PwIdentity { local: HERE, remote: THERE, pw_id: 100, pw_type: 0x19 };
    const NIL_STACK: [u8; 12] = [0, 1, 0, 8, 0, 16, 0, 4, 0, 1, 0x70, 0];

    /// Returns the code, subcode and TLVs of the reply to a request with these flags and TLVs.
    fn answer(flags: u8, tlvs: &[u8], own: Option<PwIdentity>) -> (u8, u8, Vec<u8>) {
        let mut header = [0; HEADER_LEN];
        header[..6].copy_from_slice(&[0, 1, 0, flags, REQUEST, REPLY_BY_CHANNEL]);
        let request = Echo { source: SocketAddrV4::new(HERE, 50_000), header: &header, tlvs };
        let packet = request.reply(THERE, own, ReturnCode::EGRESS, Duration::ZERO).unwrap();
        let reply = Echo::parse(&packet).unwrap().unwrap();
        (reply.header[6], reply.header[7], reply.tlvs.to_vec())
    }

    #[test]
    fn a_request_follows_sections_3_and_4_3() {
        let packet = request(HERE, PROBE, Some(FEC), 23, Duration::from_millis(1500));
        assert_eq!((packet[0], packet[8], packet[16]), (0x46, 1, 127));
        assert_eq!(packet[20..28], [0x94, 4, 0, 0, 0x0d, 0xaf, 0x0d, 0xaf]);
        assert_eq!(packet[32..48], [0, 1, 0, 0, 1, 4, 0, 0, 0xaa, 0xbb, 0xcc, 0xdd, 0, 0, 0, 7]);
        assert_eq!(packet[48..56], [0x83, 0xaa, 0x7e, 0x81, 0x80, 0, 0, 0]);
        assert_eq!(
            packet[64..],
            [0, 1, 0, 20, 0, 10, 0, 14, 192, 0, 2, 1, 192, 0, 2, 2, 0, 0, 0, 100, 0, 0x19, 0, 0]
        );
        assert_eq!(request(HERE, PROBE, None, 23, Duration::ZERO)[64..], NIL_STACK);
    }

    #[test]
    fn the_fec_is_checked_where_there_is_one() {
        let stack = &request(HERE, PROBE, Some(FEC), 23, Duration::ZERO)[64..];
        let far = PwIdentity { local: THERE, remote: HERE, ..FEC };
        assert_eq!(answer(0, stack, Some(far)), (3, 1, vec![]));
        assert_eq!(answer(0, stack, Some(PwIdentity { pw_id: 101, ..far })), (4, 1, vec![]));
        assert_eq!(answer(0, stack, None).0, 3);
        assert_eq!(answer(VALIDATE_FEC, stack, None).0, 4);
    }

    #[test]
    fn other_tlvs_follow_section_4_4() {
        let with = |extra: &[u8]| answer(0, &[&NIL_STACK, extra].concat(), None);
        assert_eq!(answer(0, &[], None), (1, 0, vec![]));
        assert_eq!(with(&[0, 3, 0, 9, 1]), (1, 0, vec![]));
        assert_eq!(with(&[0, 99, 0, 0]), (2, 0, vec![0, 9, 0, 4, 0, 99, 0, 0]));
        assert_eq!(with(&[0x80, 99, 0, 0]), (3, 1, vec![]));
        assert_eq!(with(&[0, 3, 0, 4, 1, 0, 0, 0]), (3, 1, vec![]));
        assert_eq!(with(&[0, 3, 0, 4, 2, 5, 5, 5]), (3, 1, vec![0, 3, 0, 4, 2, 5, 5, 5]));
    }
}
