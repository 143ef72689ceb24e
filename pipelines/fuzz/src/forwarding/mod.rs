//! Fuzzes the stages of two PEs, under the audit that the property tests use.
//!
//! The first step of an input chooses the [`Scenario`]. Each further step is an [`Event`], which the three
//! targets use in different ways.

mod driven_pe;
mod network;

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

use fwd_core::model::{DirectionId, EndpointRef, Id, PortId, PwType};

use self::driven_pe::DrivenPe;
use self::network::Network;
use crate::Target;
use crate::audit::Order;
use crate::damage::Damage;
use crate::scenario::{CHOICES, End, Scenario};
use crate::script::{Step, hexes, script, steps};
use crate::setup::*;
use crate::wire::*;

pub(crate) const ENCAP: Target = Target { run: encap, seeds, words };
pub(crate) const DECAP: Target = Target { run: decap, seeds, words };
pub(crate) const PAIR: Target = Target { run: pair, seeds, words };

/// One input may make about this many cells and fragments.
const MAX_TRAFFIC: usize = 1500;

/// Returns the scenario that `step` chooses. It is cached, since reading a configuration takes longer than
/// most runs.
fn scenario(mut step: Step) -> Rc<Scenario> {
    thread_local!(static CACHE: RefCell<HashMap<[u8; CHOICES], Rc<Scenario>>> = RefCell::default());
    let choices = step.octets();
    CACHE.with_borrow_mut(|cache| {
        if cache.len() == 4096 {
            cache.clear();
        }
        cache.entry(choices).or_insert_with(|| Rc::new(Scenario::new(choices))).clone()
    })
}

enum Event<'a> {
    Traffic(Traffic<'a>),
    /// The octets are a whole frame, or for the `pair` target the faults of the core.
    Raw(Step<'a>),
    /// Something happens to a PE between two bursts.
    Disturbance(Step<'a>),
}

/// Some frames for one direction of the near PE, of which the first may be damaged.
struct Traffic<'a> {
    input: DirectionId,
    frames: usize,
    len: usize,
    damages: [Damage; 2],
    data: &'a [u8],
    /// The number of the step, which tells its frames from those of other steps.
    serial: u8,
}

impl Traffic<'_> {
    /// Returns each frame's payload. No two of a run are alike, unless they are very short.
    fn payloads(&self) -> impl Iterator<Item = Bytes> {
        (0..self.frames).map(|index| {
            let unique = [self.input.index() as u8 + 1, self.serial, index as u8 + 1];
            let all = if self.data.is_empty() { unique.to_vec() } else { cat![self.data, unique] };
            all.into_iter().cycle().take(self.len).collect()
        })
    }

    /// Returns the port that receives the frames, and the frames without any damage.
    fn valid_frames(&self, scenario: &Scenario) -> (usize, Vec<Bytes>) {
        let offers: Vec<_> = self.payloads().map(|data| scenario.offer(self.input, &data, |_| {})).collect();
        (offers[0].0, offers.into_iter().flat_map(|(_, frames)| frames).collect())
    }
}

fn read(input: &[u8]) -> (Rc<Scenario>, Vec<Event<'_>>) {
    let mut steps = steps(input);
    let (scenario, mut volume) = (scenario(steps.next().unwrap_or_default()), 0);
    let event = |(mut step, serial): (_, u8)| match Step::below(&mut step, 8) {
        0..5 => {
            let (input, frames) = (step.pick(&scenario.inputs), step.pick(&[1, 1, 1, 2, 3, 5, 9, 40]));
            let (len, damages) = (step.number() % 9300 + 1, [(); 2].map(|()| Damage::read(&mut step)));
            volume += frames * len.div_ceil(48);
            let traffic = Traffic { input, frames, len, damages, data: step.0, serial };
            (volume <= MAX_TRAFFIC).then_some(Event::Traffic(traffic))
        }
        5 => Some(Event::Raw(step)),
        _ => Some(Event::Disturbance(step)),
    };
    let events = steps.zip(1..).map_while(event).collect();
    (scenario, events)
}

/// Gives the near PE anything at all on its circuits and segments. A faultless core and far PE then show what
/// became of it.
fn encap(input: &[u8]) {
    let (scenario, events) = read(input);
    let [mut near, mut far] = [End::Near, End::Far].map(|end| DrivenPe::new(&scenario, end));
    for event in events {
        match event {
            Event::Traffic(traffic) => {
                let [mut inner, mut outer] = traffic.damages.map(Some);
                for data in traffic.payloads() {
                    let apply = |damage: Option<Damage>, frames: &mut Vec<Bytes>| {
                        damage.into_iter().for_each(|damage| damage.apply(frames, traffic.data));
                    };
                    let (port, mut frames) =
                        scenario.offer(traffic.input, &data, |frames| apply(inner.take(), frames));
                    apply(outer.take(), &mut frames);
                    near.queue(port, frames);
                }
            }
            Event::Raw(mut step) => {
                let model = scenario.model();
                let port = PortId::new(CIRCUIT + step.below(model.ports.id_count() - CIRCUIT));
                near.queue(model.device_of(port).index(), vec![step.0.to_vec()]);
            }
            Event::Disturbance(step) => near.disturb(step),
        }
    }
    far.queue(CORE, near.finish().take_packets());
    far.finish().assert_delivers_from(near.flush(), Order::Kept);
}

/// Gives the far PE anything at all from the core. Most of it is made from the near PE's packets.
fn decap(input: &[u8]) {
    let (scenario, events) = read(input);
    let (mut near, mut far) = (scenario.start(End::Near), DrivenPe::new(&scenario, End::Far));
    for event in events {
        match event {
            Event::Traffic(traffic) => {
                let (port, frames) = traffic.valid_frames(&scenario);
                near.receive(port, &frames);
                near.wait_until_idle();
                let mut packets = near.sent(CORE);
                traffic.damages.iter().for_each(|damage| damage.apply(&mut packets, traffic.data));
                far.queue(CORE, packets);
            }
            Event::Raw(step) => far.queue(CORE, vec![step.0.to_vec()]),
            Event::Disturbance(step) => far.disturb(step),
        }
    }
    far.finish();
}

/// Sends valid frames through both PEs, over a core that loses, repeats and reorders.
fn pair(input: &[u8]) {
    let (scenario, events) = read(input);
    let [mut near, mut far] = [End::Near, End::Far].map(|end| DrivenPe::new(&scenario, end));
    let (mut core, mut offered) = (Network::default(), 0);
    for event in events {
        match event {
            Event::Traffic(traffic) => {
                let (port, frames) = traffic.valid_frames(&scenario);
                let is_relayed = scenario.model().cross_connects[traffic.input.xc].pw_type == PwType::AtmCell;
                offered += if is_relayed { frames.len() } else { traffic.frames } as u64;
                near.queue(port, frames);
            }
            Event::Raw(step) => core.plan_faults(step.0),
            Event::Disturbance(mut step) => match step.below(3) {
                0 => near.disturb(step),
                1 => far.disturb(step),
                _ => [&mut near, &mut far].into_iter().for_each(|pe| pe.disturb(step)),
            },
        }
        far.queue(CORE, core.carry(near.flush().take_packets()));
    }
    far.queue(CORE, core.carry(near.finish().take_packets()));
    far.queue(CORE, core.drain());
    let order = if core.keeps_order() { Order::Kept } else { Order::Changed };
    far.finish().assert_delivers_from(near.flush(), order);

    if !(near.is_disturbed || far.is_disturbed) {
        let [near, far] = [near.flush(), far.flush()].map(|audited| &audited.pe);
        let leads_to_core =
            |&input: &DirectionId| matches!(near.model().ends_of(input), [_, EndpointRef::Pw(_)]);
        let forwarded: u64 =
            near.model().directions().filter(leads_to_core).map(|input| near.totals(input).packets).sum();
        assert_eq!(near.counted(), offered);
        assert!(!core.is_perfect() || far.counted() == forwarded, "{} of {forwarded}", far.counted());
    }
}

fn seeds() -> Vec<Bytes> {
    // These steps offer frames to each input in turn, some with the three kinds of damage that reach deepest.
    // Among them are faults of the core, a pause and a channel message.
    let traffic = hexes(
        "00 00 05 0040 00000000 00000000 | 00 01 00 0190 00000000 00000000 | 00 02 03 0010 00000000 00000000 |
         05 00 01 00 02 00 13 | 00 03 03 00c8 01000311 00000000 | 00 00 04 0100 00000000 02001401 |
         06 00 00 0a 10 | 00 00 00 0030 00000000 04001600 0102030405060708 | 06 07 00 01 | 00 00 06 0005 |
         00 04 05 0040 | 00 05 03 0041 00000000 01000311 | 00 06 04 0010 | 00 07 03 0100 | 00 08 03 0027 |
         06 07 0c 01 | 06 06 08 01 | 00 04 03 0080 | 00 09 03 0026 | 00 09 00 0027 01000410",
    );
    // These steps start a capture, reload a pseudowire, and make the pool and the devices run short.
    let disturbances = hexes("06 08 00 01 | 06 06 00 01 01 | 06 02 00 09 04 06 02");
    let mut random = fastrand::Rng::with_seed(4385);
    let seed = |index: usize| {
        let mut choices =
            [0; CHOICES].map(|_| if index < KINDS.len() || random.bool() { 0 } else { random.u8(..) });
        choices[0] = (index % KINDS.len()) as u8;
        // The high bits of the last octet choose the instruction sets and the replica's path.
        choices[CHOICES - 1] = choices[CHOICES - 1] & 7 | (index as u8) << 3;
        script(&cat![[choices.to_vec()], disturbances[..index % 4], traffic])
    };
    (0..12 * KINDS.len()).map(seed).collect()
}

fn words() -> Vec<Bytes> {
    let own = [NEAR_MAC, FAR_MAC].map(Bytes::from);
    let labels = [0, 2, 13, 22, 23, 25, 27, 29, 40, 41, 42, 43, 1000]
        .map(|value| [false, true].map(|bottom| label(value, 0, bottom, 1).to_vec()));
    let headers = hexes(
        "8847 | 0800 | 86dd | 0806 | 8808 | 8100 000a | 88a8 000a | 9100 | 0180c2000001 | ff03 |
         0001 | fcf1 | 1871 | 10000007 | 10000027 | 80000007 | 19eb | 06a5 |
         1100 0104 00000000 | 1100 0000 00000007 | b000 6559",
    );
    cat![own, labels.concat(), headers]
}
