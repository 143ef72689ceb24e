//! A reload's steps on two engines, with packets caught between them and in a shaper.

#![allow(deprecated)]

#[macro_use]
#[path = "stages/wire.rs"]
#[allow(dead_code, reason = "shared with the other tests")]
mod wire;

use std::sync::Arc;

use fwd_core::config::{self, Config, Purpose};
use fwd_core::reload::{Capacity, Reload};
use fwd_core::wire::ethernet::MacAddr;
use pipelines::{
    Dataplane, Direction, Engine, HeapBuffer, Io, Placement, PortFacts, Punt, Replacement, Routed, Sequence,
    Update,
};
use wire::*;

const CORE: usize = 0;
const SECOND: u64 = 1_000_000_000;
const DIRECTIONS: [Direction; 2] = [Direction::Encap, Direction::Decap];

/// Keeps all that it is given, in room made in advance.
struct Sink {
    sent: Vec<HeapBuffer>,
    freed: Vec<HeapBuffer>,
    handed_off: Vec<Routed<HeapBuffer>>,
    retired: Vec<Replacement<HeapBuffer>>,
}

impl Io for Sink {
    type Buffer = HeapBuffer;

    fn allocate(&mut self) -> Option<HeapBuffer> {
        None
    }

    fn release(&mut self, buffers: &mut Vec<HeapBuffer>) {
        self.freed.append(buffers);
    }

    fn transmit(&mut self, _: usize, packets: &mut Vec<HeapBuffer>) {
        self.sent.append(packets);
    }

    fn hand_off(&mut self, _: usize, packet: Routed<HeapBuffer>) -> Result<(), Routed<HeapBuffer>> {
        self.handed_off.push(packet);
        Ok(())
    }

    fn punt(&mut self, _: Punt, buffer: HeapBuffer) -> Result<(), HeapBuffer> {
        Err(buffer)
    }

    fn retire(&mut self, displaced: Replacement<HeapBuffer>) {
        self.retired.push(displaced);
    }
}

/// Each pseudowire is a name, a DLCI and an incoming label.
fn file(shape: &str, pseudowires: &[(&str, u16, u32)]) -> Config {
    let item = |(name, dlci, label): &(&str, u16, u32)| {
        format!(
            "{{name: {name}, type: fr-dlci, port: ce, tunnel: t, dlci: {dlci}, in_label: {label}, out_label: {label}}}"
        )
    };
    let text = format!(
        "dataplane: {{lcores: [0, 1]}}
ports: [{{name: core, mtu: 1700, lcore: 0}}, {{name: ce, link: frame-relay, lcore: 1, {shape}}}]
tunnels: [{{name: t, port: core, next_hop_mac: '02:00:00:00:00:02'}}]
pseudowires: [{}]",
        pseudowires.iter().map(item).collect::<Vec<_>>().join(", ")
    );
    config::read(text.as_bytes(), Purpose::Replay).unwrap_or_else(|problems| panic!("{problems}")).config
}

struct Pe {
    config: Config,
    shared: Arc<Dataplane>,
    engines: [Engine<Sink>; 2],
}

fn facts() -> [PortFacts; 2] {
    [PortFacts::new(MacAddr(NEAR_MAC), false); 2]
}

impl Pe {
    fn start(config: Config, room: usize) -> Self {
        let placement = Placement::new(&config, 2, |_| true);
        let shared = Arc::new(Dataplane::with_capacity(&config, placement, &facts(), Capacity::new(4, room)));
        let sink = || Sink {
            sent: Vec::with_capacity(64),
            freed: Vec::with_capacity(64),
            handed_off: Vec::with_capacity(64),
            retired: Vec::with_capacity(64),
        };
        Self {
            engines: [0, 1].map(|worker| Engine::new(&config, shared.clone(), worker, sink())),
            config,
            shared,
        }
    }

    /// It waits for the shaper's worker until [`drain`](Self::drain).
    fn receive(&mut self, in_label: u32, mark: u8) {
        let mut buffer = HeapBuffer::new(2000);
        buffer.fill(&arriving(MPLS, &cat![label(in_label, 0, true, 255), worded(0, 0, 0, &[mark; 98])]));
        self.engines[0].receive(CORE, &mut vec![buffer], 0);
    }

    fn drain(&mut self) {
        let [from, to] = &mut self.engines;
        to.adopt(from.io().handed_off.drain(..), 0);
    }

    /// The DLCI and mark of each frame that has left once the shaper is empty.
    fn sent(&mut self) -> Vec<(u16, u8)> {
        self.drain();
        self.engines[1].tick(100 * SECOND);
        self.engines[1].io().sent.iter().map(|frame| (dlci_of(frame.bytes()), frame.bytes()[2])).collect()
    }

    fn apply(&mut self, worker: usize, update: Update<HeapBuffer>) {
        let allocations = allocation_counter::measure(|| self.engines[worker].apply([update], 0));
        assert_eq!((allocations.count_total, allocations.count_current), (0, 0));
    }

    fn apply_all(&mut self, replacement: impl Fn(usize) -> Replacement<HeapBuffer>) {
        (0..2).for_each(|worker| self.apply(worker, Update::Replace(replacement(worker))));
    }

    fn owner(&self, slot: usize, direction: Direction) -> usize {
        self.shared.placement().owner(&self.config, &self.config.pseudowires[slot], direction)
    }

    /// Checks that no step allocates or frees on a worker.
    fn reload(&mut self, file: Config) {
        let (old, running) = (self.shared.clone(), self.config.clone());
        let mut reload = Reload::new(&running, file, old.capacity()).unwrap();
        let placement = old.placement().after(&running, &mut reload);
        let (new, slots) =
            (Arc::new(old.successor(&reload, placement, &facts())), 0..reload.pseudowires.len());
        let interim = Arc::new(old.without(&reload.interim(&running).unwrap_or(running.clone())));
        self.apply_all(|_| interim.switch());
        for _ in 0..2 {
            for pseudowire in slots.clone().filter(|&slot| reload.pseudowires[slot].stops()) {
                for direction in DIRECTIONS {
                    self.apply(self.owner(pseudowire, direction), Update::Vacate { pseudowire, direction });
                }
            }
            self.drain();
        }
        (self.shared, self.config) = (new.clone(), reload.config.clone());
        self.apply_all(|worker| new.refit((&old, &running), &reload, worker).into_replacement());
        for slot in slots {
            if reload.pseudowires[slot].starts() {
                self.apply_all(|_| new.install(&reload.config, slot));
            } else if new.must_replace(&old, &reload, slot) {
                for direction in DIRECTIONS {
                    let pw = (slot, &reload.config.pseudowires[slot]);
                    let next = new.replace_pseudowire(&reload.config, pw, direction, Sequence::Continues);
                    self.apply(self.owner(slot, direction), Update::Replace(next));
                }
            }
        }
        self.apply_all(|_| new.switch());
    }
}

const SHAPE: &str = "shape: {rate: 8k, queue: 10s}";

#[test]
fn no_frame_in_flight_reaches_whoever_takes_over_its_slot_and_its_dlci() {
    let mut pe = Pe::start(file(SHAPE, &[("stays", 100, 20), ("goes", 101, 21)]), 2);
    [(20, 1), (21, 2), (20, 3)].into_iter().for_each(|(label, mark)| pe.receive(label, mark));
    pe.drain();
    [(21, 4), (20, 5)].into_iter().for_each(|(label, mark)| pe.receive(label, mark));
    assert_eq!(pe.engines[0].io().handed_off.len(), 2);

    pe.reload(file(SHAPE, &[("comes", 101, 22), ("stays", 100, 20)]));
    assert_eq!(pe.config.pseudowires[1].name, "comes");
    [(21, 6), (22, 7)].into_iter().for_each(|(label, mark)| pe.receive(label, mark));
    let mut sent = pe.sent();
    sent.sort_by_key(|&(dlci, _)| dlci);
    assert_eq!(sent, [(100, 1), (100, 3), (100, 5), (101, 7)]);
    assert_eq!(pe.engines.each_mut().map(|engine| engine.io().freed.len()), [1, 2]);
}

#[test]
fn waiting_frames_keep_their_order_through_a_shaper_that_grows_and_speeds_up() {
    let mut pe = Pe::start(file(SHAPE, &[("stays", 100, 20)]), 8);
    (1..=4).for_each(|mark| pe.receive(20, mark));
    pe.drain();
    pe.reload(file("shape: {rate: 16k, queue: 10s}", &[("a", 101, 21), ("stays", 100, 20), ("b", 102, 22)]));
    assert_eq!(pe.shared.port_totals(1).queued_packets, 3);
    [(20, 5), (22, 6)].into_iter().for_each(|(label, mark)| pe.receive(label, mark));
    let mut sent = pe.sent();
    sent.sort_by_key(|&(dlci, _)| dlci);
    assert_eq!(sent, [(100, 1), (100, 2), (100, 3), (100, 4), (100, 5), (102, 6)]);
}
