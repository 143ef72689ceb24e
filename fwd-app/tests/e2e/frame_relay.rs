//! Tests Frame Relay across two running PEs.

use crate::support::{Lab, Pair, fr_frame, pattern};

#[test]
fn frames_of_every_short_length_and_of_9000_octets_cross_unchanged() {
    let Some(lab) = Lab::new() else { return };
    let pair =
        Pair::start(&lab, 9100, "link: frame-relay", "type: fr-dlci, dlci: 102, mtu: 9000, sequencing: true");
    let lengths = (1..=70).chain([1500, 1982, 2048, 4096, 8999, 9000]);
    let frames: Vec<_> = lengths.map(|len| fr_frame(102, &pattern(len as u32, len))).collect();
    pair.carry_both_ways(&frames);
    for pe in &pair.pes {
        pe.wait_metric("pwfwd_pw_packets_total", &[("pw", "pw")], 2 * frames.len() as u64);
    }
}
