//! A PE in memory, with a stopwatch between its stages.

use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use fwd_core::DropReason;
use fwd_core::config::Config;
use fwd_core::wire::ethernet::MacAddr;
use pipelines::{BURST, Buffer, Dataplane, Engine, HeapBuffer, Io, Placement, PortFacts, Punt, Routed};

pub(crate) const CORE: usize = 0;
pub(crate) const CUSTOMER: usize = 1;

/// A pointer, as an mbuf is.
pub(crate) struct Boxed<const EXPRESS: bool>(pub(crate) Box<HeapBuffer>);

impl<const EXPRESS: bool> Buffer for Boxed<EXPRESS> {
    fn room(&mut self) -> &mut [u8] {
        self.0.room()
    }

    fn span(&self) -> Range<usize> {
        self.0.span()
    }

    fn set_span(&mut self, span: Range<usize>) {
        self.0.set_span(span);
    }

    fn defect(&self) -> Option<DropReason> {
        self.0.defect()
    }

    /// Without one, a packet takes the long way.
    #[inline(always)]
    fn window(&mut self) -> Option<(&mut [u8], usize)> {
        self.0.window().filter(|_| EXPRESS)
    }
}

struct Wire<const EXPRESS: bool> {
    sent: Vec<Boxed<EXPRESS>>,
    sent_at: Instant,
    handed_off: Vec<Routed<Boxed<EXPRESS>>>,
}

impl<const EXPRESS: bool> Io for Wire<EXPRESS> {
    type Buffer = Boxed<EXPRESS>;

    fn allocate(&mut self) -> Option<Boxed<EXPRESS>> {
        None
    }

    fn release(&mut self, _: &mut Vec<Boxed<EXPRESS>>) {
        panic!("a frame was dropped");
    }

    fn transmit(&mut self, _: usize, packets: &mut Vec<Boxed<EXPRESS>>) {
        self.sent.append(packets);
        self.sent_at = Instant::now();
    }

    fn hand_off(&mut self, _: usize, packet: Routed<Boxed<EXPRESS>>) -> Result<(), Routed<Boxed<EXPRESS>>> {
        self.handed_off.push(packet);
        Ok(())
    }

    fn punt(&mut self, _: Punt, buffer: Boxed<EXPRESS>) -> Result<(), Boxed<EXPRESS>> {
        Err(buffer)
    }
}

/// A PE whose first worker only classifies, and hands every packet to its second.
pub(crate) struct Pe<const EXPRESS: bool> {
    classifier: Engine<Wire<EXPRESS>>,
    owner: Engine<Wire<EXPRESS>>,
}

impl<const EXPRESS: bool> Pe<EXPRESS> {
    pub(crate) fn new(config: &Config) -> Self {
        let facts = vec![PortFacts::new(MacAddr([2, 0, 0, 0, 0, 1]), false); config.ports.len()];
        let dataplane = Arc::new(Dataplane::new(config, Placement::new(config, 2, |_| false), &facts));
        let engine = |worker| {
            let wire = Wire {
                sent: Vec::with_capacity(BURST),
                sent_at: Instant::now(),
                handed_off: Vec::with_capacity(BURST),
            };
            Engine::new(config, dataplane.clone(), worker, wire)
        };
        let owner = dataplane.placement().writer(CORE);
        assert_eq!(owner, dataplane.placement().writer(CUSTOMER));
        Self { classifier: engine(1 - owner), owner: engine(owner) }
    }

    /// The time that the owner takes when it receives `burst` itself.
    pub(crate) fn pass_whole(&mut self, port: usize, burst: &mut Vec<Boxed<EXPRESS>>, now: u64) -> Duration {
        let began = Instant::now();
        self.owner.receive(port, burst, now);
        let taken = began.elapsed();
        burst.append(&mut self.owner.io().sent);
        taken
    }

    /// Replaces `burst` by what the PE sends for it. Returns the time to classify, to convert, and to count.
    pub(crate) fn pass(&mut self, port: usize, burst: &mut Vec<Boxed<EXPRESS>>, now: u64) -> [Duration; 3] {
        let began = Instant::now();
        self.classifier.receive(port, burst, now);
        let classified = Instant::now();
        self.owner.adopt(self.classifier.io().handed_off.drain(..), now);
        let counted = Instant::now();
        let wire = self.owner.io();
        burst.append(&mut wire.sent);
        [classified - began, wire.sent_at - classified, counted - wire.sent_at]
    }
}
