//! What a worker keeps of each pseudowire's encapsulation, and how that changes.

mod express;
mod passage;

use fwd_core::config::{Binding, CircuitId, Config, Link, Pseudowire};
use fwd_core::payload::{Assembly, Circuit, PwType};
use fwd_core::pw_state::meter::Meter;
use fwd_core::wire::ethernet::MIN_FRAME_LEN;
use fwd_core::wire::mpls::LabelEntry;
use fwd_core::{DropReason, Marks};

use crate::output::{Parcel, Receipt};
use crate::packet::Packet;
use crate::stages::Context;
use crate::stages::cells::Collector;
use crate::stages::congestion::Watch;
use crate::stages::control_word::Layout;
use crate::stages::label::{self, Sent};
use crate::stages::mark::Classes;
use crate::stages::sequence::Numberer;
use crate::tables::Seat;
use crate::timers::Timer;
use crate::{Buffer, Io, Sequence};

/// One pseudowire's way into the core: one cache line, unless it has extras.
#[repr(align(64))]
pub(crate) struct EncapSlot<B> {
    basics: Basics,
    extras: Option<Box<Extras<B>>>,
}

struct Basics {
    circuit: Circuit,
    classes: Classes,
    numberer: Numberer,
    label: LabelEntry,
    path: u32,
    mtu: u16,
    /// The longest payload that the tunnel takes in one packet, whichever way it is routed.
    room: u16,
    has_control_word: bool,
    /// It stays shut and silent until it has a label to send.
    is_bound: bool,
    is_open: bool,
    is_ethernet: bool,
    express_limit: u16,
    meter: Option<Box<Meter>>,
}

/// What most pseudowires do without. Their loop is compiled with none, and pays for none.
struct Extras<B> {
    pw_type: PwType,
    layout: Layout,
    sent: Sent,
    source_port: Option<u16>,
    fragments: bool,
    /// The far PE's circuit, if it wants frames to arrive with that header.
    far_circuit: Option<Circuit>,
    /// The other direction may ask for BECN, or stop this one.
    heeds_signals: bool,
    collector: Collector<B>,
}

impl<B: Buffer> EncapSlot<B> {
    pub(crate) fn new(config: &Config, pw: &Pseudowire, seat: Seat) -> Self {
        const { assert!(size_of::<Self>() == 64) };
        let (tunnel, port) = (&config.tunnels[pw.tunnel], &config.ports[pw.port]);
        let extras = Extras {
            pw_type: pw.pw_type,
            layout: Layout::of(pw),
            sent: Sent::of(pw),
            source_port: label::source_port(pw, tunnel),
            fragments: pw.fragmentation,
            far_circuit: pw.requested_vlan.map(|id| pw.pw_type.circuit(CircuitId::Vlan(id), port)),
            heeds_signals: port.shape.is_some() || Watch::of(pw).is_some(),
            collector: Collector::new(pw),
        };
        let is_usual = matches!(
            extras,
            Extras {
                layout: Layout::USUAL,
                sent: Sent::LabelAlone,
                source_port: None,
                fragments: false,
                far_circuit: None,
                heeds_signals: false,
                ..
            }
        ) && pw.pw_type.spec().assembly == Assembly::Framed;
        let is_bound = !matches!(pw.binding, Binding::Signalled { .. });
        let basics = Basics {
            circuit: pw.pw_type.circuit(pw.circuit, port),
            classes: Classes::new(&pw.qos),
            numberer: Numberer::new(pw),
            label: label::pw_label(pw),
            path: seat.path,
            mtu: pw.mtu,
            room: usize::from(tunnel.mtu - seat.shortfall).saturating_sub(pw.overhead(tunnel)) as u16,
            has_control_word: pw.control_word,
            is_bound,
            is_open: true,
            is_ethernet: port.link == Link::Ethernet,
            express_limit: 0,
            meter: pw.police.as_ref().map(|contract| Box::new(Meter::new(contract))),
        };
        let mut slot = Self { basics, extras: (!is_usual).then(|| Box::new(extras)) };
        slot.set_open(true);
        slot
    }

    pub(crate) fn set_open(&mut self, is_open: bool) {
        self.basics.is_open = is_open && self.basics.is_bound;
        self.basics.express_limit = self.express_limit();
    }

    /// Passes its gate, its numbering, its tokens and its partial frame to `next`, and is left holding no buffer.
    pub(crate) fn hand_over<I: Io<Buffer = B>>(
        &mut self,
        next: &mut Self,
        sequence: Sequence,
        slot: usize,
        cx: &mut Context<I>,
    ) {
        if let Some(extras) = self.extras.as_deref_mut() {
            let pw_type = extras.pw_type;
            let gathers_on =
                pw_type.spec().assembly == Assembly::Segmented && next.basics.circuit == self.basics.circuit;
            if let Some(next) =
                next.extras.as_deref_mut().filter(|next| gathers_on && next.pw_type == pw_type)
            {
                std::mem::swap(&mut extras.collector, &mut next.collector);
            } else {
                self.release_cells(slot, cx);
            }
        }
        next.set_open(self.basics.is_open);
        if sequence == Sequence::Continues {
            next.basics.numberer.resume(&self.basics.numberer);
        }
        if let (Some(meter), Some(old)) = (&mut next.basics.meter, &self.basics.meter) {
            meter.resume(old);
        }
    }

    /// Shuts it for good, holding no buffer.
    pub(crate) fn vacate<I: Io<Buffer = B>>(&mut self, slot: usize, cx: &mut Context<I>) {
        self.release_cells(slot, cx);
        self.basics.is_bound = false;
        self.set_open(false);
    }

    fn release_cells<I: Io<Buffer = B>>(&mut self, slot: usize, cx: &mut Context<I>) {
        let Some(extras) = self.extras.as_deref_mut() else { return };
        cx.timers.cancel(&mut extras.collector.alarm, Timer::Cells { slot });
        self.end_collecting(slot, cx);
    }

    /// Sends a control message along the path and in the class of the customer's frames, whose fate it must share.
    pub(crate) fn send_channel<I: Io<Buffer = B>>(
        &self,
        mut message: Packet<B>,
        pw_ttl_one: bool,
        cx: &mut Context<I>,
    ) {
        let (basics, extras) = (&self.basics, self.extras.as_deref());
        let (path, exp) = (&cx.exits.paths[basics.path as usize], basics.classes.exp(Marks::NONE, None));
        let label = if pw_ttl_one { basics.label.with_ttl(1) } else { basics.label }.with_exp(exp);
        let wrapped = message.edit(|frame| {
            let sent = extras.map_or(&Sent::LabelAlone, |extras| &extras.sent);
            sent.push_for_channel(frame, basics.has_control_word, label)?;
            path.by_exp[usize::from(exp)].push(frame, extras.and_then(|extras| extras.source_port))?;
            frame.pad_to::<MIN_FRAME_LEN>()
        });
        let len = message.len();
        let parcel = Parcel::new(message, Receipt::CONTROL, path.port, len);
        match wrapped {
            Ok(()) if !basics.is_bound => cx.out.refuse(parcel, DropReason::PwDown),
            Ok(()) if path.is_resolved => cx.out.send(path.port, parcel),
            failed => cx.out.refuse(parcel, failed.err().unwrap_or(DropReason::NoNextHop)),
        }
    }

    /// Stops waiting for more cells, if the time is up.
    pub(crate) fn expire_cells<I: Io<Buffer = B>>(&mut self, slot: usize, cx: &mut Context<I>) {
        let Some(extras) = self.extras.as_deref_mut() else { return };
        if cx.timers.confirm(&mut extras.collector.alarm, Timer::Cells { slot }, cx.now) {
            self.end_collecting(slot, cx);
        }
    }
}
