//! Tests the LDP parsers against captures of Cisco routers, which are in the folder that `PWFWD_CAPTURES`
//! names.
//!
//! The session tests use [`payloads`] and [`messages`] to read the same captures.

use super::{DEFAULT_MAX_PDU, Message, Pdu, StatusCode};

/// Returns the TCP and UDP payloads on LDP's port 646 in a capture, each with its frame number. Returns
/// `None` if the captures are not available.
pub(crate) fn payloads(name: &str) -> Option<Vec<(usize, Vec<u8>)>> {
    let numbered = (1..).zip(crate::captures::frames(name)?);
    Some(numbered.filter_map(|(number, (_, frame))| Some((number, ldp_payload(&frame)?.to_vec()))).collect())
}

/// Returns the LDP octets in an Ethernet frame that holds IPv4, directly or under MPLS labels.
fn ldp_payload(frame: &[u8]) -> Option<&[u8]> {
    let word = |bytes: &[u8], at: usize| usize::from(u16::from_be_bytes([bytes[at], bytes[at + 1]]));
    let labels = match word(frame, 12) {
        0x0800 => 0,
        0x8847 => 1 + frame[14..].chunks(4).position(|entry| entry[2] & 1 == 1)?,
        _ => return None,
    };
    let ip = Some(&frame[14 + 4 * labels..]).filter(|ip| ip[0] >> 4 == 4)?;
    let segment = &ip[usize::from(ip[0] & 15) * 4..word(ip, 2)];
    let header = match ip[9] {
        6 => usize::from(segment[12] >> 4) * 4,
        17 => 8,
        _ => return None,
    };
    let is_ldp = word(segment, 0) == 646 || word(segment, 2) == 646;
    Some(&segment[header..]).filter(|payload| is_ldp && !payload.is_empty())
}

/// Parses every message in `payload`, which must consist of whole PDUs.
pub(crate) fn messages(mut payload: &[u8]) -> Vec<Result<Message, StatusCode>> {
    let mut found = Vec::new();
    while !payload.is_empty() {
        let pdu = Pdu::take(&mut payload, DEFAULT_MAX_PDU).unwrap().expect("a whole PDU");
        found.extend(pdu.map(|raw| raw?.parse().map(|message| message.expect("a known type"))));
    }
    found
}

#[test]
fn every_good_message_parses() {
    // The expected counts come from tshark, with its analysis of TCP sequence numbers turned off.
    for (name, count, damaged) in [
        ("ldp-adjacency.pcap", 64, None),
        ("ethernet-over-mpls.pcap", 32, None),
        ("ldp-ethernet-and-fr.pcap", 39, Some((7, StatusCode::MALFORMED_TLV_VALUE))),
    ] {
        let Some(payloads) = payloads(name) else { continue };
        let read: Vec<_> = payloads
            .iter()
            .flat_map(|(frame, payload)| messages(payload).into_iter().map(move |read| (*frame, read)))
            .collect();
        assert_eq!(read.len(), count, "{name}");
        let errors: Vec<_> =
            read.into_iter().filter_map(|(frame, read)| Some((frame, read.err()?))).collect();
        assert_eq!(errors, Vec::from_iter(damaged), "{name}");
    }
}
