//! The passes that change a slot's or a port's state: sequence checks, feedback, policing and shaping.
//!
//! Each goes through its packets in order, and returns those that it has taken out.

use fwd_core::hint::cold_path;
use fwd_core::lanes::Word;
use fwd_core::model::{Id, PortId, Table};
use fwd_core::pw_state::Nanos;
use fwd_core::pw_state::sequence::Space;
use fwd_core::wire::ethernet::{self, ADDRESSES_LEN};
use fwd_core::wire::q922;
use fwd_core::{DropReason, Marks};

use super::columns::{Columns, DE, UNNUMBERED};
use crate::buffer::Buffer;
use crate::counters::{ErrorCounters, ForwardCounters};
use crate::flags::Flags;
use crate::handle::SlotId;
use crate::packet_set::PacketSet;
use crate::params::flag::*;
use crate::qos::{Shaper, charge};
use crate::simd::{Column, Simd};
use crate::slot::{HotFields, Slots};
use crate::timers::Timers;
use crate::window::{Windows, octets, octets_mut};

impl Columns {
    /// Calls `step` for each packet of `set`, and returns those for which it fails.
    #[inline(always)]
    fn drop_failing(
        &mut self,
        set: PacketSet,
        mut step: impl FnMut(&mut Self, usize) -> Result<(), DropReason>,
    ) -> PacketSet {
        let mut dropped = PacketSet::EMPTY;
        set.visit(
            #[inline(always)]
            |position| {
                if let Err(reason) = step(self, position) {
                    cold_path();
                    self.drop_reasons[position] = reason;
                    dropped |= PacketSet::only(position);
                }
            },
        );
        dropped
    }

    /// Adds a congestion mark, which of the framed payload types only Frame Relay carries.
    #[inline(always)]
    fn mark_congestion(&mut self, position: usize, mark: Marks) {
        self.marks[position] |= self.params_at(position).has(Q922).then(u32::from(mark.bits())).0;
    }

    /// Checks the sequence numbers of packets from pseudowires, and drops those that are late.
    #[inline(always)]
    pub(super) fn check_sequences<S: Simd>(
        &mut self,
        set: PacketSet,
        hot: &mut [HotFields],
        errors: &[ErrorCounters],
    ) -> PacketSet {
        if self.uses(MONITORED) {
            self.losses = Column::ZEROES;
        }
        let numbered = set - S::equal(set, &self.numbers, UNNUMBERED);
        let over_l2tp = self.having::<S>(numbered, L2TP);
        self.check_numbers(Space::ControlWord, numbered - over_l2tp, hot, errors)
            | self.check_numbers(Space::L2tp, over_l2tp, hot, errors)
    }

    #[inline(always)]
    fn check_numbers(
        &mut self,
        space: Space,
        set: PacketSet,
        hot: &mut [HotFields],
        errors: &[ErrorCounters],
    ) -> PacketSet {
        self.drop_failing(
            set,
            #[inline(always)]
            |columns, position| {
                let slot = &mut hot[columns.slots[position] as usize];
                let lost =
                    slot.receiver.accept(space, columns.numbers[position]).ok_or(DropReason::OutOfOrder)?;
                if lost > 0 {
                    cold_path();
                    columns.losses[position] = lost;
                    errors[columns.tx.stats[position] as usize].sequence_lost.add(lost.into());
                }
                Ok(())
            },
        )
    }

    /// Passes the results of [`check_sequences`](Self::check_sequences) to the loss monitors. Drops the
    /// packets of pseudowires that have stopped, and sets FECN on those of congested ones.
    #[inline(always)]
    pub(super) fn monitor_loss<B: Buffer>(
        &mut self,
        set: PacketSet,
        slots: &mut Slots<B>,
        timers: &mut Timers,
        now: Nanos,
    ) -> PacketSet {
        self.drop_failing(
            set,
            #[inline(always)]
            |columns, position| {
                let (slot, lost) = (SlotId::new(columns.slots[position] as usize), columns.losses[position]);
                let is_numbered = columns.numbers[position] != UNNUMBERED;
                let arrivals = &mut slots.hot_mut()[slot.index()].arrivals;
                if *arrivals > 0 && lost == 0 {
                    // A monitor without `congestion` has no window whose end would reset this.
                    *arrivals = arrivals.wrapping_add(is_numbered.into());
                    return Ok(());
                }
                cold_path();
                let features = slots.features_mut(slot).and_then(|features| features.pw_rx.as_deref_mut());
                let Some(monitor) = features.and_then(|features| features.loss_monitor.as_mut()) else {
                    return Ok(());
                };
                if is_numbered {
                    monitor.record_in_order(lost, slot, timers, now);
                }
                if monitor.state().is_stopped() {
                    return Err(DropReason::PwDown);
                } else if monitor.state().is_congested {
                    columns.mark_congestion(position, Marks::FECN);
                } else if is_numbered {
                    let arrivals = &mut slots.hot_mut()[slot.index()].arrivals;
                    *arrivals = (*arrivals).max(1);
                }
                Ok(())
            },
        )
    }

    /// Drops the frames of pseudowires that have stopped, and sets BECN while the other direction is
    /// congested.
    #[inline(always)]
    pub(super) fn apply_feedback(&mut self, set: PacketSet, flags: &Flags, now: Nanos) -> PacketSet {
        let table = flags.feedback_table();
        self.drop_failing(
            set,
            #[inline(always)]
            |columns, position| {
                let feedback = &table[columns.tx.stats[position] as usize];
                if !feedback.is_quiet(now) {
                    cold_path();
                    if feedback.is_stopped() {
                        return Err(DropReason::PwDown);
                    }
                    columns.mark_congestion(position, Marks::BECN);
                }
                Ok(())
            },
        )
    }

    /// Charges each payload to its contract. Sets DE on those within the excess burst, and drops those
    /// beyond.
    #[inline(always)]
    pub(super) fn police<B: Buffer>(
        &mut self,
        set: PacketSet,
        slots: &mut Slots<B>,
        counters: &[ForwardCounters],
        now: Nanos,
    ) -> PacketSet {
        self.drop_failing(
            set,
            #[inline(always)]
            |columns, position| {
                let features = slots.features_mut(SlotId::new(columns.slots[position] as usize));
                let Some(meter) = features.and_then(|features| features.meter.as_mut()) else {
                    return Ok(());
                };
                let (len, is_de) = (columns.payload_lens[position] as u16, columns.marks[position] & DE != 0);
                let counters = &counters[columns.tx.stats[position] as usize];
                if meter.take_own(len, is_de, now) {
                    counters.metered[usize::from(is_de)].add(1);
                } else {
                    cold_path();
                    columns.marks[position] |= DE * u32::from(charge(meter, len, is_de, counters, now)?);
                }
                Ok(())
            },
        )
    }

    /// Writes the marks that feedback and policing may have added into the packets that carry marks inside:
    /// in a service tag that is kept, or in the Q.922 address that L2TPv3 keeps.
    #[inline(always)]
    pub(super) fn mark_payloads(&self, set: PacketSet, windows: &mut Windows) {
        for position in set {
            let (params, marks) = (self.params_at(position), Word(self.marks[position]));
            let (is_tagged, payload_at) = (params.has(TAGGED), Word(self.payload_offsets[position]));
            let at = is_tagged.select(payload_at + ADDRESSES_LEN as u32, payload_at - params.kept_len).0;
            let address_bits = params.has(Q922).then(q922::with_marks(Word(0), Word(4), marks));
            let bits = is_tagged.select(ethernet::tag_bits(Word(0), marks.has(DE)), address_bits).0;
            let window = windows.window(position);
            *octets_mut(window, at) = (u32::from_be_bytes(*octets(window, at)) | bits).to_be_bytes();
        }
    }

    /// Lets each frame pass whose line is free, and returns the others. Once a line is busy it stays so for
    /// the rest of the vector, so no frame overtakes another.
    #[inline(always)]
    pub(super) fn pass_shapers<B>(
        &self,
        set: PacketSet,
        shapers: &mut Table<PortId, Box<Shaper<B>>>,
        now: Nanos,
    ) -> PacketSet {
        let mut waiting = PacketSet::EMPTY;
        for position in set {
            let stats = self.tx.get(position);
            match shapers.get_mut(stats.port) {
                Some(shaper) if shaper.is_idle(now) => shaper.occupy_line(stats.port_len, now),
                _ => waiting |= PacketSet::only(position),
            }
        }
        waiting
    }
}
