//! Builds the slot of one direction from the model.

use fwd_core::control::ldp::PwBinding;
use fwd_core::model::{Ac, Demux, DirectionId, EndpointRef, Id, Link, Model, Pw, PwFormat, PwId};
use fwd_core::payload::Assembly;
use fwd_core::pw_state::meter::Meter;
use fwd_core::pw_state::nanos;

use super::state::{Features, Rx, Slot, Tx};
use crate::ac::{AcRx, AcTx, CellAssembler};
use crate::adjacency::max_port_frame_len;
use crate::buffer::Buffer;
use crate::counters::StatsIndex;
use crate::pw::{CellPacker, PwRx, PwRxFeatures, PwTx, PwTxFeatures, SegmentRx, SegmentTx, monitors_loss};
use crate::tables::{SlotLayout, SubQueueId};

/// Returns what LDP has agreed for a signalled pseudowire, or `None` while it is unbound.
pub type Bindings<'a> = &'a dyn Fn(PwId) -> Option<PwBinding>;

/// Returns the format in which `pw` receives, and its incoming label if it has one.
fn rx_settings(pw: &Pw, binding: Option<PwBinding>) -> (PwFormat, Option<u32>) {
    match (&pw.demux, binding) {
        (Demux::Labels { in_label, .. }, _) => (pw.format, Some(*in_label)),
        (Demux::Signalled { .. }, Some(binding)) => (binding.rx_format(pw.format), Some(binding.in_label)),
        _ => (pw.format, None),
    }
}

/// Returns the format in which `pw` transmits and its outgoing label, or `None` while it is unbound. An
/// L2TPv3 session has no label, and gets 0.
fn tx_settings(pw: &Pw, binding: Option<PwBinding>) -> Option<(PwFormat, u32)> {
    match pw.demux {
        Demux::Labels { out_label, .. } => Some((pw.format, out_label)),
        Demux::Signalled { .. } => binding.map(|binding| (binding.tx_format(pw.format), binding.out_label)),
        Demux::L2tp(_) => Some((pw.format, 0)),
    }
}

impl<B: Buffer> Slot<B> {
    /// Builds the slot of `direction`, which counts at `stats`. It starts open, unless it is unbound.
    pub(crate) fn new(
        model: &Model,
        direction: DirectionId,
        stats: StatsIndex,
        layout: SlotLayout,
        bindings: Bindings,
    ) -> Self {
        const { assert!(size_of::<Option<Self>>() == 64) };
        let (xc, pw_type) = (&model.cross_connects[direction.xc], model.payload_type(direction.xc));
        let [rx_end, tx_end] = model.ends_of(direction);
        let [rx_binding, tx_binding] =
            [direction, direction.reverse()].map(|of| xc.end(of.from).pw().and_then(bindings));
        let circuit_of = |ac: &Ac| pw_type.circuit(ac.circuit, &model.ports[ac.port]);
        let mut features = Features { meter: None, pw_rx: None, pw_tx: None, assembler: None, packer: None };

        let rx = match (rx_end, tx_end) {
            (EndpointRef::Ac(ac), _) => {
                features.meter = ac.police.as_ref().map(Meter::new);
                features.assembler =
                    (pw_type.spec().assembly == Assembly::Segmented).then(|| Box::new(CellAssembler::new()));
                Rx::Ac(AcRx { circuit: circuit_of(ac), mtu: xc.mtu })
            }
            (EndpointRef::Pw(pw), EndpointRef::Ac(_)) => {
                let (format, in_label) = rx_settings(pw, rx_binding);
                features.pw_rx = PwRxFeatures::new(pw, &format, pw_type, xc.mtu);
                Rx::Pw(PwRx::new(pw, &format, in_label))
            }
            (EndpointRef::Pw(pw), EndpointRef::Pw(_)) => {
                let (format, in_label) = rx_settings(pw, rx_binding);
                Rx::Segment(SegmentRx { in_label, has_control_word: format.control_word })
            }
        };

        let tx = match tx_end {
            EndpointRef::Ac(ac) => {
                let port = &model.ports[ac.port];
                let tx = AcTx {
                    circuit: circuit_of(ac),
                    mtu: if port.link == Link::Ethernet { xc.mtu.min(port.mtu) } else { xc.mtu },
                    port: ac.port,
                    subqueue: layout.subqueue.unwrap_or(SubQueueId::new(0)),
                    is_shaped: layout.subqueue.is_some(),
                    max_direct_len: if port.via().is_none() { max_port_frame_len(port) } else { 0 },
                    keeps_priority: matches!(rx_end, EndpointRef::Ac(_)),
                };
                Tx::Ac(tx)
            }
            EndpointRef::Pw(pw) => match (tx_settings(pw, tx_binding).zip(layout.adjacency), rx_end) {
                (None, _) => Tx::Unbound,
                (Some(((format, label), adjacency)), EndpointRef::Pw(_)) => {
                    Tx::Segment(SegmentTx::new(label, format.control_word, adjacency))
                }
                (Some(((format, label), adjacency)), EndpointRef::Ac(ac)) => {
                    let (settings, circuit) = ((pw, &format, label), (&model.ports[ac.port], circuit_of(ac)));
                    features.pw_tx = PwTxFeatures::new(settings, pw_type, circuit);
                    if let Assembly::Packed(_) = pw_type.spec().assembly {
                        features.packer =
                            Some(Box::new(CellPacker::new(format.max_cells, nanos(pw.cell_timeout))));
                    }
                    Tx::Pw(PwTx::new(settings, adjacency, features.pw_tx.as_deref()))
                }
            },
        };

        // Feedback comes from the other direction: from its shaper, or from its monitor of the pseudowire's
        // loss.
        let gets_feedback = match (rx_end, tx_end) {
            (EndpointRef::Ac(ac), _) if model.ports[ac.port].shape.is_some() => true,
            (EndpointRef::Ac(_), EndpointRef::Pw(pw)) => monitors_loss(pw),
            _ => false,
        };
        let is_plain = matches!(
            features,
            Features { meter: None, pw_rx: None, pw_tx: None, assembler: None, packer: None }
        );
        let mut slot = Self {
            rx,
            tx,
            features: (!is_plain).then(|| Box::new(features)),
            stats,
            gets_feedback,
            pw_type,
            is_open: false,
        };
        slot.set_open(true);
        slot
    }
}
