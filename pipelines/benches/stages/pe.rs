//! A PE in memory, with the time taken between its stages.
//!
//! The engine has no clock between its stages. So the PE has two workers: one only classifies and hands every
//! packet off, and the other does the rest. The moment at which packets reach the device parts the second
//! worker's rewriting from its counting.

use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use fwd_core::DropReason;
use fwd_core::model::{Id, MacAddr, Model, PortId, WorkerId};
use fwd_core::reload::Capacity;
use pipelines::{
    BURST, Buffer, Classified, Engine, HeapBuffer, Io, Placement, PortFacts, Punt, SharedTables,
};

/// The indices of the two ports that have a device.
pub(crate) const CORE: usize = 0;
pub(crate) const CUSTOMER: usize = 1;

/// A buffer that is moved as one pointer, as an mbuf is.
pub(crate) struct Boxed(pub(crate) Box<HeapBuffer>);

impl Buffer for Boxed {
    #[inline(always)]
    fn room(&mut self) -> &mut [u8] {
        self.0.room()
    }

    #[inline(always)]
    fn span(&self) -> Range<usize> {
        self.0.span()
    }

    #[inline(always)]
    fn set_span(&mut self, span: Range<usize>) {
        self.0.set_span(span);
    }

    #[inline(always)]
    fn defect(&self) -> Option<DropReason> {
        self.0.defect()
    }
}

/// Keeps what a worker transmits and hands off, and notes when it last transmitted.
struct TimedIo {
    sent: Vec<Boxed>,
    sent_at: Instant,
    handed_off: Vec<Classified<Boxed>>,
}

impl Io for TimedIo {
    type Buffer = Boxed;

    fn allocate(&mut self) -> Option<Boxed> {
        None
    }

    fn release(&mut self, _: &mut Vec<Boxed>) {
        panic!("a frame was dropped");
    }

    fn transmit(&mut self, _: usize, packets: &mut Vec<Boxed>) {
        self.sent.append(packets);
        self.sent_at = Instant::now();
    }

    fn hand_off(&mut self, _: usize, packet: Classified<Boxed>) -> Result<(), Classified<Boxed>> {
        self.handed_off.push(packet);
        Ok(())
    }

    fn punt(&mut self, _: Punt, buffer: Boxed) -> Result<(), Boxed> {
        Err(buffer)
    }
}

pub(crate) struct Pe {
    /// This worker owns no direction, so it hands off every packet that it classifies.
    classifier: Engine<TimedIo>,
    /// This worker owns every direction.
    owner: Engine<TimedIo>,
}

impl Pe {
    pub(crate) fn new(model: Model) -> Self {
        let facts = vec![PortFacts::new(MacAddr([2, 0, 0, 0, 0, 1]), false); model.ports.id_count()];
        let (placement, capacity) = (Placement::for_model(&model, 2, |_| false), Capacity::for_model(&model));
        let tables = Arc::new(SharedTables::for_model(model.into(), placement, &facts, capacity));
        let engine = |worker| {
            let io = TimedIo {
                sent: Vec::with_capacity(BURST),
                sent_at: Instant::now(),
                handed_off: Vec::with_capacity(BURST),
            };
            Engine::for_worker(tables.clone(), worker, io)
        };
        let owner = tables.placement().tx_worker(PortId::new(CORE));
        assert_eq!(owner, tables.placement().tx_worker(PortId::new(CUSTOMER)));
        Self { classifier: engine(WorkerId::new(1 - owner.index())), owner: engine(owner) }
    }

    /// Gives `burst` to the owner, and replaces it by what the PE sends. Returns the time that this took.
    pub(crate) fn forward(&mut self, port: usize, burst: &mut Vec<Boxed>, now: u64) -> Duration {
        let began = Instant::now();
        self.owner.receive(port, burst, now);
        let taken = began.elapsed();
        burst.append(&mut self.owner.io().sent);
        taken
    }

    /// Gives `burst` to the classifier, and replaces it by what the PE sends. Returns the time to classify
    /// it, to rewrite it, and to count it.
    pub(crate) fn forward_in_steps(
        &mut self,
        port: usize,
        burst: &mut Vec<Boxed>,
        now: u64,
    ) -> [Duration; 3] {
        let began = Instant::now();
        self.classifier.receive(port, burst, now);
        let classified = Instant::now();
        self.owner.receive_hand_offs(self.classifier.io().handed_off.drain(..), now);
        let counted = Instant::now();
        let io = self.owner.io();
        burst.append(&mut io.sent);
        [classified - began, io.sent_at - classified, counted - io.sent_at]
    }
}
