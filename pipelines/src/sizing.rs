//! How large packet buffers must be, and how many of them the stages may hold between bursts.
//!
//! The buffer pool is sized from these limits and the stages keep to them, so no traffic can empty the pool.

use fwd_core::model::{DirectionId, EndpointRef, IdVec, Link, Model, Port, PortId};
use fwd_core::payload::Assembly;
use fwd_core::pw_state::{SECOND, nanos};

/// The most packets that one frame is cut into, as fragments or as cells.
pub(crate) const MAX_PIECES: usize = 1024;
/// The most buffers that one worker holds for reassembly and for packing cells.
const MAX_ASSEMBLY_BUFFERS: usize = 4096;
/// The most buffers in one shaper's queue.
const MAX_SHAPED_PER_PORT: usize = 16_384;
/// The most buffers in the queues of all shapers together, apart from a small minimum for each.
const MAX_SHAPED: usize = 65_536;

/// Returns how many octets a buffer must hold after its headroom. That is more than any frame that can be
/// forwarded, so a frame that a driver has cut to this length is still dropped as too long.
pub fn max_frame_len(model: &Model) -> usize {
    // This covers the deepest stack of headers, and AAL5's padding and trailer.
    const HEADERS: usize = 160;
    let of_ports = model.ports.values().filter(|port| port.link == Link::Ethernet).map(|port| port.mtu);
    let mtu = of_ports.chain(model.cross_connects.values().map(|xc| xc.mtu)).max().unwrap_or(0);
    usize::from(mtu.max(1600)) + HEADERS
}

/// Returns the most buffers that `workers` workers together hold between bursts.
pub fn max_held_buffers(model: &Model, workers: usize) -> usize {
    assembly_buffers(model).min(workers * MAX_ASSEMBLY_BUFFERS)
        + shaper_capacities(model).iter().sum::<usize>()
}

/// Returns the number of directions that may each hold a partial frame or a partly filled packet of cells.
fn assembly_buffers(model: &Model) -> usize {
    let holds_buffer = |direction: &DirectionId| {
        let assembly = model.cross_connects[direction.xc].pw_type.spec().assembly;
        match model.ends_of(*direction) {
            [EndpointRef::Ac(_), EndpointRef::Pw(_)] => assembly != Assembly::Framed,
            [EndpointRef::Ac(_), EndpointRef::Ac(_)] => assembly == Assembly::Segmented,
            [EndpointRef::Pw(pw), EndpointRef::Ac(_)] => pw.format.fragmentation,
            [EndpointRef::Pw(_), EndpointRef::Pw(_)] => false,
        }
    };
    model.directions().filter(holds_buffer).count()
}

/// Returns how many buffers one worker may hold for reassembly and for packing cells.
pub(crate) fn assembly_quota(model: &Model) -> usize {
    assembly_buffers(model).min(MAX_ASSEMBLY_BUFFERS)
}

/// Returns the most BFD packets a second that the far PEs may send.
pub(crate) fn bfd_rate(model: &Model) -> u64 {
    // Jitter shortens an interval by up to a quarter (RFC 5880 §6.8.7).
    let rates = model.pws.values().filter_map(|pw| Some(1.0 / pw.bfd?.interval.as_secs_f64()));
    (rates.sum::<f64>() / 0.75) as u64
}

/// Returns how many buffers the shaper of each port may hold. That is zero for a port without a shaper.
pub(crate) fn shaper_capacities(model: &Model) -> IdVec<PortId, usize> {
    // A queue is sized for frames of 16 octets. With shorter ones it reaches its count before its time limit.
    const SHORT_FRAME_BITS: u128 = 16 * 8;
    let wanted = |port: &Port| {
        let bits = port
            .shape
            .map_or(0, |shape| u128::from(shape.rate) * u128::from(nanos(shape.queue)) / u128::from(SECOND));
        (bits / SHORT_FRAME_BITS).min(MAX_SHAPED_PER_PORT as u128) as usize
    };
    let total = model.ports.values().map(wanted).sum::<usize>().max(MAX_SHAPED);
    let cells_in_a_frame = max_frame_len(model) / 48;
    let least = |port: &Port| {
        port.shape.map_or(0, |_| if port.link == Link::Atm { 2 * cells_in_a_frame } else { 16 })
    };
    IdVec::from_fn(model.ports.id_count(), |id| {
        model.ports.get(id).map_or(0, |port| least(port) + wanted(port) * MAX_SHAPED / total)
    })
}
