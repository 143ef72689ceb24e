//! The messages that an engine executes.

use std::fmt;
use std::sync::Arc;

use fwd_core::model::{DirectionId, MacAddr, Model, PortId, TunnelId};

use crate::adjacency::{PortAdjacency, TunnelAdjacency};
use crate::capture::{Capture, CaptureReader, CaptureTarget};
use crate::handle::FwdHandle;
use crate::output::PortOutput;
use crate::qos::Shaper;
use crate::slot::{Sequence, Slot};
use crate::tables::{AdjacencyId, Layout, SharedTables};

/// A change to an engine, or a packet for it to send.
///
/// An op that names a direction is for the direction's [owner](SharedTables::owner). Other workers ignore it.
#[derive(Debug)]
#[non_exhaustive]
pub enum Op<B> {
    /// Starts or stops forwarding customers' frames in one direction.
    SetForwarding {
        direction: DirectionId,
        is_open: bool,
    },
    /// Stops a direction that a reload removes or rebuilds, and takes its label out of the label table.
    RemoveSlot {
        direction: DirectionId,
    },
    /// Ends a congestion halt or a sequence fault. The direction is the one that receives from the
    /// pseudowire.
    Restart {
        direction: DirectionId,
    },
    /// Sets the MAC address of the next hop on a tunnel's current path. Every worker needs it.
    SetTunnelNextHop {
        tunnel: TunnelId,
        mac: Option<MacAddr>,
    },
    /// Sets the MAC address of a subport's customer. Every worker needs it.
    SetSubportNextHop {
        port: PortId,
        mac: Option<MacAddr>,
    },
    /// Sends a message, from its channel header on, on the pseudowire that `direction` transmits on.
    SendChannel {
        direction: DirectionId,
        message: B,
        pw_ttl_one: bool,
    },
    /// Sends a frame on `port`, which adds its own VLAN tag or a subport's outer headers. The op is for the
    /// port's [tx worker](crate::Placement::tx_worker).
    Send {
        port: PortId,
        frame: B,
    },
    Replace(Replacement<B>),
}

impl<B> Op<B> {
    /// Joins `ops` into one, so that the worker forwards no packet between them.
    pub fn batch(ops: impl IntoIterator<Item = Self>) -> Self {
        Part::Batch(ops.into_iter().map(Some).collect()).into()
    }

    /// Starts a capture on one worker, in place of any other. Returns the op, and the reader of its records.
    pub fn start_capture(
        model: &Model,
        target: CaptureTarget,
        snap_len: usize,
        only_drops: bool,
    ) -> (Self, CaptureReader) {
        let (capture, reader) = Capture::new(model, target, snap_len, only_drops);
        (Part::Capture(Some(Box::new(capture))).into(), reader)
    }

    pub fn stop_capture() -> Self {
        Part::Capture(None).into()
    }
}

/// New state for an engine. The engine passes it to [`Io::retire`](crate::Io::retire) with the old state in
/// it.
pub struct Replacement<B>(pub(crate) Box<Part<B>>);

impl<B> fmt::Debug for Replacement<B> {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_tuple("Replacement").finish_non_exhaustive()
    }
}

/// The part of an engine's state that a replacement is for. A `None` removes that part.
pub(crate) enum Part<B> {
    /// With a `sequence`, the slot continues the one that it replaces. Without one it starts afresh.
    Slot {
        handle: FwdHandle,
        slot: Option<Slot<B>>,
        sequence: Option<Sequence>,
    },
    TunnelAdjacencies(Vec<(AdjacencyId, Option<Box<TunnelAdjacency>>)>),
    Port {
        id: PortId,
        output: Option<PortOutput<B>>,
        adjacency: Option<Box<PortAdjacency>>,
    },
    /// The port has a new MAC address, which its adjacencies must copy into their headers.
    PortMac(PortId),
    /// If `keeps_frames`, the frames that wait in the old shaper move to the new one.
    Shaper {
        port: PortId,
        shaper: Option<Box<Shaper<B>>>,
        keeps_frames: bool,
    },
    /// The places of the directions, and the limits that depend on the whole model.
    Layout {
        layout: Arc<Layout>,
        assembly_quota: usize,
        bfd_rate: u64,
    },
    Tables(Arc<SharedTables>),
    Capture(Option<Box<Capture>>),
    /// Each op is taken out to be executed, and is put back if it holds old state.
    Batch(Vec<Option<Op<B>>>),
}

impl<B> From<Part<B>> for Op<B> {
    fn from(part: Part<B>) -> Self {
        Self::Replace(Replacement(Box::new(part)))
    }
}
