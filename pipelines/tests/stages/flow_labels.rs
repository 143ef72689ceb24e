//! Tests how flow labels (RFC 6391) spread an Ethernet pseudowire's flows.

use std::collections::BTreeSet;
use std::net::{Ipv4Addr, Ipv6Addr};

use crate::*;

const FLOWS: u16 = 2048;

/// Returns the flow label that each of `frames` gets, which must be the same on both paths.
fn flow_labels(frames: &[Bytes]) -> Vec<u32> {
    let [fast, generic] = [false, true].map(|strips_headroom| {
        let mut pe = Setup::new("type: ethernet, flow_label: true").start();
        pe.mock().strips_headroom = strips_headroom;
        let label = |packet: &Bytes| u32::from_be_bytes(*packet[18..].first_chunk().unwrap()) >> 12;
        Vec::from_iter(pe.encap_all(frames).iter().map(label))
    });
    assert!(fast == generic && fast.len() == frames.len());
    fast
}

fn udp(ip: Ip, ports: [u16; 2], len: usize) -> Bytes {
    ip.arriving(17, &bare_udp(ports, &octets(len)))
}

#[test]
fn flows_that_differ_in_one_field_spread_evenly_over_the_low_and_the_high_bits() {
    let (v4, v6) = (Ip::inward(false), Ip::inward(true));
    let from = |source, ip| udp(Ip { source, ..ip }, [9, 9], 20);
    let families: [(&str, &dyn Fn(u16) -> Bytes); 6] = [
        ("MAC", &|flow| cat![[2; 10], flow.to_be_bytes(), hex("88b5"), octets(46)]),
        ("source port", &|flow| udp(v4, [flow, 53], 20)),
        ("destination port", &|flow| udp(v6, [53, flow], 20)),
        ("IPv4 host", &|flow| from(Ipv4Addr::from_bits(0x0a00_0000 | u32::from(flow)).into(), v4)),
        ("IPv4 network", &|flow| from(Ipv4Addr::from_bits(u32::from(flow) << 16 | 1).into(), v4)),
        ("IPv6 host", &|flow| from(Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, flow).into(), v6)),
    ];
    for (name, frame) in families {
        let labels = flow_labels(&Vec::from_iter((0..FLOWS).map(frame)));
        assert!(labels.iter().all(|&label| label >= 16), "{name}: a label is reserved");
        assert!(BTreeSet::from_iter(&labels).len() > 2000, "{name}: many flows share a label");
        for shift in [0, 17] {
            let mut shares = [0u16; 8];
            labels.iter().for_each(|label| shares[(label >> shift) as usize % 8] += 1);
            // A random share has a standard deviation of 15, and this allows four times that.
            assert!(shares.iter().all(|share| share.abs_diff(FLOWS / 8) <= 60), "{name}: {shares:?}");
        }
    }
}

#[test]
fn a_flow_keeps_its_label_whatever_the_length_of_its_frames() {
    let with_options = Ip { options: &[1; 40], ..Ip::inward(false) };
    for ip in [Ip::inward(false), with_options, Ip::inward(true)] {
        for tags in ["", "88a8 0001 8100 0002"] {
            let frames = |port| Vec::from_iter((0..300).map(|len| tagged(&udp(ip, [port, 9], len), tags)));
            let [first, second] = [1, 2].map(|port| BTreeSet::from_iter(flow_labels(&frames(port))));
            assert!(first.len() == 1 && second.len() == 1 && first != second, "{first:?} and {second:?}");
        }
    }
}
