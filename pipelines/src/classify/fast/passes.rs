//! Chooses the passes for a port, and sorts its frames by their Ethernet headers.

use fwd_core::wire::ethernet::{self, HEADER_LEN, TAG_LEN};

use super::ipv4::Ipv4;
use super::labels::find_over_mpls;
use crate::classify::input::Input;
use crate::packet_set::PacketSet;
use crate::simd::{Column, Simd};
use crate::tables::{CircuitKey, L3Interface, ethernet_key, serial_key};
use crate::vector::Vector;
use crate::window::{FRAME_AT, Windows};

/// Classifies as many frames as it can, and returns those. `words` is memory to work in.
#[inline(always)]
pub(in crate::classify) fn classify<S: Simd>(
    input: Input,
    windows: &Windows,
    words: &mut [Column; 8],
    vector: &mut Vector,
) -> PacketSet {
    let port = &input.classifier.ports[input.port];
    let Some(l3) = &port.l3 else {
        return find_circuits::<S>(input, port.circuits.key == CircuitKey::Tags, windows.open, vector);
    };
    let (set, header_len) = (windows.open, (HEADER_LEN + l3.vlan.map_or(0, |_| TAG_LEN)) as u32);
    let mut found = PacketSet::EMPTY;
    let ipv4 = if l3.is_core || l3.vlan.is_some() {
        // The words start two octets before the frame, so that each label is one of them.
        S::transpose::<8, true>(
            set,
            words,
            #[inline(always)]
            |position| windows.get(position, FRAME_AT - 2),
        );
        let (mpls, ipv4, customers) = sort::<S>(l3, set, words, vector);
        // Labels from a customer are never looked up, so a customer cannot send into another's pseudowire.
        if l3.is_core {
            let stack = if l3.vlan.is_none() { [&words[4], &words[5]] } else { [&words[5], &words[6]] };
            found |= find_over_mpls::<S>(input.classifier.labels.view(), mpls, (header_len, stack), vector);
        }
        found |= find_circuits::<S>(input, true, customers, vector);
        ipv4
    } else {
        let first_words = &vector.first_words;
        let ipv4 = S::filter(
            set,
            #[inline(always)]
            |block| (block.load(first_words) >> 16).eq(u32::from(ethernet::TYPE_IPV4)),
        );
        let tagged = S::filter(
            set - ipv4,
            #[inline(always)]
            |block| ethernet::is_tag(block.load(first_words)),
        );
        found |= find_circuits::<S>(input, true, tagged, vector);
        ipv4
    };
    if !ipv4.is_empty() {
        found |= Ipv4::<S>::classify(input, l3, (FRAME_AT + header_len, ipv4), windows, words, vector);
    }
    found
}

/// Finds the circuits of the port itself, by the first word of each frame.
#[inline(always)]
fn find_circuits<S: Simd>(input: Input, is_ethernet: bool, set: PacketSet, vector: &mut Vector) -> PacketSet {
    let Vector { first_words, lens, handles, .. } = vector;
    input.classifier.ports[input.port].circuits.array.look_up::<S>(
        set,
        handles,
        #[inline(always)]
        |block| match is_ethernet {
            true => ethernet_key(block.load(first_words), block.load(lens)),
            false => serial_key(block.load(first_words), block.load(lens)),
        },
    )
}

/// Returns the frames that are MPLS and IPv4 in the port's own VLAN, and those that are in another VLAN. On a
/// core port it leaves out all that are not sent to the port's own address.
#[inline(always)]
fn sort<S: Simd>(
    l3: &L3Interface,
    mut set: PacketSet,
    words: &[Column; 8],
    vector: &Vector,
) -> (PacketSet, PacketSet, PacketSet) {
    let [a, b, low @ ..] = l3.mac.get().0;
    let (high, low) = (u32::from(u16::from_be_bytes([a, b])), u32::from_be_bytes(low));
    if l3.is_core {
        set = S::filter(
            set,
            #[inline(always)]
            |block| (block.load(&words[0]) & 0xffff).eq(high) & block.load(&words[1]).eq(low),
        );
    }
    let tagged = S::filter(
        set,
        #[inline(always)]
        |block| ethernet::is_tag(block.load(&vector.first_words)),
    );
    let (own, types) = match l3.vlan {
        None => (set - tagged, &words[3]),
        Some(vlan) => {
            let own = S::filter(
                tagged,
                #[inline(always)]
                |block| ethernet::vlan_id(block.load(&vector.first_words)).eq(u32::from(vlan)),
            );
            (own, &words[4])
        }
    };
    let mpls = S::filter(
        own,
        #[inline(always)]
        |block| (block.load(types) & 0xffff).eq(u32::from(ethernet::TYPE_MPLS)),
    );
    let ipv4 = S::filter(
        own - mpls,
        #[inline(always)]
        |block| (block.load(types) & 0xffff).eq(u32::from(ethernet::TYPE_IPV4)),
    );
    (mpls, ipv4, tagged - own)
}
