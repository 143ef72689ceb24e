//! The passes for IP tunnels over IPv4: first each packet's tunnel, and then its label or its L2TPv3 session.

use fwd_core::lanes::Word;
use fwd_core::model::Id;
use fwd_core::wire::l2tp::{self, SESSION_ID_LEN};
use fwd_core::wire::{ip, udp};

use super::ipv4::{IP_LEN, Ipv4};
use super::labels::{ENTRY, look_up_labels};
use crate::handle::FwdHandle;
use crate::packet_set::PacketSet;
use crate::simd::{Column, Simd};
use crate::tables::{FlowKey, RxTunnel, RxTunnelId};
use crate::vector::Vector;

impl<S: Simd> Ipv4<'_, '_, S> {
    /// Classifies those packets of `set` that are in a tunnel, and returns them.
    #[inline(always)]
    pub(super) fn find_in_tunnels(&mut self, set: PacketSet, vector: &mut Vector) -> PacketSet {
        let mut tunnels = Column::ZEROES;
        let set = self.find_tunnels(set, &mut tunnels, vector);
        let [first_words, .., preambles] = self.words;
        let mut header_lens = Column::ZEROES;
        let set = S::filter(
            set,
            #[inline(always)]
            |block| {
                let tunnel = RxTunnel(block.load(&tunnels));
                block.store(&mut header_lens, tunnel.header_len());
                tunnel.exists() & tunnel.has_preamble().implies(l2tp::is_data_preamble(block.load(preambles)))
            },
        );
        let (mut transposed, payload_at) = ([Column::ZEROES; 4], self.ip_at + IP_LEN);
        // If the IP header is all that the tunnels have, the words after it are in columns already.
        let words = if S::equal(set, &header_lens, 0) == set {
            &self.words[5..]
        } else {
            S::transpose::<4, true>(
                set,
                &mut transposed,
                #[inline(always)]
                |position| self.windows.get(position, payload_at + header_lens[position]),
            );
            &transposed[..3]
        };

        let sessions = S::filter(
            set,
            #[inline(always)]
            |block| RxTunnel(block.load(&tunnels)).has_sessions(),
        );
        let popped = look_up_labels::<S>(
            self.input.classifier.labels.view(),
            set - sessions,
            [&words[0], &words[1]],
            &mut vector.handles,
        );
        let found = self.with_right_tunnel(set - sessions, &tunnels, vector)
            | self.find_sessions(
                sessions,
                &tunnels,
                [&words[0], &words[1], &words[2]],
                &mut header_lens,
                vector,
            );

        S::filter(
            found,
            #[inline(always)]
            |block| {
                let (len, header_len) = (
                    block.load(&self.payload_lens),
                    block.load(&header_lens) + block.in_set(popped).then(ENTRY),
                );
                // A session's header counts in `header_len`, but a pseudowire's label stays with its packet.
                let is_session = block.in_set(sessions);
                let is_found = block.in_set(found) & len.ge(header_len + (!is_session).then(ENTRY));
                block.store_where(is_found, &mut vector.offsets, header_len + payload_at);
                block.store_where(is_found, &mut vector.lens, len - header_len);
                block.store_where(
                    is_found & is_session,
                    &mut vector.priorities,
                    ip::exp_of_v4(block.load(first_words)),
                );
                is_found
            },
        )
    }

    /// Checks the IP and UDP headers, and returns the packets that pass. Stores the [`RxTunnel`] of each.
    #[inline(always)]
    fn find_tunnels(&mut self, set: PacketSet, tunnels: &mut Column, vector: &Vector) -> PacketSet {
        let [_, _, _, sources, destinations, transports, length_words, _] = self.words;
        let valid = S::filter(
            set,
            #[inline(always)]
            |block| {
                let (header, length_word) = (self.parse_header(block, vector), block.load(length_words));
                let selector = FlowKey::tunnel_selector(header.protocol, block.load(transports));
                block.store(
                    &mut self.hashes,
                    FlowKey::hash(block.load(sources), block.load(destinations), selector),
                );
                block.store(&mut self.payload_lens, header.payload_len);
                block.store(&mut self.keys[0], selector);
                let is_plain_udp = udp::fills(header, length_word) & !udp::has_checksum(length_word);
                header.is_plain & header.protocol.eq(u32::from(ip::UDP)).implies(is_plain_udp)
            },
        );
        let table = self.l3.tunnels.view();
        let find = |position: usize| {
            table.get(self.hashes[position], self.key(position, self.keys[0][position])).copied().unwrap_or(0)
        };
        // One lookup serves all the packets from the first one's tunnel.
        let Some(first) = { valid }.next() else { return valid };
        let key = self.key(first, self.keys[0][first]);
        *tunnels = Column::filled(find(first));
        let others = S::filter(
            valid,
            #[inline(always)]
            |block| {
                let are_ends =
                    block.load(sources).eq(key.source) & block.load(destinations).eq(key.destination);
                !(are_ends & block.load(&self.keys[0]).eq(key.selector))
            },
        );
        for position in others {
            tunnels[position] = find(position);
        }
        valid
    }

    /// Returns the packets of `set` whose handles are of pseudowires that may arrive through their tunnels.
    #[inline(always)]
    fn with_right_tunnel(&self, set: PacketSet, tunnels: &Column, vector: &Vector) -> PacketSet {
        let is_accepted = |&position: &usize| {
            let (handle, tunnel) = (vector.handle(position), RxTunnel(Word(tunnels[position])).id().0);
            handle.has_slot() && self.input.classifier.accepts(handle, RxTunnelId::new(tunnel as usize))
        };
        set.filter(is_accepted).collect()
    }

    /// Finds the sessions of packets whose first `words` are a session id and a cookie, and returns those
    /// whose cookie is right. Adds the length of the two to `header_lens`.
    #[inline(always)]
    fn find_sessions(
        &mut self,
        set: PacketSet,
        tunnels: &Column,
        [ids, high, low]: [&Column; 3],
        header_lens: &mut Column,
        vector: &mut Vector,
    ) -> PacketSet {
        S::for_blocks(
            set,
            #[inline(always)]
            |block| {
                let tunnel = RxTunnel(block.load(tunnels)).id();
                block.store(&mut self.hashes, FlowKey::hash(tunnel, 0.into(), block.load(ids)));
            },
        );
        let table = self.input.classifier.fast_sessions.view();
        set.visit(
            #[inline(always)]
            |position| {
                let key = FlowKey::of_session(RxTunnel(Word(tunnels[position])).id().0, ids[position]);
                let cookie = u64::from(high[position]) << 32 | u64::from(low[position]);
                vector.handles[position] = match table.get(self.hashes[position], key) {
                    Some(session) if cookie & session.cookie_mask == session.cookie => {
                        header_lens[position] += SESSION_ID_LEN as u32 + session.cookie_len;
                        session.handle
                    }
                    _ => FwdHandle::NONE.0,
                };
            },
        );
        set - S::equal(set, &vector.handles, FwdHandle::NONE.0)
    }
}
