//! One worker's forwarding: bursts and timers.

mod traced;
mod updates;

use std::ops::Range;
use std::sync::Arc;

use fwd_core::DropReason;
use fwd_core::config::Config;
use fwd_core::pw_state::Nanos;

pub use self::updates::Update;
use crate::counters::Account;
use crate::decap::DecapSlot;
use crate::encap::EncapSlot;
use crate::express::{CACHED_SLOTS, Classified, Express, Ledger};
use crate::long_way::LongWay;
use crate::output::Output;
use crate::packet::Run;
use crate::sizing::{self, MAX_PIECES};
use crate::stages::Context;
use crate::stages::classify::{Direct, InUdp, LOOK_AHEAD, Labelled, classify};
use crate::stages::shape;
use crate::tables::Exits;
use crate::timers::{Timer, Timers};
use crate::{BURST, Buffer, Dataplane, Direction, Io, Routed, prefetch};

/// A shorter run in the express lane costs more to start than it saves.
const WORTHWHILE_RUN: usize = 4;

pub struct Engine<I: Io> {
    shared: Arc<Dataplane>,
    /// Both have room for all that reloads may add.
    encap: Vec<EncapSlot<I::Buffer>>,
    decap: Vec<DecapSlot<I::Buffer>>,
    routed: Vec<Routed<I::Buffer>>,
    /// Changes places with `routed` while a capture picks packets out of that.
    aside: Vec<Routed<I::Buffer>>,
    ledger: Box<Ledger>,
    /// Those of `routed` that have been through the express lane, on their way out.
    converted: Vec<I::Buffer>,
    cx: Context<I>,
}

impl<I: Io> Engine<I> {
    /// Allocates all that the engine will ever need, so it is best called on the worker's own CPU.
    pub fn new(config: &Config, shared: Arc<Dataplane>, worker: usize, io: I) -> Self {
        let plan = &shared.plan;
        let exits = Exits::new(config, &shared.facts, plan);
        let seated = || config.pseudowires.iter().zip(&plan.seats);
        let capacity = shared.capacity();
        let (mut encap, mut decap) =
            (Vec::with_capacity(capacity.pseudowires), Vec::with_capacity(capacity.pseudowires));
        encap.extend(seated().map(|(pw, &seat)| EncapSlot::new(config, pw, seat)));
        decap.extend(seated().map(|(pw, &seat)| DecapSlot::new(config, pw, seat)));

        let cx = Context {
            now: 0,
            shapers: shape::of_worker(config, &shared, &exits, worker),
            out: Output::new(io, shared.clone(), worker, config),
            timers: Timers::new(sizing::timers(capacity)),
            pieces: Vec::with_capacity(MAX_PIECES),
            holds_left: sizing::partial_frame_budget(config),
            exits,
        };
        Self {
            shared,
            encap,
            decap,
            routed: Vec::with_capacity(BURST),
            aside: Vec::with_capacity(BURST),
            ledger: Ledger::new(),
            converted: Vec::with_capacity(BURST),
            cx,
        }
    }

    pub fn io(&mut self) -> &mut I {
        &mut self.cx.out.io
    }

    /// The memory that packets touch at random. With many pseudowires it spans more small pages than a TLB holds.
    pub fn tables(&self) -> [Range<*const u8>; 4] {
        fn octets<T>(table: &[T]) -> Range<*const u8> {
            table.as_ptr().cast()..table.as_ptr_range().end.cast()
        }
        let counters = |direction| octets(&self.shared.forwarded(direction)[..self.encap.len()]);
        [octets(&self.encap), octets(&self.decap), counters(Direction::Encap), counters(Direction::Decap)]
    }

    /// Runs up to [`BURST`] frames from the device of `port` to completion, and empties `burst`.
    pub fn receive(&mut self, port: usize, burst: &mut Vec<I::Buffer>, now: Nanos) {
        self.cx.set_time(now);
        burst.iter().take(LOOK_AHEAD).for_each(Buffer::prefetch);
        if self.cx.out.tap.is_some() {
            self.receive_traced(port, burst);
        }
        let mut detour = 1;
        while !burst.is_empty() {
            // Where the express lane keeps stopping, it is tried less and less often.
            detour = if self.express(port, burst) >= WORTHWHILE_RUN { 1 } else { detour * 4 };
            if !burst.is_empty() {
                let packets = burst.drain(..detour.min(burst.len()));
                classify(&self.shared, port, packets, &mut self.routed, &mut self.cx);
                self.forward(port);
            }
        }
        self.cx.out.flush();
    }

    /// Forwards the usual packets at the front of `burst`, and returns how many.
    fn express(&mut self, port: usize, burst: &mut Vec<I::Buffer>) -> usize {
        let (classifier, counters) = (&self.shared.classifier, &self.shared.ports[self.cx.out.worker]);
        let (entry, ledger, cx) = (&classifier.ports[port], &mut *self.ledger, &mut self.cx);
        macro_rules! convert {
            ($source:expr, $slots:ident) => {
                Express { source: $source, packets: burst, slots: &mut self.$slots, ledger, cx }.convert()
            };
        }
        let (packets, direction) = match entry.network.as_deref() {
            None => (convert!(Direct::new(entry), encap), Direction::Encap),
            Some(network) if network.is_core => match network.vlan {
                None => (convert!(Labelled::<false>::new(classifier, network), decap), Direction::Decap),
                Some(_) => (convert!(Labelled::<true>::new(classifier, network), decap), Direction::Decap),
            },
            Some(network) => {
                let packets = match network.vlan {
                    None => convert!(InUdp::<false>::new(classifier, network), encap),
                    Some(_) => convert!(InUdp::<true>::new(classifier, network), encap),
                };
                ledger.count_carried_in(packets, counters);
                (packets, Direction::Encap)
            }
        };
        if packets > 0 {
            ledger.count_received(packets, &counters[port]);
            ledger.dispatch((packets, direction), burst, cx);
        }
        packets
    }

    /// The same for the front of what is classified.
    fn express_routed(&mut self) -> usize {
        let Some(direction) = self.routed.first().map(|packet| packet.route.direction()) else { return 0 };
        let (source, packets, ledger, cx) = (Classified, &mut self.routed, &mut *self.ledger, &mut self.cx);
        let converted = match direction {
            Direction::Encap => Express { source, packets, slots: &mut self.encap, ledger, cx }.convert(),
            Direction::Decap => Express { source, packets, slots: &mut self.decap, ledger, cx }.convert(),
        };
        if converted > 0 {
            self.converted.extend(self.routed.drain(..converted).map(|packet| packet.buffer));
            self.ledger.dispatch((converted, direction), &mut self.converted, &mut self.cx);
        }
        converted
    }

    /// Runs up to [`BURST`] packets that another worker [handed off](Io::hand_off) to completion.
    pub fn adopt(&mut self, packets: impl Iterator<Item = Routed<I::Buffer>>, now: Nanos) {
        self.cx.set_time(now);
        self.routed.extend(packets);
        // They are all ours, so none is handed on, and no port is charged with a full queue.
        if self.cx.out.tap.is_some() {
            self.forward_traced(0)
        } else {
            self.forward(0)
        }
        self.cx.out.flush();
    }

    fn forward(&mut self, port: usize) {
        if self.shared.placement.workers() > 1 {
            self.hand_off(port);
        }
        while self.routed.len() >= WORTHWHILE_RUN && self.express_routed() >= WORTHWHILE_RUN {}
        if self.encap.len() > CACHED_SLOTS {
            self.prefetch_slots();
        }
        let cx = &mut self.cx;
        let mut packets = self.routed.drain(..);
        while let Some(first) = packets.as_slice().first().map(|packet| packet.route) {
            let run = Run { packets: &mut packets, first };
            match first.direction() {
                Direction::Encap => first.pw_type().run(LongWay { run, slots: &mut self.encap, cx }),
                Direction::Decap => first.pw_type().run(LongWay { run, slots: &mut self.decap, cx }),
            }
        }
    }

    /// Passes on the packets that other workers own.
    fn hand_off(&mut self, port: usize) {
        let (worker, out) = (self.cx.out.worker, &mut self.cx.out);
        for packet in self.routed.extract_if(.., |packet| packet.route.owner() != worker) {
            if let Err(refused) = out.io.hand_off(packet.route.owner(), packet) {
                out.drop_on_port(port, DropReason::QueueFull, refused.buffer);
            }
        }
    }

    fn prefetch_slots(&self) {
        for route in self.routed.iter().map(|packet| packet.route) {
            match route.direction() {
                Direction::Encap => prefetch(self.encap.as_ptr().wrapping_add(route.slot())),
                Direction::Decap => prefetch(self.decap.as_ptr().wrapping_add(route.slot())),
            }
            prefetch(self.shared.forwarded(route.direction()).as_ptr().wrapping_add(route.slot()));
        }
    }

    /// When [`tick`](Self::tick) may next have work.
    #[inline]
    pub fn next_deadline(&self) -> Option<Nanos> {
        self.cx.timers.next_deadline()
    }

    /// Runs the timers that are due.
    pub fn tick(&mut self, now: Nanos) {
        let cx = &mut self.cx;
        cx.set_time(now);
        while let Some(timer) = cx.timers.pop(now) {
            match timer {
                Timer::Cells { slot } => self.encap[slot].expire_cells(slot, cx),
                Timer::Reassembly { slot } => self.decap[slot].expire_reassembly(slot, cx),
                Timer::LossWindow { slot } => {
                    if let Some(watch) = self.decap[slot].watch()
                        && cx.timers.confirm(&mut watch.alarm, timer, now)
                    {
                        watch.close_window(Account::new(slot, Direction::Decap), cx);
                    }
                }
                Timer::Shaper { port } => {
                    if let Some(shaper) = &mut cx.shapers[port]
                        && cx.timers.confirm(&mut shaper.alarm, timer, now)
                    {
                        shaper.release(now, &mut cx.out, &mut cx.timers);
                    }
                }
            }
        }
        cx.out.flush();
    }
}
