//! How large and how many buffers must be, and how many the stages may keep.

use fwd_core::config::{Config, Link, Port, Pseudowire};
use fwd_core::payload::Assembly;
use fwd_core::pw_state::{SECOND, nanos};
use fwd_core::reload::Capacity;
use fwd_core::wire::ethernet::{HEADER_LEN, TAG_LEN};

/// Free octets before a received frame. Longer headers are made room for by moving the frame.
pub const HEADROOM: usize = 128;

/// The longest Q.922 address: the most that a serial link's frame has before its payload.
pub(crate) const NATIVE_HEADER: usize = 4;

/// The most packets that one frame is cut into.
pub(crate) const MAX_PIECES: usize = 1024;
/// The most partial frames and part-filled packets that one worker keeps.
const MAX_PARTIAL: usize = 4096;
/// The most buffers in one shaper's queue, and in all of them.
const MAX_SHAPED_PER_PORT: usize = 16_384;
const MAX_SHAPED: usize = 65_536;

/// The longest frame, tags included, on an Ethernet port.
pub(crate) fn longest_ethernet_frame(port: &Port) -> usize {
    usize::from(port.mtu) + HEADER_LEN + 2 * TAG_LEN
}

/// How long a frame a buffer must hold. It exceeds any that is forwarded, so that a frame cut to
/// this length by a driver is still dropped.
pub fn longest_frame(config: &Config) -> usize {
    // Covers the deepest headers, and AAL5's padding and trailer.
    const SLACK: usize = 160;
    let ports = config.ports.iter().filter(|port| port.link == Link::Ethernet).map(|port| port.mtu);
    let mtu = ports.chain(config.pseudowires.iter().map(|pw| pw.mtu)).max().unwrap_or(0);
    usize::from(mtu.max(1600)) + SLACK
}

/// The most buffers that the stages of `workers` workers keep between bursts.
pub fn held_buffers(config: &Config, workers: usize) -> usize {
    partial_frames(config).min(workers * MAX_PARTIAL) + shaper_capacities(config).iter().sum::<usize>()
}

fn partial_frames(config: &Config) -> usize {
    let holds = |pw: &Pseudowire| {
        usize::from(pw.fragmentation) + usize::from(pw.pw_type.spec().assembly != Assembly::Framed)
    };
    config.pseudowires.iter().filter(|pw| !pw.is_vacant()).map(holds).sum()
}

/// How many partial frames one worker may keep.
pub(crate) fn partial_frame_budget(config: &Config) -> isize {
    partial_frames(config).min(MAX_PARTIAL) as isize
}

/// The most timers that one worker can have running.
pub(crate) fn timers(capacity: Capacity) -> usize {
    // For cells, for fragments and for losses.
    3 * capacity.pseudowires + capacity.ports
}

/// The most BFD packets a second that the far PEs send. Jitter shortens an interval by up to a quarter.
pub(crate) fn bfd_rate(config: &Config) -> u64 {
    let rates = config.pseudowires.iter().filter_map(|pw| Some(1.0 / pw.bfd?.interval.as_secs_f64()));
    (rates.sum::<f64>() / 0.75) as u64
}

/// How many buffers each port's shaper may keep.
pub(crate) fn shaper_capacities(config: &Config) -> Vec<usize> {
    // A queue of shorter frames than this fills by count before it fills by time.
    const SHORT_FRAME_BITS: u128 = 16 * 8;
    let wanted = |port: &Port| {
        let bits = port
            .shape
            .map_or(0, |shape| u128::from(shape.rate) * u128::from(nanos(shape.queue)) / u128::from(SECOND));
        (bits / SHORT_FRAME_BITS).min(MAX_SHAPED_PER_PORT as u128) as usize
    };
    let total = config.ports.iter().map(wanted).sum::<usize>().max(MAX_SHAPED);
    let cells_in_a_frame = longest_frame(config) / 48;
    let least = |port: &Port| {
        port.shape.map_or(0, |_| if port.link == Link::Atm { 2 * cells_in_a_frame } else { 16 })
    };
    config.ports.iter().map(|port| least(port) + wanted(port) * MAX_SHAPED / total).collect()
}
