//! What happens to a PE between its bursts: time, shortages and the control plane.

use fwd_core::config::{Binding, Dialect};
use fwd_core::control::Gates;
use fwd_core::payload::PwType;
use fwd_core::pw_state::nanos;
use fwd_core::wire::ethernet::MacAddr;
use pipelines::{Direction, Neighbour, Sequence, TapReader, Tapped, Update};

use crate::audit::Audited;
use crate::harness::*;
use crate::plant::Plant;
use crate::script::Step;
use crate::setup::*;
use crate::wire::*;

/// Gathers the frames that come in a row on one port into a burst.
pub(super) struct Station {
    audited: Audited,
    port: usize,
    burst: Vec<Bytes>,
    /// The two lanes may ask for room in another order, and so lose other frames.
    may_run_short: bool,
    tap: Vec<TapReader>,
    /// More than time has come between its frames.
    pub(super) is_upset: bool,
}

impl Station {
    pub(super) fn new(plant: &Plant, end: usize) -> Self {
        let (audited, may_run_short) = (Audited::new(plant, end), !plant.compares_lanes);
        Self { audited, port: CORE, burst: Vec::new(), may_run_short, tap: Vec::new(), is_upset: false }
    }

    pub(super) fn queue(&mut self, port: usize, frames: Vec<Bytes>) {
        if port != self.port {
            self.flushed();
        }
        self.port = port;
        self.burst.extend(frames);
    }

    pub(super) fn flushed(&mut self) -> &mut Audited {
        self.audited.receive(self.port, &std::mem::take(&mut self.burst));
        self.tap.iter_mut().for_each(|reader| reader.take(&self.audited.pe.config).for_each(drop));
        &mut self.audited
    }

    pub(super) fn settled(&mut self) -> &mut Audited {
        self.flushed().settle();
        &mut self.audited
    }

    pub(super) fn upset(&mut self, mut step: Step) {
        self.flushed();
        let (what, pw) = (step.below(10), step.below(self.audited.pe.config.pseudowires.len()));
        self.is_upset |= what > 1;
        match what {
            0 => self.audited.act(|pe| pe.wait(nanos({ step }.duration()).min(30 * SECOND))),
            1 => self.audited.act(|pe| pe.oversleep(nanos({ step }.duration()))),
            2 if self.may_run_short => self.audited.act(|pe| run_short(pe, step)),
            3 => {
                let gates = Gates { encap: step.flag(), decap: step.flag() };
                self.audited.act(|pe| on_all(pe, || Update::Gates { pseudowire: pw, gates }));
            }
            4 => {
                let of = step.pick(&[Neighbour::OfTunnel(0), Neighbour::OfPort(CIRCUIT)]);
                let mac = step.flag().then_some(MacAddr(FAR_MAC));
                self.audited.act(|pe| on_all(pe, || Update::NextHop { of, mac }));
            }
            5 => self
                .audited
                .act(|pe| pe.apply_on(owner(pe, pw, Direction::Decap), Update::Restart { pseudowire: pw })),
            6 => self.audited.act(|pe| replace(pe, pw, step)),
            7 => self.audited.act(|pe| send_channel(pe, pw, step)),
            8 if self.tap.is_empty() && self.may_run_short => self.start_tap(pw, step),
            _ => {}
        }
    }

    fn start_tap(&mut self, pw: usize, mut step: Step) {
        let tapped = if step.flag() { Tapped::Pseudowire(pw) } else { Tapped::Port(step.below(4)) };
        let (snap_len, only_drops) = (step.pick(&[65_535, 1, 20]), step.flag());
        let readers = std::cell::RefCell::new(Vec::new());
        self.audited.act(|pe| {
            for worker in 0..pe.shared.placement().workers() {
                let (reader, tap) = TapReader::new(&pe.config, tapped, snap_len, only_drops);
                pe.apply_on(worker, Update::Replace(tap));
                readers.borrow_mut().push(reader);
            }
        });
        self.tap = readers.into_inner();
    }
}

fn owner(pe: &Pe, pw: usize, direction: Direction) -> usize {
    pe.shared.placement().owner(&pe.config, &pe.config.pseudowires[pw], direction)
}

fn on_all(pe: &mut Pe, update: impl Fn() -> Update<pipelines::HeapBuffer>) {
    (0..pe.shared.placement().workers()).for_each(|worker| pe.apply_on(worker, update()));
}

fn run_short(pe: &Pe, mut step: Step) {
    let world = &mut *pe.world();
    [world.device_room, world.pool, world.hand_off_room, world.punt_room] =
        step.octets().map(|room: u8| usize::from(room).checked_sub(1));
}

/// What a reload, or a far PE's signalling, does to a pseudowire under traffic.
fn replace(pe: &mut Pe, pw: usize, mut step: Step) {
    let mut settings = pe.config.pseudowires[pw].clone();
    settings.max_cells = settings.max_cells.min(step.pick(&[u16::MAX, 1, 2]));
    settings.requested_vlan = (step.flag() && settings.pw_type == PwType::EthernetVlan).then_some(77);
    for direction in [Direction::Encap, Direction::Decap] {
        let next = pe.shared.replace_pseudowire(&pe.config, (pw, &settings), direction, Sequence::Continues);
        pe.apply_on(owner(pe, pw, direction), Update::Replace(next));
    }
}

fn send_channel(pe: &mut Pe, pw: usize, mut step: Step) {
    let settings = &pe.config.pseudowires[pw];
    let marker = match settings.binding {
        Binding::L2tp(_) if settings.control_word => 0x80,
        Binding::Labels { .. } if settings.dialect == Dialect::Rfc => 0x10,
        _ => return,
    };
    let pw_ttl_one = step.flag();
    let message = pe.buffer(&cat![[marker, 0, 0, 7], step.0[..step.0.len().min(200)]]);
    pe.apply_on(owner(pe, pw, Direction::Encap), Update::Channel { pseudowire: pw, message, pw_ttl_one });
}
