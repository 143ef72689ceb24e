//! What a worker keeps of each pseudowire's decapsulation, and how that changes.

mod express;
mod passage;

use fwd_core::DropReason;
use fwd_core::config::{Binding, Config, Link, Pseudowire};
use fwd_core::payload::Circuit;

use crate::counters::Account;
use crate::sizing::NATIVE_HEADER;
use crate::stages::Context;
use crate::stages::congestion::Watch;
use crate::stages::control_word::Layout;
use crate::stages::fragment::Reassembler;
use crate::stages::label::Expected;
use crate::stages::sequence::Checker;
use crate::tables::Seat;
use crate::timers::Timer;
use crate::{Buffer, Direction, Io, Sequence};

/// One pseudowire's way out of the core: one cache line, unless it has extras.
#[repr(align(64))]
pub(crate) struct DecapSlot<B> {
    basics: Basics,
    extras: Option<Box<Extras<B>>>,
}

struct Basics {
    circuit: Circuit,
    checker: Checker,
    mtu: u16,
    port: u16,
    /// Where its control traffic is counted.
    core_port: u16,
    /// The label that leads here.
    label: Option<u32>,
    has_control_word: bool,
    is_open: bool,
    is_ethernet: bool,
    is_via: bool,
    express_limit: u16,
    /// The number of the fragment that would continue the frame last refused.
    refused_next: Option<u32>,
}

/// What most pseudowires do without. Their loop is compiled with none, and pays for none.
struct Extras<B> {
    layout: Layout,
    expected: Expected,
    reassembler: Option<Reassembler<B>>,
    watch: Option<Watch>,
    /// Its place among the pseudowires of a shaped port.
    shaped_flow: Option<usize>,
}

impl<B: Buffer> DecapSlot<B> {
    pub(crate) fn new(config: &Config, pw: &Pseudowire, seat: Seat) -> Self {
        const { assert!(size_of::<Self>() == 64) };
        let port = &config.ports[pw.port];
        let longest = usize::from(pw.mtu) + usize::from(pw.pw_type.spec().beyond_mtu) + NATIVE_HEADER;
        let extras = Extras {
            layout: Layout::of(pw),
            expected: Expected::of(pw),
            reassembler: pw.fragmentation.then(|| Reassembler::new(longest)),
            watch: Watch::of(pw),
            shaped_flow: seat.shaped_flow,
        };
        let is_usual = matches!(
            extras,
            Extras {
                layout: Layout::USUAL,
                expected: Expected::Nothing,
                reassembler: None,
                watch: None,
                shaped_flow: None
            }
        );
        let basics = Basics {
            circuit: pw.pw_type.circuit(pw.circuit, port),
            checker: Checker::new(pw),
            mtu: if port.link == Link::Ethernet { pw.mtu.min(port.mtu) } else { pw.mtu },
            port: pw.port as u16,
            core_port: config.tunnels[pw.tunnel].port as u16,
            label: if let Binding::Labels { in_label, .. } = pw.binding { Some(in_label) } else { None },
            has_control_word: pw.control_word,
            is_open: true,
            is_ethernet: port.link == Link::Ethernet,
            is_via: port.via().is_some(),
            express_limit: 0,
            refused_next: None,
        };
        let mut slot = Self { basics, extras: (!is_usual).then(|| Box::new(extras)) };
        slot.set_open(true);
        slot
    }

    pub(crate) fn set_open(&mut self, is_open: bool) {
        self.basics.is_open = is_open;
        self.basics.express_limit = self.express_limit();
    }

    pub(crate) fn label(&self) -> Option<u32> {
        self.basics.label
    }

    /// Passes its gate, its place in the sequence and its findings to `next`, and is left holding no buffer.
    pub(crate) fn hand_over<I: Io<Buffer = B>>(
        &mut self,
        next: &mut Self,
        sequence: Sequence,
        slot: usize,
        cx: &mut Context<I>,
    ) {
        let account = Account::new(slot, Direction::Decap);
        next.set_open(self.basics.is_open);
        if sequence == Sequence::Continues {
            next.basics.checker.resume(&self.basics.checker);
        }
        if let Some(watch) = self.watch() {
            watch.hand_over(next.watch(), account, cx);
        }
        if let Some(reassembler) = self.reassembler() {
            if sequence == Sequence::Restarts {
                reassembler.abandon(DropReason::Reassembly, account, cx);
            }
            reassembler.hand_over(next.reassembler(), account, cx);
        }
    }

    /// Shuts it for good. No label leads to it, and no buffer of its own is held or waits in a shaper.
    pub(crate) fn vacate<I: Io<Buffer = B>>(&mut self, slot: usize, cx: &mut Context<I>) {
        let account = Account::new(slot, Direction::Decap);
        self.set_open(false);
        if let Some(label) = self.basics.label.take() {
            cx.out.shared.classifier.unlabel(label, slot);
        }
        let Some(extras) = self.extras.as_deref_mut() else { return };
        extras.watch.iter_mut().for_each(|watch| watch.hand_over(None, account, cx));
        extras.reassembler.iter_mut().for_each(|reassembler| reassembler.hand_over(None, account, cx));
        if let (Some(flow), Some(shaper)) =
            (extras.shaped_flow, &mut cx.shapers[usize::from(self.basics.port)])
        {
            shaper.evict(flow, &mut cx.out);
        }
    }

    fn reassembler(&mut self) -> Option<&mut Reassembler<B>> {
        self.extras.as_mut()?.reassembler.as_mut()
    }

    pub(crate) fn expire_reassembly<I: Io<Buffer = B>>(&mut self, slot: usize, cx: &mut Context<I>) {
        if let Some(reassembler) = self.reassembler()
            && cx.timers.confirm(&mut reassembler.alarm, Timer::Reassembly { slot }, cx.now)
        {
            reassembler.abandon(DropReason::Reassembly, Account::new(slot, Direction::Decap), cx);
        }
    }

    pub(crate) fn watch(&mut self) -> Option<&mut Watch> {
        self.extras.as_mut()?.watch.as_mut()
    }
}
