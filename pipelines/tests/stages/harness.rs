//! A PE in memory: real engines on a virtual clock, with mock devices and queues that record all that they
//! do.
//!
//! Ports and cross-connects are named by their indices, which are their places in the configuration file. A
//! file's connections come after its pseudowires.

use std::cell::{RefCell, RefMut};
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;

use fwd_core::model::{DirectionId, Id, Model, PortId, WorkerId};
use fwd_core::pw_state::Nanos;
use fwd_core::reload::ReloadPlan;
use pipelines::{
    BURST, Buffer, CaptureReader, CaptureTarget, Classified, DirectionTotals, Engine, HeapBuffer,
    InstructionSet, Io, Op, PortTotals, Punt, SharedTables,
};

use crate::mock_buffer::{MockBuffer, Path};
use crate::reload_steps::{self, Workers};
use crate::setup::*;
use crate::wire::*;

pub(crate) const MS: Nanos = 1_000_000;
pub(crate) const SECOND: Nanos = 1000 * MS;
pub(crate) const NOTHING: [Bytes; 0] = [];

/// A packet that a device has taken, with the time, the worker that sent it and its path.
#[derive(Debug, PartialEq)]
pub(crate) struct Sent {
    pub(crate) at: Nanos,
    pub(crate) worker: usize,
    pub(crate) path: Path,
    pub(crate) bytes: Bytes,
}

/// The devices, the buffer pool and the queues that all engines of one PE share.
///
/// Each limit says how many more packets or buffers will be accepted or given out. `None` means no limit.
#[derive(Default)]
pub(crate) struct Mock {
    pub(crate) tx_limit: Option<usize>,
    pub(crate) pool_limit: Option<usize>,
    pub(crate) hand_off_limit: Option<usize>,
    pub(crate) punt_limit: Option<usize>,
    /// The octet that fills a buffer before it is used. With `None`, that is the filling of a new
    /// `HeapBuffer`.
    pub(crate) stale: Option<u8>,
    /// Whether received frames start at the first octet of their buffers, which keeps them off the fast path.
    pub(crate) strips_headroom: bool,
    /// Whether packets that are handed off stay in their queues until [`Workers::deliver_hand_offs`] is
    /// called.
    pub(crate) delays_hand_offs: bool,
    /// The number of buffers that the engines have been given and have not given back.
    pub(crate) held: usize,
    /// The number of packets that have been handed off so far.
    pub(crate) handed_off: usize,
    pub(crate) punted: Vec<(Punt, Bytes)>,
    /// What the device of each port has taken since a test last asked.
    sent: BTreeMap<usize, Vec<Sent>>,
    hand_off_queues: BTreeMap<usize, Vec<Classified<MockBuffer>>>,
    now: Nanos,
    max_frame_len: usize,
}

/// Lowers `limit` by one. Returns false if it was zero already.
fn take_one(limit: &mut Option<usize>) -> bool {
    let is_allowed = *limit != Some(0);
    *limit = limit.map(|limit| limit.saturating_sub(1));
    is_allowed
}

impl Mock {
    fn allocate(&mut self, frame: &[u8]) -> MockBuffer {
        self.held += 1;
        let mut buffer = HeapBuffer::new(self.max_frame_len);
        if let Some(stale) = self.stale {
            buffer.room().fill(stale);
        }
        buffer.fill(frame);
        MockBuffer::new(buffer)
    }

    fn receive(&mut self, frame: &[u8]) -> MockBuffer {
        let mut buffer = self.allocate(frame);
        if self.strips_headroom {
            buffer.cut_headroom(0);
        }
        buffer
    }
}

/// One worker's access to the [`Mock`].
struct MockIo {
    worker: usize,
    mock: Rc<RefCell<Mock>>,
}

impl Io for MockIo {
    type Buffer = MockBuffer;

    fn allocate(&mut self) -> Option<MockBuffer> {
        let mock = &mut *self.mock.borrow_mut();
        take_one(&mut mock.pool_limit).then(|| mock.allocate(&[]))
    }

    fn release(&mut self, buffers: &mut Vec<MockBuffer>) {
        self.mock.borrow_mut().held -= buffers.drain(..).count();
    }

    fn transmit(&mut self, port: usize, packets: &mut Vec<MockBuffer>) {
        let mock = &mut *self.mock.borrow_mut();
        let taken = packets.iter().take_while(|_| take_one(&mut mock.tx_limit)).count();
        mock.held -= taken;
        let sent = |packet: MockBuffer| Sent {
            at: mock.now,
            worker: self.worker,
            path: packet.path(),
            bytes: packet.bytes().into(),
        };
        mock.sent.entry(port).or_default().extend(packets.drain(..taken).map(sent));
    }

    fn hand_off(
        &mut self,
        worker: usize,
        packet: Classified<MockBuffer>,
    ) -> Result<(), Classified<MockBuffer>> {
        let mock = &mut *self.mock.borrow_mut();
        if !take_one(&mut mock.hand_off_limit) {
            return Err(packet);
        }
        mock.handed_off += 1;
        mock.hand_off_queues.entry(worker).or_default().push(packet);
        Ok(())
    }

    fn punt(&mut self, to: Punt, buffer: MockBuffer) -> Result<(), MockBuffer> {
        let mock = &mut *self.mock.borrow_mut();
        if !take_one(&mut mock.punt_limit) {
            return Err(buffer);
        }
        mock.held -= 1;
        mock.punted.push((to, buffer.bytes().into()));
        Ok(())
    }
}

/// A running PE. When it is dropped, it checks that no buffer has leaked.
pub(crate) struct Pe {
    pub(crate) tables: Arc<SharedTables>,
    engines: Vec<Engine<MockIo>>,
    mock: Rc<RefCell<Mock>>,
    /// The totals of the drops that [`drops`](Self::drops) has returned so far, by reason.
    reported: BTreeMap<&'static str, u64>,
}

impl Setup {
    pub(crate) fn start(&self) -> Pe {
        self.start_workers(1, true)
    }

    pub(crate) fn start_workers(&self, workers: usize, queue_per_worker: bool) -> Pe {
        Pe::new(self.tables(workers, queue_per_worker))
    }
}

impl Workers for Pe {
    type Buffer = MockBuffer;

    fn execute_on(&mut self, worker: WorkerId, op: Op<MockBuffer>) {
        let now = self.now();
        self.engines[worker.index()].execute([op], now);
    }

    fn deliver_hand_offs(&mut self) {
        let now = self.now();
        let queues = std::mem::take(&mut self.mock().hand_off_queues);
        for (worker, packets) in queues {
            self.engines[worker].receive_hand_offs(packets.into_iter(), now);
        }
    }
}

impl Pe {
    pub(crate) fn new(tables: Arc<SharedTables>) -> Self {
        let mock = Mock { max_frame_len: pipelines::max_frame_len(tables.model()), ..Mock::default() };
        let mock = Rc::new(RefCell::new(mock));
        let engine = |worker: WorkerId| {
            Engine::for_worker(tables.clone(), worker, MockIo { worker: worker.index(), mock: mock.clone() })
        };
        let engines = tables.placement().worker_ids().map(engine).collect();
        Self { engines, tables, mock, reported: BTreeMap::new() }
    }

    /// Starts one worker with the configuration file `yaml`.
    pub(crate) fn from_yaml(yaml: &str) -> Self {
        Self::new(Hardware::default().tables(model_of(yaml)))
    }

    pub(crate) fn with_instructions(mut self, instructions: InstructionSet) -> Self {
        self.engines.iter_mut().for_each(|engine| engine.use_instructions(instructions));
        self
    }

    pub(crate) fn classifying_ahead(mut self) -> Self {
        self.engines.iter_mut().for_each(Engine::always_classify_ahead);
        self
    }

    pub(crate) fn model(&self) -> &Model {
        self.tables.model()
    }

    pub(crate) fn mock(&self) -> RefMut<'_, Mock> {
        self.mock.borrow_mut()
    }

    pub(crate) fn now(&self) -> Nanos {
        self.mock().now
    }

    /// Returns a buffer of the pool that holds `frame`.
    pub(crate) fn buffer(&self, frame: &[u8]) -> MockBuffer {
        self.mock().allocate(frame)
    }

    /// Gives `frames` to the worker that polls `port`, in as few bursts as possible.
    pub(crate) fn receive(&mut self, port: usize, frames: &[Bytes]) {
        for burst in frames.chunks(BURST) {
            self.receive_buffers(port, burst.iter().map(|frame| self.mock().receive(frame)).collect());
        }
    }

    pub(crate) fn receive_buffers(&mut self, port: usize, mut burst: Vec<MockBuffer>) {
        let (now, worker) = (self.now(), self.tables.placement().rx_worker(PortId::new(port)));
        self.engines[worker.index()].receive(port, &mut burst, now);
        assert!(burst.is_empty());
        if !self.mock().delays_hand_offs {
            self.deliver_hand_offs();
        }
    }

    /// Executes `op` on the worker that it is for. An op that names neither a direction nor a port to send on
    /// goes to the first worker.
    pub(crate) fn execute(&mut self, op: Op<MockBuffer>) {
        let worker = match op {
            Op::SetForwarding { direction, .. }
            | Op::Restart { direction }
            | Op::SendChannel { direction, .. } => self.tables.owner(direction),
            Op::Send { port, .. } => self.tables.placement().tx_worker(port),
            _ => WorkerId::new(0),
        };
        self.execute_on(worker, op);
    }

    pub(crate) fn execute_on_all(&mut self, mut op: impl FnMut(&SharedTables) -> Op<MockBuffer>) {
        self.tables.placement().worker_ids().for_each(|worker| self.execute_on(worker, op(&self.tables)));
    }

    /// Starts a capture on every worker, and returns the reader of each.
    pub(crate) fn start_capture(
        &mut self,
        target: CaptureTarget,
        snap_len: usize,
        only_drops: bool,
    ) -> Vec<CaptureReader> {
        let mut readers = Vec::new();
        self.execute_on_all(|tables| {
            let (op, reader) = Op::start_capture(tables.model(), target, snap_len, only_drops);
            readers.push(reader);
            op
        });
        readers
    }

    /// Reloads the PE with `model`, and returns the plan that was carried out.
    pub(crate) fn reload(&mut self, model: Model) -> ReloadPlan {
        let mut plan = ReloadPlan::new(self.model(), model, self.tables.capacity()).unwrap();
        self.carry_out(&mut plan);
        plan
    }

    pub(crate) fn carry_out(&mut self, plan: &mut ReloadPlan) {
        let old = self.tables.clone();
        self.tables = reload_steps::reload(self, &old, plan);
    }

    /// Lets time pass, and runs each timer at its deadline.
    pub(crate) fn wait(&mut self, duration: Nanos) {
        let end = self.now() + duration;
        while let Some(deadline) =
            self.engines.iter().filter_map(Engine::next_deadline).min().filter(|&deadline| deadline <= end)
        {
            self.wake_after(deadline.saturating_sub(self.now()));
        }
        self.mock().now = end;
    }

    /// Lets time pass, and runs the timers only at its end.
    pub(crate) fn wake_after(&mut self, duration: Nanos) {
        self.mock().now += duration;
        let now = self.now();
        self.engines.iter_mut().for_each(|engine| engine.tick(now));
    }

    /// Waits until every partial frame has timed out and every shaper is empty.
    pub(crate) fn wait_until_idle(&mut self) {
        self.wait(60 * SECOND);
    }

    /// Takes the record of what the device of `port` has sent since the last call.
    pub(crate) fn log(&mut self, port: usize) -> Vec<Sent> {
        self.mock().sent.remove(&port).unwrap_or_default()
    }

    /// Takes the packets that the device of `port` has sent since the last call.
    pub(crate) fn sent(&mut self, port: usize) -> Vec<Bytes> {
        self.log(port).into_iter().map(|sent| sent.bytes).collect()
    }

    /// Receives `frames` on the port `from`, and returns what has left by the port `to`.
    pub(crate) fn forward(&mut self, from: usize, frames: &[Bytes], to: usize) -> Vec<Bytes> {
        self.receive(from, frames);
        self.sent(to)
    }

    /// Receives `frame` on the port `from`, checks that one packet leaves by the port `to`, and returns it.
    #[track_caller]
    pub(crate) fn forward_one(&mut self, from: usize, frame: &[u8], to: usize) -> Bytes {
        let mut sent = self.forward(from, &[frame.to_vec()], to);
        assert_eq!(sent.len(), 1, "of {frame:02x?}, with drops {:?}", self.drops());
        sent.remove(0)
    }

    pub(crate) fn encap_all(&mut self, frames: &[Bytes]) -> Vec<Bytes> {
        self.forward(CIRCUIT, frames, CORE)
    }

    pub(crate) fn decap_all(&mut self, packets: &[Bytes]) -> Vec<Bytes> {
        self.forward(CORE, packets, CIRCUIT)
    }

    #[track_caller]
    pub(crate) fn encap(&mut self, frame: &[u8]) -> Bytes {
        self.forward_one(CIRCUIT, frame, CORE)
    }

    #[track_caller]
    pub(crate) fn decap(&mut self, packet: &[u8]) -> Bytes {
        self.forward_one(CORE, packet, CIRCUIT)
    }

    /// Checks that `frame` goes nowhere, and is counted once, under `reason`.
    #[track_caller]
    pub(crate) fn assert_dropped(&mut self, port: usize, frame: &[u8], reason: &str) {
        self.receive(port, &[frame.to_vec()]);
        assert_eq!(self.drops(), [(reason, 1)], "of {frame:02x?}");
        assert!(self.mock().sent.values().all(Vec::is_empty));
    }

    /// Checks that `frame` is neither forwarded nor dropped, and returns what it gives the control plane.
    #[track_caller]
    pub(crate) fn punted(&mut self, port: usize, frame: &[u8]) -> (Punt, Bytes) {
        self.receive(port, &[frame.to_vec()]);
        assert_eq!(self.drops(), []);
        assert!(self.mock().sent.values().all(Vec::is_empty));
        self.mock().punted.pop().expect("a packet for the control plane")
    }

    /// Returns the drops of all ports and cross-connects since the last call, by reason.
    pub(crate) fn drops(&mut self) -> Vec<(&'static str, u64)> {
        let of_ports = self.port_totals().flat_map(|port| port.drops());
        let of_directions = self.direction_totals().flat_map(|direction| direction.drops());
        let mut totals = BTreeMap::new();
        for (reason, count) in of_ports.chain(of_directions) {
            *totals.entry(reason.name()).or_default() += count;
        }
        let before = std::mem::replace(&mut self.reported, totals);
        let added = self.reported.iter().map(|(&name, count)| (name, count - before.get(name).unwrap_or(&0)));
        added.filter(|&(_, count)| count > 0).collect()
    }

    pub(crate) fn port(&self, port: usize) -> PortTotals {
        self.tables.totals_of_port(PortId::new(port))
    }

    pub(crate) fn totals(&self, direction: DirectionId) -> DirectionTotals {
        self.tables.direction_totals(direction)
    }

    pub(crate) fn encapsulated(&self, pseudowire: usize) -> DirectionTotals {
        self.totals(from_a(pseudowire))
    }

    pub(crate) fn decapsulated(&self, pseudowire: usize) -> DirectionTotals {
        self.totals(from_b(pseudowire))
    }

    pub(crate) fn port_totals(&self) -> impl Iterator<Item = PortTotals> {
        self.model().ports.ids().map(|port| self.tables.totals_of_port(port))
    }

    pub(crate) fn direction_totals(&self) -> impl Iterator<Item = DirectionTotals> {
        self.model().directions().map(|direction| self.totals(direction))
    }

    /// Returns the number of frames that are counted as forwarded, as control traffic or as dropped.
    pub(crate) fn counted(&self) -> u64 {
        let on_port = |port: PortTotals| port.control + port.drops().map(|(_, count)| count).sum::<u64>();
        self.port_totals().map(on_port).chain(self.direction_totals().map(frames_counted)).sum()
    }
}

/// Returns the number of frames that one direction has forwarded or dropped.
pub(crate) fn frames_counted(totals: DirectionTotals) -> u64 {
    totals.packets + totals.drops().map(|(_, count)| count).sum::<u64>()
}

impl Drop for Pe {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            self.wait_until_idle();
            assert_eq!(self.mock().held, 0, "buffers have leaked");
        }
    }
}
