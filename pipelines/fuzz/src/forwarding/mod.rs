//! Both pipelines whole, under the audit of the property tests. The first step chooses the plant.

mod core;
mod upsets;

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

use fwd_core::payload::PwType;

use self::core::Core;
use self::upsets::Station;
use crate::Target;
use crate::audit::Order;
use crate::damage::Damage;
use crate::plant::{CHOICES, Plant};
use crate::script::{Step, hexes, script, steps};
use crate::setup::*;
use crate::wire::*;

pub(crate) const ENCAP: Target = Target { run: encap, seeds, words };
pub(crate) const DECAP: Target = Target { run: decap, seeds, words };
pub(crate) const PAIR: Target = Target { run: pair, seeds, words };

/// About how many cells and fragments one input may make.
const MAX_TRAFFIC: usize = 1500;

/// Reading a configuration takes longer than most runs.
fn plant(mut step: Step) -> Rc<Plant> {
    thread_local!(static PLANTS: RefCell<HashMap<[u8; CHOICES], Rc<Plant>>> = RefCell::default());
    let choices = step.octets();
    PLANTS.with_borrow_mut(|plants| {
        if plants.len() == 4096 {
            plants.clear();
        }
        plants.entry(choices).or_insert_with(|| Rc::new(Plant::new(choices))).clone()
    })
}

enum Event<'a> {
    Traffic(Traffic<'a>),
    Raw(Step<'a>),
    Upset(Step<'a>),
}

/// Some frames from one customer, of which the first may be damaged.
struct Traffic<'a> {
    customer: usize,
    frames: usize,
    len: usize,
    damages: [Damage; 2],
    data: &'a [u8],
    serial: u8,
}

impl Traffic<'_> {
    /// No two frames of a run are alike, unless they are very short.
    fn payloads(&self) -> impl Iterator<Item = Bytes> {
        (0..self.frames).map(|index| {
            let unique = [self.customer as u8 + 1, self.serial, index as u8 + 1];
            let all = if self.data.is_empty() { unique.to_vec() } else { cat![self.data, unique] };
            all.into_iter().cycle().take(self.len).collect()
        })
    }

    fn sound(&self, plant: &Plant) -> (usize, Vec<Bytes>) {
        let offers: Vec<_> = self.payloads().map(|data| plant.offer(self.customer, &data, |_| {})).collect();
        (offers[0].0, offers.into_iter().flat_map(|(_, frames)| frames).collect())
    }
}

fn read(input: &[u8]) -> (Rc<Plant>, Vec<Event<'_>>) {
    let mut steps = steps(input);
    let (plant, mut volume) = (plant(steps.next().unwrap_or_default()), 0);
    let event = |(mut step, serial): (_, u8)| match Step::below(&mut step, 8) {
        0..5 => {
            let (customer, frames) = (step.below(plant.customers()), step.pick(&[1, 1, 1, 2, 3, 5, 9, 40]));
            let (len, damages) = (step.number() % 9300 + 1, [(); 2].map(|()| Damage::read(&mut step)));
            volume += frames * len.div_ceil(48);
            let traffic = Traffic { customer, frames, len, damages, data: step.0, serial };
            (volume <= MAX_TRAFFIC).then_some(Event::Traffic(traffic))
        }
        5 => Some(Event::Raw(step)),
        _ => Some(Event::Upset(step)),
    };
    let events = steps.zip(1..).map_while(event).collect();
    (plant, events)
}

/// Anything at all from the customers. A sound core and far PE then show what became of it.
fn encap(input: &[u8]) {
    let (plant, events) = read(input);
    let [mut near, mut far] = [0, 1].map(|end| Station::new(&plant, end));
    for event in events {
        match event {
            Event::Traffic(traffic) => {
                let [mut inner, mut outer] = traffic.damages.map(Some);
                for data in traffic.payloads() {
                    let harm = |damage: Option<Damage>, frames: &mut Vec<Bytes>| {
                        damage.into_iter().for_each(|damage| damage.apply(frames, traffic.data));
                    };
                    let (port, mut frames) =
                        plant.offer(traffic.customer, &data, |frames| harm(inner.take(), frames));
                    harm(outer.take(), &mut frames);
                    near.queue(port, frames);
                }
            }
            Event::Raw(mut step) => {
                let port = plant.config().device_of(CIRCUIT + step.below(3));
                near.queue(port, vec![step.0.to_vec()]);
            }
            Event::Upset(step) => near.upset(step),
        }
    }
    far.queue(CORE, near.settled().take_packets());
    far.settled().assert_delivers_from(near.flushed(), Order::Kept);
}

/// Anything at all from the core, most of it made from a sound PE's packets.
fn decap(input: &[u8]) {
    let (plant, events) = read(input);
    let (mut near, mut far) = (plant.start(0), Station::new(&plant, 1));
    for event in events {
        match event {
            Event::Traffic(traffic) => {
                let (port, frames) = traffic.sound(&plant);
                near.receive(port, &frames);
                near.settle();
                let mut packets = near.sent(CORE);
                traffic.damages.iter().for_each(|damage| damage.apply(&mut packets, traffic.data));
                far.queue(CORE, packets);
            }
            Event::Raw(step) => far.queue(CORE, vec![step.0.to_vec()]),
            Event::Upset(step) => far.upset(step),
        }
    }
    far.settled();
}

/// Sound frames, over a core that loses, repeats and reorders.
fn pair(input: &[u8]) {
    let (plant, events) = read(input);
    let [mut near, mut far] = [0, 1].map(|end| Station::new(&plant, end));
    let (mut core, mut offered) = (Core::default(), 0);
    for event in events {
        match event {
            Event::Traffic(traffic) => {
                let (port, frames) = traffic.sound(&plant);
                let is_relayed = plant.config().pseudowires[traffic.customer].pw_type == PwType::AtmCell;
                offered += if is_relayed { frames.len() } else { traffic.frames } as u64;
                near.queue(port, frames);
            }
            Event::Raw(step) => core.foretell(step.0),
            Event::Upset(mut step) => match step.below(3) {
                0 => near.upset(step),
                1 => far.upset(step),
                _ => [&mut near, &mut far].into_iter().for_each(|station| station.upset(step)),
            },
        }
        far.queue(CORE, core.carry(near.flushed().take_packets()));
    }
    far.queue(CORE, core.carry(near.settled().take_packets()));
    far.queue(CORE, core.drain());
    let order = if core.keeps_order() { Order::Kept } else { Order::Upset };
    far.settled().assert_delivers_from(near.flushed(), order);

    if !(near.is_upset || far.is_upset) {
        let [near, far] = [near.flushed(), far.flushed()].map(|audited| &audited.pe);
        let forwarded: u64 = (0..plant.customers()).map(|pw| near.encapsulated(pw).packets).sum();
        assert_eq!(near.accounted(), offered);
        assert!(!core.is_perfect() || far.accounted() == forwarded, "{} of {forwarded}", far.accounted());
    }
}

fn seeds() -> Vec<Bytes> {
    // Each customer in turn, with the three kinds of damage that reach deepest; some fates; some upsets.
    let traffic = hexes(
        "00 00 05 0040 00000000 00000000 | 00 01 00 0190 00000000 00000000 | 00 02 03 0010 00000000 00000000 |
         05 00 01 00 02 00 13 | 00 03 03 00c8 01000311 00000000 | 00 00 04 0100 00000000 02001401 |
         06 00 00 0a 10 | 00 00 00 0030 00000000 04001600 0102030405060708 | 06 07 00 01 | 00 00 06 0005",
    );
    // A tap, a replacement, and then a pool and devices that run short.
    let upsets = hexes("06 08 00 01 | 06 06 00 01 01 | 06 02 00 09 04 06 02");
    let mut random = fastrand::Rng::with_seed(4385);
    let seed = |index: usize| {
        let mut choices =
            [0; CHOICES].map(|_| if index < KINDS.len() || random.bool() { 0 } else { random.u8(..) });
        choices[0] = (index % KINDS.len()) as u8;
        script(&cat![[choices.to_vec()], upsets[..index % 4], traffic])
    };
    (0..12 * KINDS.len()).map(seed).collect()
}

fn words() -> Vec<Bytes> {
    let own = [NEAR_MAC, FAR_MAC].map(Bytes::from);
    let labels = [0, 2, 13, 22, 23, 25, 27, 29, 1000]
        .map(|value| [false, true].map(|bottom| label(value, 0, bottom, 1).to_vec()));
    let headers = hexes(
        "8847 | 0800 | 86dd | 0806 | 8808 | 8100 000a | 88a8 000a | 9100 | 0180c2000001 | ff03 | 0001 | fcf1 | 1871 |
         10000007 | 10000027 | 80000007 | 19eb | 06a5 | 1100 0104 00000000 | 1100 0000 00000007 | b000 6559",
    );
    cat![own, labels.concat(), headers]
}
