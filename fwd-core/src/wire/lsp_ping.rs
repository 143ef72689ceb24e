//! MPLS echo requests and replies (RFC 8029 §3), and the IPv4 and UDP headers around them.

use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use super::checksum::Sum;
use super::{ip, udp};
use crate::model::Endpoints;

pub(crate) const UDP_PORT: u16 = 3503;
const VERSION: [u8; 2] = [0, 1];
const HEADER: usize = 32;
const VALIDATE_FEC: u8 = 0x01;
const REQUEST: u8 = 1;
const REPLY: u8 = 2;
const DO_NOT_REPLY: u8 = 1;
const REPLY_BY_CHANNEL: u8 = 4;

const TARGET_FEC_STACK: u16 = 1;
const PAD: u16 = 3;
const COPY_PAD: u8 = 2;
const VENDOR: u16 = 5;
const ERRORED_TLVS: u16 = 9;
const REPLY_TOS: u16 = 10;
const FIRST_OPTIONAL_TLV: u16 = 0x8000;
const FEC_128: u16 = 10;
const NIL_FEC: u16 = 16;

const ROUTER_ALERT: [u8; 4] = [0x94, 4, 0, 0];
/// Seconds from 1900 to 1970.
const NTP_EPOCH: u64 = 2_208_988_800;

/// An echo reply's verdict (§3.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReturnCode(pub u8);

impl ReturnCode {
    const MALFORMED: Self = Self(1);
    const NOT_UNDERSTOOD: Self = Self(2);
    /// Success: the request reached the far end of the pseudowire that it names.
    pub const EGRESS: Self = Self(3);
    const NO_MAPPING: Self = Self(4);
}

impl std::fmt::Display for ReturnCode {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match *self {
            Self::MALFORMED => f.write_str("the far PE finds the request malformed"),
            Self::NOT_UNDERSTOOD => f.write_str("the far PE does not understand the request"),
            Self::EGRESS => f.write_str("reached the far end"),
            Self::NO_MAPPING => f.write_str("the far PE does not know this pseudowire"),
            Self(code) => write!(f, "return code {code}"),
        }
    }
}

/// What names a signalled pseudowire in a ping (§3.2.9).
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

/// What the sender of a request chooses, and finds again in the reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Probe {
    pub(crate) handle: u32,
    pub(crate) sequence: u32,
}

/// A whole IPv4 packet. A static pseudowire has no FEC, and is named by its label in a Nil FEC.
/// `sent` counts from 1970.
pub(crate) fn request(
    source: Ipv4Addr,
    probe: Probe,
    fec: Option<PwIdentity>,
    label: u32,
    sent: Duration,
) -> Vec<u8> {
    let target = match fec {
        Some(fec) => tlv(FEC_128, &fec.to_bytes()),
        None => tlv(NIL_FEC, &(label << 12).to_be_bytes()),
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
    datagram(from, to, 1, &ROUTER_ALERT, &message.concat())
}

#[derive(Debug)]
pub(crate) struct Echo<'a> {
    source: SocketAddrV4,
    header: &'a [u8; HEADER],
    tlvs: &'a [u8],
}

impl<'a> Echo<'a> {
    /// Reads an IPv4 packet. `None` is a good packet of some other protocol.
    pub(crate) fn parse(packet: &'a [u8]) -> Result<Option<Self>, &'static str> {
        let packet = ip::parse_v4(packet).filter(|packet| !packet.is_fragment).ok_or("bad IPv4 packet")?;
        let is_ours = |ports: &[u16; 2]| packet.protocol == ip::UDP && ports.contains(&UDP_PORT);
        let Some([source_port, _]) = udp::ports(packet.payload).filter(is_ours) else { return Ok(None) };
        let length = udp::payload_len(&packet).ok_or("bad UDP length or checksum")?;
        let message = &packet.payload[udp::HEADER_LEN..][..length];
        let &[a, b, c, d, ..] = packet.addresses;
        let source = SocketAddrV4::new(Ipv4Addr::new(a, b, c, d), source_port);
        let (header, tlvs) = message.split_first_chunk::<HEADER>().ok_or("echo message cut short")?;
        if header[..2] != VERSION || ![REQUEST, REPLY].contains(&header[4]) {
            return Err("unknown echo version or message type");
        }
        Ok(Some(Self { source, header, tlvs }))
    }

    /// `None` for a request.
    pub(crate) fn as_reply(&self) -> Option<(Probe, ReturnCode)> {
        let word = |at: usize| u32::from_be_bytes(std::array::from_fn(|index| self.header[at + index]));
        (self.header[4] == REPLY)
            .then(|| (Probe { handle: word(8), sequence: word(12) }, ReturnCode(self.header[6])))
    }

    /// The IPv4 packet that answers this request, which came over the pseudowire `own`.
    pub(crate) fn reply(
        &self,
        source: Ipv4Addr,
        own: Option<PwIdentity>,
        received: Duration,
    ) -> Option<Vec<u8>> {
        let mode = Some(self.header[5]).filter(|&mode| mode != DO_NOT_REPLY)?;
        let (code, tlvs) = self.judge(own).unwrap_or((ReturnCode::MALFORMED, Vec::new()));
        let stack_depth = u8::from(code.0 >= ReturnCode::EGRESS.0);
        let start = [0, 0, REPLY, mode, code.0, stack_depth];
        let message = [&VERSION[..], &start, &self.header[8..24], &timestamp(received), &tlvs].concat();
        Some(datagram(SocketAddrV4::new(source, UDP_PORT), self.source, 255, &[], &message))
    }

    /// The return code and the reply's TLVs (§4.4); `None` if the request is malformed.
    fn judge(&self, own: Option<PwIdentity>) -> Option<(ReturnCode, Vec<u8>)> {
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
            // A static pseudowire has nothing to compare with.
            (_, None) => self.header[3] & VALIDATE_FEC == 0,
        };
        Some(match (errored.is_empty(), is_ours) {
            (false, _) => (ReturnCode::NOT_UNDERSTOOD, tlv(ERRORED_TLVS, &errored)),
            (true, true) => (ReturnCode::EGRESS, copied),
            (true, false) => (ReturnCode::NO_MAPPING, copied),
        })
    }
}

fn tlv(kind: u16, value: &[u8]) -> Vec<u8> {
    let mut bytes = [&kind.to_be_bytes()[..], &(value.len() as u16).to_be_bytes(), value].concat();
    bytes.resize(bytes.len().next_multiple_of(4), 0);
    bytes
}

fn split_tlvs(mut bytes: &[u8]) -> Option<Vec<(u16, &[u8])>> {
    let mut tlvs = Vec::new();
    while let &[t0, t1, l0, l1, ref rest @ ..] = bytes {
        let length = usize::from(u16::from_be_bytes([l0, l1]));
        tlvs.push((u16::from_be_bytes([t0, t1]), rest.get(..length)?));
        bytes = rest.get(length.next_multiple_of(4)..).unwrap_or_default();
    }
    bytes.is_empty().then_some(tlvs)
}

fn timestamp(since_1970: Duration) -> [u8; 8] {
    let fraction = (u64::from(since_1970.subsec_nanos()) << 32) / 1_000_000_000;
    (since_1970.as_secs().wrapping_add(NTP_EPOCH) << 32 | fraction).to_be_bytes()
}

fn datagram(from: SocketAddrV4, to: SocketAddrV4, ttl: u8, options: &[u8], message: &[u8]) -> Vec<u8> {
    let ends = Endpoints { local: (*from.ip()).into(), remote: (*to.ip()).into() };
    let mut datagram = [&udp::template(from.port(), to.port()), message].concat();
    let len = datagram.len() as u16;
    udp::set_length(&mut datagram, len);
    udp::set_checksum(&ip::addresses(ends.local, ends.remote), &mut datagram);

    // Not `ip::Fixup`, which knows no options.
    let mut header = [&ip::template(ends, ip::UDP, 0, ttl), options].concat();
    let total = (header.len() + datagram.len()) as u16;
    header[0] += options.len() as u8 / 4;
    header[2..4].copy_from_slice(&total.to_be_bytes());
    let checksum = Sum::default().over(&header).finish();
    header[10..12].copy_from_slice(&checksum);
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

    /// The reply's code, subcode and TLVs.
    fn answer(flags: u8, tlvs: &[u8], own: Option<PwIdentity>) -> (u8, u8, Vec<u8>) {
        let mut header = [0; HEADER];
        header[..6].copy_from_slice(&[0, 1, 0, flags, REQUEST, REPLY_BY_CHANNEL]);
        let request = Echo { source: SocketAddrV4::new(HERE, 50_000), header: &header, tlvs };
        let packet = request.reply(THERE, own, Duration::ZERO).unwrap();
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
