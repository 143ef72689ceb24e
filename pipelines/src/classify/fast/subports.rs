//! The passes for subports in UDP over IPv4: each packet's subport, and then its circuit on that subport.

use fwd_core::hint::cold_path;
use fwd_core::lanes::Word;
use fwd_core::model::Id;
use fwd_core::wire::ethernet::ADDRESSES_LEN;
use fwd_core::wire::udp;

use super::ipv4::{IP_LEN, Ipv4};
use crate::classify::circuit;
use crate::packet_set::PacketSet;
use crate::simd::Simd;
use crate::tables::{FlowKey, ethernet_key, serial_key};
use crate::vector::Vector;

const UDP_LEN: u32 = udp::HEADER_LEN as u32;

impl<S: Simd> Ipv4<'_, '_, S> {
    /// Classifies those packets of `set` that are for a subport's circuits, and returns them.
    #[inline(always)]
    pub(super) fn find_subports(&mut self, set: PacketSet, vector: &mut Vector) -> PacketSet {
        let [.., sources, destinations, ports, length_words, first_words] = self.words;
        let frame_at = self.ip_at + IP_LEN + UDP_LEN;
        let valid = S::filter(
            set,
            #[inline(always)]
            |block| {
                let (header, length_word) = (self.parse_header(block, vector), block.load(length_words));
                let len = header.payload_len - UDP_LEN;
                block.store(&mut self.payload_lens, len);
                block.store(&mut self.keys[0], serial_key(block.load(first_words), len));
                udp::fills(header, length_word) & !udp::has_checksum(length_word)
            },
        );
        let Some(first) = { valid }.next() else { return valid };
        if self.l3.has_ethernet_subports {
            // Which word of a frame is its first depends on its subport, which is not known yet.
            vector.has_first_words = false;
            let type_at = frame_at + ADDRESSES_LEN as u32;
            valid.visit(
                #[inline(always)]
                |position| self.keys[1][position] = self.windows.word(position, type_at),
            );
            S::for_blocks(
                valid,
                #[inline(always)]
                |block| {
                    let key = ethernet_key(block.load(&self.keys[1]), block.load(&self.payload_lens));
                    block.store(&mut self.keys[1], key);
                },
            );
        }

        let key = self.key(first, ports[first]);
        let of_first_flow = S::filter(
            valid,
            #[inline(always)]
            |block| {
                let (source, destination, ports) =
                    (block.load(sources), block.load(destinations), block.load(ports));
                block.store(&mut self.hashes, FlowKey::hash(source, destination, ports));
                source.eq(key.source) & destination.eq(key.destination) & ports.eq(key.selector)
            },
        );
        let mut found = match self.l3.has_ethernet_subports {
            _ if of_first_flow == valid => self.find_on_one_subport(valid, first, vector),
            true => self.find_on_each_subport::<true>(valid, vector),
            false => self.find_on_each_subport::<false>(valid, vector),
        };
        if found != valid {
            found |= self.find_other_circuits(valid - found, frame_at, vector);
        }
        S::for_blocks(
            found,
            #[inline(always)]
            |block| {
                block.store_where(block.in_set(found), &mut vector.first_words, block.load(first_words));
                block.store_where(block.in_set(found), &mut vector.offsets, Word::from(frame_at));
                block.store_where(block.in_set(found), &mut vector.lens, block.load(&self.payload_lens));
            },
        );
        found
    }

    /// Finds the circuits of packets that are all of the flow of the packet at `first`, as those of one busy
    /// line are. It counts them on their subport.
    #[inline(always)]
    fn find_on_one_subport(&self, set: PacketSet, first: usize, vector: &mut Vector) -> PacketSet {
        let subports = self.l3.udp_subports.view();
        let Some(subport) = subports.get(self.hashes[first], self.key(first, self.words[5][first])) else {
            return PacketSet::EMPTY;
        };
        let keys = &self.keys[usize::from(subport.is_ethernet)];
        let found = subport.circuits.look_up::<S>(
            set,
            &mut vector.handles,
            #[inline(always)]
            |block| block.load(keys),
        );
        self.input.counters[subport.port.index()]
            .rx
            .add(found.len(), S::sum(found, &self.payload_lens) as usize);
        found
    }

    /// Finds the subport and the circuit of each packet, and counts those that have both.
    #[inline(always)]
    fn find_on_each_subport<const HAS_ETHERNET: bool>(
        &self,
        set: PacketSet,
        vector: &mut Vector,
    ) -> PacketSet {
        let (subports, counters, mut others) =
            (self.l3.udp_subports.view(), self.input.counters, PacketSet::EMPTY);
        set.visit(
            #[inline(always)]
            |position| {
                if let Some(subport) =
                    subports.get(self.hashes[position], self.key(position, self.words[5][position]))
                    && let keys = &self.keys[usize::from(HAS_ETHERNET && subport.is_ethernet)]
                    && let Some(handle) = subport.circuits.get(keys[position])
                    && let Some(counters) = counters.get(subport.port.index())
                {
                    vector.handles[position] = handle.0;
                    counters.rx.add(1, self.payload_lens[position] as usize);
                } else {
                    cold_path();
                    others |= PacketSet::only(position);
                }
            },
        );
        set - others
    }

    /// Does the same as [`find_on_each_subport`](Self::find_on_each_subport) for circuits that are in no
    /// array, such as those of ATM. Each subport's frame starts at `frame_at`.
    #[inline(never)]
    fn find_other_circuits(&self, set: PacketSet, frame_at: u32, vector: &mut Vector) -> PacketSet {
        let (subports, mut found) = (self.l3.udp_subports.view(), PacketSet::EMPTY);
        for position in set {
            // A frame that the window cuts off is still longer than a cell or any circuit's header.
            let len = self.payload_lens[position];
            if let Some(subport) =
                subports.get(self.hashes[position], self.key(position, self.words[5][position]))
                && subport.exists
                && let circuits = &self.input.classifier.ports[subport.port].circuits
                && let Ok(handle) = circuit::find(circuits, self.windows.slice(position, frame_at, len))
            {
                vector.handles[position] = handle.0;
                self.input.counters[subport.port.index()].rx.add(1, len as usize);
                found |= PacketSet::only(position);
            }
        }
        found
    }
}
