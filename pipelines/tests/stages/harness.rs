//! A PE in memory: real engines, on a virtual clock, in a world that records all that they do.

use std::cell::{RefCell, RefMut};
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;

use fwd_core::config::Config;
use fwd_core::pw_state::Nanos;
use pipelines::{
    BURST, Buffer, Dataplane, Direction, Engine, HeapBuffer, Io, PortTotals, Punt, PwTotals, Routed, Update,
};

use crate::setup::*;
use crate::wire::*;

pub(crate) const MS: Nanos = 1_000_000;
pub(crate) const SECOND: Nanos = 1000 * MS;
pub(crate) const NOTHING: [Bytes; 0] = [];

#[derive(Debug)]
pub(crate) struct Sent {
    pub(crate) at: Nanos,
    pub(crate) worker: usize,
    pub(crate) bytes: Bytes,
}

/// Each `Option` is how many more packets or buffers there is room for. `None` is no limit.
#[derive(Default)]
pub(crate) struct World {
    pub(crate) device_room: Option<usize>,
    pub(crate) pool: Option<usize>,
    pub(crate) hand_off_room: Option<usize>,
    pub(crate) punt_room: Option<usize>,
    /// What buffers hold from their last use, if not a new `HeapBuffer`'s pattern.
    pub(crate) stale: Option<u8>,
    /// Frames arrive without headroom, and so never enter the express lane.
    pub(crate) denies_headroom: bool,
    /// Buffers that the engines have, and have not given back.
    pub(crate) live: usize,
    pub(crate) handed_off: usize,
    pub(crate) punted: Vec<(Punt, Bytes)>,
    sent: BTreeMap<usize, Vec<Sent>>,
    inboxes: BTreeMap<usize, Vec<Routed<HeapBuffer>>>,
    now: Nanos,
    longest_frame: usize,
}

fn take_one(room: &mut Option<usize>) -> bool {
    let has_room = *room != Some(0);
    *room = room.map(|room| room.saturating_sub(1));
    has_room
}

impl World {
    fn buffer(&mut self, frame: &[u8]) -> HeapBuffer {
        self.live += 1;
        let mut buffer = HeapBuffer::new(self.longest_frame);
        if let Some(stale) = self.stale {
            buffer.room().fill(stale);
        }
        buffer.fill(frame);
        buffer
    }

    fn arrival(&mut self, frame: &[u8]) -> HeapBuffer {
        let mut buffer = self.buffer(frame);
        if self.denies_headroom {
            let span = buffer.span();
            buffer.room().copy_within(span.clone(), 0);
            buffer.set_span(0..span.len());
        }
        buffer
    }
}

struct Recorder {
    worker: usize,
    world: Rc<RefCell<World>>,
}

impl Io for Recorder {
    type Buffer = HeapBuffer;

    fn allocate(&mut self) -> Option<HeapBuffer> {
        let world = &mut *self.world.borrow_mut();
        take_one(&mut world.pool).then(|| world.buffer(&[]))
    }

    fn release(&mut self, buffers: &mut Vec<HeapBuffer>) {
        self.world.borrow_mut().live -= buffers.drain(..).count();
    }

    fn transmit(&mut self, port: usize, packets: &mut Vec<HeapBuffer>) {
        let world = &mut *self.world.borrow_mut();
        let taken = packets.iter().take_while(|_| take_one(&mut world.device_room)).count();
        world.live -= taken;
        let sent =
            |packet: HeapBuffer| Sent { at: world.now, worker: self.worker, bytes: packet.bytes().into() };
        world.sent.entry(port).or_default().extend(packets.drain(..taken).map(sent));
    }

    fn hand_off(&mut self, worker: usize, packet: Routed<HeapBuffer>) -> Result<(), Routed<HeapBuffer>> {
        let world = &mut *self.world.borrow_mut();
        if !take_one(&mut world.hand_off_room) {
            return Err(packet);
        }
        world.handed_off += 1;
        world.inboxes.entry(worker).or_default().push(packet);
        Ok(())
    }

    fn punt(&mut self, to: Punt, buffer: HeapBuffer) -> Result<(), HeapBuffer> {
        let world = &mut *self.world.borrow_mut();
        if !take_one(&mut world.punt_room) {
            return Err(buffer);
        }
        world.live -= 1;
        world.punted.push((to, buffer.bytes().into()));
        Ok(())
    }
}

/// When dropped, it checks that no buffer has leaked.
pub(crate) struct Pe {
    pub(crate) config: Config,
    pub(crate) shared: Arc<Dataplane>,
    engines: Vec<Engine<Recorder>>,
    world: Rc<RefCell<World>>,
    reported: BTreeMap<&'static str, u64>,
}

impl Setup {
    pub(crate) fn start(&self) -> Pe {
        self.start_workers(1, true)
    }

    pub(crate) fn start_workers(&self, workers: usize, queue_per_worker: bool) -> Pe {
        self.start_as(self.config(), workers, queue_per_worker)
    }

    /// For those who keep what [`config`](Self::config) has read.
    pub(crate) fn start_as(&self, config: Config, workers: usize, queue_per_worker: bool) -> Pe {
        let shared = self.dataplane_of(&config, workers, queue_per_worker);
        let world = World { longest_frame: pipelines::longest_frame(&config), ..World::default() };
        let world = Rc::new(RefCell::new(world));
        let engine =
            |worker| Engine::new(&config, shared.clone(), worker, Recorder { worker, world: world.clone() });
        Pe { engines: (0..workers).map(engine).collect(), config, shared, world, reported: BTreeMap::new() }
    }
}

impl Pe {
    pub(crate) fn world(&self) -> RefMut<'_, World> {
        self.world.borrow_mut()
    }

    pub(crate) fn now(&self) -> Nanos {
        self.world().now
    }

    pub(crate) fn buffer(&self, frame: &[u8]) -> HeapBuffer {
        self.world().buffer(frame)
    }

    pub(crate) fn receive(&mut self, port: usize, frames: &[Bytes]) {
        for burst in frames.chunks(BURST) {
            self.receive_buffers(port, burst.iter().map(|frame| self.world().arrival(frame)).collect());
        }
    }

    pub(crate) fn receive_buffers(&mut self, port: usize, mut burst: Vec<HeapBuffer>) {
        let now = self.now();
        self.engines[self.shared.placement().reader(port)].receive(port, &mut burst, now);
        assert!(burst.is_empty());
        let inboxes = std::mem::take(&mut self.world().inboxes);
        for (worker, packets) in inboxes {
            self.engines[worker].adopt(packets.into_iter(), now);
        }
    }

    pub(crate) fn apply(&mut self, update: Update<HeapBuffer>) {
        self.apply_on(0, update);
    }

    pub(crate) fn apply_on(&mut self, worker: usize, update: Update<HeapBuffer>) {
        let now = self.now();
        self.engines[worker].apply([update], now);
    }

    /// Lets time pass, and runs each timer at its deadline.
    pub(crate) fn wait(&mut self, duration: Nanos) {
        let end = self.now() + duration;
        while let Some(deadline) =
            self.engines.iter().filter_map(Engine::next_deadline).min().filter(|&deadline| deadline <= end)
        {
            self.oversleep(deadline.saturating_sub(self.now()));
        }
        self.world().now = end;
    }

    /// Lets time pass, and only then runs the timers.
    pub(crate) fn oversleep(&mut self, duration: Nanos) {
        self.world().now += duration;
        let now = self.now();
        self.engines.iter_mut().for_each(|engine| engine.tick(now));
    }

    /// Waits out every timeout and queue.
    pub(crate) fn settle(&mut self) {
        self.wait(60 * SECOND);
    }

    /// What has left by `port` since the last look.
    pub(crate) fn log(&mut self, port: usize) -> Vec<Sent> {
        self.world().sent.remove(&port).unwrap_or_default()
    }

    pub(crate) fn sent(&mut self, port: usize) -> Vec<Bytes> {
        self.log(port).into_iter().map(|sent| sent.bytes).collect()
    }

    pub(crate) fn encap_all(&mut self, frames: &[Bytes]) -> Vec<Bytes> {
        self.receive(CIRCUIT, frames);
        self.sent(CORE)
    }

    pub(crate) fn decap_all(&mut self, packets: &[Bytes]) -> Vec<Bytes> {
        self.receive(CORE, packets);
        self.sent(CIRCUIT)
    }

    /// The one packet that `frame` becomes.
    #[track_caller]
    pub(crate) fn encap(&mut self, frame: &[u8]) -> Bytes {
        self.one_for_one(CIRCUIT, frame, CORE)
    }

    #[track_caller]
    pub(crate) fn decap(&mut self, packet: &[u8]) -> Bytes {
        self.one_for_one(CORE, packet, CIRCUIT)
    }

    #[track_caller]
    pub(crate) fn one_for_one(&mut self, from: usize, frame: &[u8], to: usize) -> Bytes {
        self.receive(from, &[frame.to_vec()]);
        let mut sent = self.sent(to);
        assert_eq!(sent.len(), 1, "of {frame:02x?}, with drops {:?}", self.drops());
        sent.remove(0)
    }

    /// Checks that `frame` goes nowhere, and is counted once, under `reason`.
    #[track_caller]
    pub(crate) fn refuses(&mut self, port: usize, frame: &[u8], reason: &str) {
        self.receive(port, &[frame.to_vec()]);
        assert_eq!(self.drops(), [(reason, 1)], "of {frame:02x?}");
        assert!(self.world().sent.values().all(Vec::is_empty));
    }

    /// What `frame` gives the control plane.
    #[track_caller]
    pub(crate) fn punts(&mut self, port: usize, frame: &[u8]) -> (Punt, Bytes) {
        self.receive(port, &[frame.to_vec()]);
        assert_eq!(self.drops(), []);
        assert!(self.world().sent.values().all(Vec::is_empty));
        self.world().punted.pop().expect("a packet for the control plane")
    }

    /// The drops of all ports and pseudowires since the last look.
    pub(crate) fn drops(&mut self) -> Vec<(&'static str, u64)> {
        let of_ports = (0..self.config.ports.len()).flat_map(|port| self.port(port).drops());
        let of_pseudowires = (0..self.config.pseudowires.len())
            .flat_map(|pw| self.encapsulated(pw).drops().chain(self.decapsulated(pw).drops()));
        let mut totals = BTreeMap::new();
        for (reason, count) in of_ports.chain(of_pseudowires) {
            *totals.entry(reason.name()).or_default() += count;
        }
        let before = std::mem::replace(&mut self.reported, totals);
        let news = self.reported.iter().map(|(&name, count)| (name, count - before.get(name).unwrap_or(&0)));
        news.filter(|&(_, count)| count > 0).collect()
    }

    pub(crate) fn port(&self, port: usize) -> PortTotals {
        self.shared.port_totals(port)
    }

    pub(crate) fn encapsulated(&self, pseudowire: usize) -> PwTotals {
        self.shared.pw_totals(pseudowire, Direction::Encap)
    }

    pub(crate) fn decapsulated(&self, pseudowire: usize) -> PwTotals {
        self.shared.pw_totals(pseudowire, Direction::Decap)
    }

    /// All frames that are forwarded, taken by the control plane or dropped.
    pub(crate) fn accounted(&self) -> u64 {
        let ports = (0..self.config.ports.len()).map(|port| self.port(port));
        let ways =
            (0..self.config.pseudowires.len()).flat_map(|pw| [self.encapsulated(pw), self.decapsulated(pw)]);
        ports.map(|port| port.control + port.drops().map(|(_, count)| count).sum::<u64>()).sum::<u64>()
            + ways.map(|way| way.packets + way.drops().map(|(_, count)| count).sum::<u64>()).sum::<u64>()
    }
}

impl Drop for Pe {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            self.settle();
            assert_eq!(self.world().live, 0, "buffers have leaked");
        }
    }
}
