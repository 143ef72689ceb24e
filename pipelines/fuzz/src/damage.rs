//! Damages a valid frame. The frame's lengths and checksums are mostly repaired afterwards, since they would
//! otherwise keep the damage from the deeper parsers.

use crate::script::Step;
use crate::wire::*;

/// One change to one frame. It is read from four octets of a step.
#[derive(Clone, Copy)]
pub(crate) struct Damage {
    how: u8,
    at: usize,
    value: u8,
}

impl Damage {
    pub(crate) fn read(step: &mut Step) -> Self {
        Self { how: step.octet(), at: step.number(), value: step.octet() }
    }

    /// Damages at most one of `frames`. Some kinds of damage put `data` into the frame.
    pub(crate) fn apply(self, frames: &mut [Bytes], data: &[u8]) {
        let Some(frame) = frames.get_mut((self.at >> 12) % frames.len().max(1)) else { return };
        let at = (self.at & 0xfff) % (frame.len() + 1);
        match (self.how & 7, frame.get_mut(at)) {
            (1, Some(octet)) => *octet = self.value,
            (2, Some(octet)) => *octet ^= self.value,
            (3, _) => frame.truncate(at),
            (4, _) => *frame = cat![frame[..at], data],
            (5, _) => *frame = cat![frame[..at], data[..data.len().min(self.value.into())], frame[at..]],
            (6, _) => drop(frame.drain(at..frame.len().min(at + usize::from(self.value)))),
            (7, _) => frame.extend(vec![self.value; 4 * (self.at & 0xfff)]),
            _ => return,
        }
        if self.how & 8 == 0 {
            repair(frame);
        }
    }
}

fn repair(frame: &mut Bytes) {
    let start = if frame.get(12..14) == Some(&[0x81, 0]) { 18 } else { 14 };
    match frame.get(start - 2..start) {
        Some([0x08, 0x00] | [0x86, 0xdd]) => repair_ip(&mut frame[start..]),
        _ if frame.len() == 53 => {
            let header = u32::from_be_bytes([frame[0], frame[1], frame[2], frame[3]]);
            *frame = cell((header >> 20) as u16, (header >> 4) as u16, header as u8 & 15, &frame[5..]);
        }
        _ => {}
    }
}

/// Sets the lengths and checksums of an IP packet so that it ends where `packet` does.
pub(crate) fn repair_ip(packet: &mut [u8]) {
    let is_v6 = packet.first().is_some_and(|first| first >> 4 == 6);
    let header_len = if is_v6 { 40 } else { packet.first().map_or(0, |first| usize::from(first & 15) * 4) };
    let Some((header, payload)) = packet.split_at_mut_checked(header_len).filter(|_| header_len >= 20) else {
        return;
    };
    let len = payload.len() as u16;
    let (protocol, addresses) = if is_v6 {
        header[4..6].copy_from_slice(&len.to_be_bytes());
        (header[6], &header[8..])
    } else {
        header[2..4].copy_from_slice(&len.wrapping_add(header_len as u16).to_be_bytes());
        fill_sum(header, 10, &[]);
        (header[9], &header[12..20])
    };
    if protocol == 17 && len >= 8 {
        payload[4..6].copy_from_slice(&len.to_be_bytes());
        if payload[6..8] != [0, 0] {
            fill_sum(payload, 6, &cat![addresses, [0, 17], len.to_be_bytes()]);
        }
    } else if protocol == 47 && len >= 8 && payload[0] & 0x80 != 0 {
        fill_sum(payload, 4, &[]);
    }
}

fn fill_sum(covered: &mut [u8], at: usize, pseudo_header: &[u8]) {
    covered[at..at + 2].fill(0);
    let sum = checksum(&cat![pseudo_header, covered]);
    covered[at..at + 2].copy_from_slice(&sum);
}
