//! The handler of the `capture` request, which streams the frames of a cross-connect or a port to the client.
//!
//! Each worker copies matching frames into a ring of its own. The client's thread reads those rings,
//! merges the frames by time, and sends them as [`Captured`] rows, from which the client writes pcapng.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::time::{Duration, Instant, SystemTime};

use fwd_core::model::{EndpointRef, Link, Model, Side};
use pipelines::{CaptureReader, CaptureTarget, Loss, Op, Record};
use serde::{Deserialize, Serialize};

use super::context::{RequestContext, find};
use super::protocol::CaptureRequest;
use crate::control::Refusal;
use crate::dpdk::Clock;
use crate::link_type;

/// How long to wait before reading the rings again after they were empty.
const PAUSE: Duration = Duration::from_millis(10);
/// A row is sent at least this often, so that a client can tell an idle link from a dead PE.
const HEARTBEAT: Duration = Duration::from_secs(1);

/// Whether a capture is running. A worker can serve only one at a time.
static IS_CAPTURING: AtomicBool = AtomicBool::new(false);

/// One row of the answer.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Captured {
    /// The capture's interfaces. This row comes first, once every worker is recording.
    Interfaces(Vec<Interface>),
    Frame(Frame),
    /// The number of frames that the capture has missed so far. This row ends each batch of frames.
    Lost(u64),
}

/// A point at which frames are captured, as a pcapng interface describes it.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Interface {
    pub(crate) name: String,
    pub(crate) description: String,
    pub(crate) link_type: u32,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Frame {
    /// An index into the list of [`Captured::Interfaces`].
    pub(crate) interface: u32,
    /// The time of the frame, since the Unix epoch.
    pub(crate) nanoseconds: u64,
    pub(crate) outbound: bool,
    /// The frame's whole length. `octets` is shorter if the request has a `snaplen`.
    pub(crate) length: u32,
    #[serde(with = "hex")]
    pub(crate) octets: Vec<u8>,
    /// Why the frame was dropped, if it was.
    pub(crate) comment: Option<String>,
}

/// Captures until the request's count or time is reached, the client ends it, or a reload does.
pub(super) fn capture(request: &CaptureRequest, context: &mut RequestContext) -> Result<(), Refusal> {
    let target = resolve(request, context)?;
    if IS_CAPTURING.swap(true, Acquire) {
        return Err(Refusal::failed(
            "another capture is running, and the PE serves one at a time; end it first",
        ));
    }
    tracing::info!(name = ?request.name, "capturing");
    let outcome = Stream::start(request, target, context).and_then(|stream| stream.run(target, context));
    context.call_ignoring_reloads(|controller| controller.workers.change_all(Op::stop_capture));
    IS_CAPTURING.store(false, Release);
    tracing::info!(name = ?request.name, "the capture has ended");
    outcome
}

/// Finds what the request names. A cross-connect is preferred to a port of the same name, unless `port` is
/// set.
fn resolve(request: &CaptureRequest, context: &RequestContext) -> Result<CaptureTarget, Refusal> {
    let (name, model) = (&*request.name, &context.state.model);
    if request.port {
        return context.port(name).map(CaptureTarget::Port);
    }
    let cross_connects =
        model.cross_connects.iter().map(|(id, xc)| (CaptureTarget::CrossConnect(id), &*xc.name));
    let ports = model.ports.iter().map(|(id, port)| (CaptureTarget::Port(id), &*port.name));
    find(context.noun_for_any(), name, cross_connects.chain(ports))
}

/// Lists a capture's interfaces: one for a port, or one for each end of a cross-connect.
fn interfaces(model: &Model, target: CaptureTarget) -> Vec<Interface> {
    let interface = |name: &str, description, link| Interface {
        name: name.into(),
        description,
        link_type: link_type::of(link)[0].into(),
    };
    match target {
        CaptureTarget::Port(port) => {
            let port = &model.ports[port];
            vec![interface(&port.name, format!("port {}", port.name), port.link)]
        }
        CaptureTarget::CrossConnect(xc) => {
            let xc = &model.cross_connects[xc];
            let names = if xc.is_connection() { Side::BOTH.map(Side::name) } else { ["circuit", "core"] };
            let of_end = |(side, name)| match model.endpoint(xc.end(side)) {
                EndpointRef::Ac(ac) => {
                    let port = &model.ports[ac.port];
                    interface(name, format!("{} on port {}", xc.name, port.name), port.link)
                }
                EndpointRef::Pw(pw) => interface(
                    name,
                    format!("{} in tunnel {}", xc.name, model.tunnels[pw.tunnel].name),
                    Link::Ethernet,
                ),
            };
            Side::BOTH.into_iter().zip(names).map(of_end).collect()
        }
    }
}

/// A capture in progress.
struct Stream {
    /// The reading end of each worker's ring, indexed by worker.
    readers: Vec<CaptureReader>,
    clock: Clock,
    frames_left: u64,
    /// When the capture ends, in nanoseconds of the workers' clock.
    end: u64,
    /// The timestamp of the last frame sent. Later frames are given at least this, so time never runs
    /// backwards.
    latest: u64,
}

impl Stream {
    /// Installs the capture in every worker, and waits until all of them are recording.
    fn start(
        request: &CaptureRequest,
        target: CaptureTarget,
        context: &mut RequestContext,
    ) -> Result<Self, Refusal> {
        let (workers, clock) =
            context.call(|controller| (controller.workers.loads.len(), controller.workers.clock))?;
        let snap_len = request.snaplen.unwrap_or(u16::MAX).into();
        let start = |_| Op::start_capture(&context.state.model, target, snap_len, request.drops);
        let (ops, readers): (Vec<_>, Vec<_>) = (0..workers).map(start).unzip();
        context.call(|controller| {
            for (worker, op) in controller.workers.loads.ids().zip(ops) {
                controller.workers.change(worker, op);
            }
        })?;
        while !readers.iter().all(CaptureReader::is_live) {
            context.pause(Duration::from_millis(1))?;
        }
        let end =
            request.seconds.map_or(u64::MAX, |seconds| clock.now() + u64::from(seconds) * 1_000_000_000);
        Ok(Self { readers, clock, frames_left: request.count.unwrap_or(u64::MAX), end, latest: 0 })
    }

    fn run(mut self, target: CaptureTarget, context: &mut RequestContext) -> Result<(), Refusal> {
        context.send(&Captured::Interfaces(interfaces(&context.state.model, target)))?;
        let mut last_sent = Instant::now();
        loop {
            let is_last = self.clock.now() >= self.end || context.has_more_input();
            let frames = self.send_frames(context)?;
            if frames > 0 || is_last || last_sent.elapsed() >= HEARTBEAT {
                context.send(&Captured::Lost(self.readers.iter().map(CaptureReader::lost).sum()))?;
                last_sent = Instant::now();
            }
            if is_last || self.frames_left == 0 {
                return Ok(());
            }
            context.pause(if frames > 0 { PAUSE / 10 } else { PAUSE })?;
        }
    }

    /// Sends the frames that are in the rings, in order of time. Returns how many it sent.
    fn send_frames(&mut self, context: &mut RequestContext) -> Result<usize, Refusal> {
        let mut batch: Vec<_> = self.readers.iter_mut().flat_map(CaptureReader::drain).collect();
        batch.retain(|(record, _)| record.time <= self.end);
        batch.sort_by_key(|(record, _)| record.time);
        batch.truncate(self.frames_left.try_into().unwrap_or(usize::MAX));
        let frames = batch.len();
        self.frames_left -= frames as u64;

        // The offset from the workers' clock to wall time is measured for each batch, so that drift cannot
        // build up.
        let wall = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as u64;
        let epoch = wall.saturating_sub(self.clock.now());
        for (record, octets) in batch {
            self.latest = self.latest.max(epoch + record.time);
            context.send(&Captured::Frame(frame(&record, self.latest, octets)))?;
        }
        Ok(frames)
    }
}

fn frame(record: &Record, nanoseconds: u64, octets: Vec<u8>) -> Frame {
    let comment = record.loss.map(|loss| match loss {
        Loss::Frame(reason) => format!("dropped: {}. {}", reason.name(), reason.meaning()),
        Loss::Assembly(reason) => {
            format!("dropped: {}. This or the frame before it was lost in pieces.", reason.name())
        }
    });
    Frame {
        interface: record.side as u32,
        nanoseconds,
        outbound: record.is_outbound,
        length: record.len as u32,
        octets,
        comment,
    }
}
