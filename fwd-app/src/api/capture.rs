//! `capture`: taps every worker, and streams what they record.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::time::{Duration, Instant, SystemTime};

use fwd_core::config::{Config, Link};
use pipelines::{Loss, Record, TapReader, Tapped, Update};
use serde::{Deserialize, Serialize};

use super::protocol::CaptureRequest;
use super::session::{Session, find};
use crate::control::Refusal;
use crate::dpdk::Clock;
use crate::link_type;

/// Between two looks at rings that were empty.
const PAUSE: Duration = Duration::from_millis(10);
/// The longest silence, so that a client can tell an idle link from a dead PE.
const HEARTBEAT: Duration = Duration::from_secs(1);

/// A worker has room for one tap.
static IS_CAPTURING: AtomicBool = AtomicBool::new(false);

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Captured {
    /// Comes first, once every worker records.
    Interfaces(Vec<Interface>),
    Frame(Frame),
    /// The records lost so far. It ends each batch.
    Lost(u64),
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Interface {
    pub(crate) name: String,
    pub(crate) description: String,
    pub(crate) link_type: u32,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Frame {
    pub(crate) interface: u32,
    /// Since 1970.
    pub(crate) nanoseconds: u64,
    pub(crate) outbound: bool,
    pub(crate) length: u32,
    #[serde(with = "hex")]
    pub(crate) octets: Vec<u8>,
    pub(crate) comment: Option<String>,
}

pub(super) fn capture(wanted: &CaptureRequest, session: &mut Session) -> Result<(), Refusal> {
    let tapped = resolve(wanted, session)?;
    if IS_CAPTURING.swap(true, Acquire) {
        return Err(Refusal::failed(
            "another capture is running, and the PE serves one at a time; end it first",
        ));
    }
    tracing::info!(name = ?wanted.name, "capturing");
    let outcome = Stream::start(wanted, tapped, session).and_then(|stream| stream.run(tapped, session));
    session.tell(|controller| controller.workers.change_all(|| Update::Replace(TapReader::removal())));
    IS_CAPTURING.store(false, Release);
    tracing::info!(name = ?wanted.name, "the capture has ended");
    outcome
}

fn resolve(wanted: &CaptureRequest, session: &Session) -> Result<Tapped, Refusal> {
    let (name, config) = (&*wanted.name, &session.state.config);
    if wanted.port {
        return session.port(name).map(Tapped::Port);
    }
    let names =
        config.pseudowires.iter().map(|pw| &*pw.name).chain(config.ports.iter().map(|port| &*port.name));
    let index = find("pseudowire or port", name, names)?;
    Ok(index.checked_sub(config.pseudowires.len()).map_or(Tapped::Pseudowire(index), Tapped::Port))
}

fn interfaces(config: &Config, tapped: Tapped) -> Vec<Interface> {
    let interface = |name: &str, description, link| Interface {
        name: name.into(),
        description,
        link_type: link_type::of(link)[0].into(),
    };
    match tapped {
        Tapped::Port(port) => {
            let port = &config.ports[port];
            vec![interface(&port.name, format!("port {}", port.name), port.link)]
        }
        Tapped::Pseudowire(pw) => {
            let pw = &config.pseudowires[pw];
            let (port, tunnel) = (&config.ports[pw.port], &config.tunnels[pw.tunnel]);
            vec![
                interface("circuit", format!("{} on port {}", pw.name, port.name), port.link),
                interface("core", format!("{} in tunnel {}", pw.name, tunnel.name), Link::Ethernet),
            ]
        }
    }
}

struct Stream {
    /// By worker.
    readers: Vec<TapReader>,
    clock: Clock,
    frames_left: u64,
    /// By the workers' clock.
    end: u64,
    /// The time last given to a frame. None is given an earlier one.
    latest: u64,
}

impl Stream {
    fn start(wanted: &CaptureRequest, tapped: Tapped, session: &mut Session) -> Result<Self, Refusal> {
        let (workers, clock) =
            session.ask(|controller| (controller.workers.loads.len(), controller.workers.clock))?;
        let snap_len = wanted.snaplen.unwrap_or(u16::MAX).into();
        let tap = |_| TapReader::new(&session.state.config, tapped, snap_len, wanted.drops);
        let (readers, taps): (Vec<_>, Vec<_>) = (0..workers).map(tap).unzip();
        session.ask(|controller| {
            for (worker, tap) in taps.into_iter().enumerate() {
                controller.workers.change(worker, Update::Replace(tap));
            }
        })?;
        while !readers.iter().all(TapReader::is_live) {
            session.pause(Duration::from_millis(1))?;
        }
        let end = wanted.seconds.map_or(u64::MAX, |seconds| clock.now() + u64::from(seconds) * 1_000_000_000);
        Ok(Self { readers, clock, frames_left: wanted.count.unwrap_or(u64::MAX), end, latest: 0 })
    }

    fn run(mut self, tapped: Tapped, session: &mut Session) -> Result<(), Refusal> {
        session.send(&Captured::Interfaces(interfaces(&session.state.config, tapped)))?;
        let mut last_word = Instant::now();
        loop {
            let is_last = self.clock.now() >= self.end || session.has_heard_more();
            let frames = self.send_frames(session)?;
            if frames > 0 || is_last || last_word.elapsed() >= HEARTBEAT {
                session.send(&Captured::Lost(self.readers.iter().map(TapReader::lost).sum()))?;
                last_word = Instant::now();
            }
            if is_last || self.frames_left == 0 {
                return Ok(());
            }
            session.pause(if frames > 0 { PAUSE / 10 } else { PAUSE })?;
        }
    }

    fn send_frames(&mut self, session: &mut Session) -> Result<usize, Refusal> {
        let config = session.state.config.clone();
        let mut batch: Vec<_> = self.readers.iter_mut().flat_map(|reader| reader.take(&config)).collect();
        batch.retain(|(record, _)| record.time <= self.end);
        batch.sort_by_key(|(record, _)| record.time);
        batch.truncate(self.frames_left.try_into().unwrap_or(usize::MAX));
        let frames = batch.len();
        self.frames_left -= frames as u64;

        // Taken anew for each batch, so that the two clocks cannot drift apart.
        let wall = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos() as u64;
        let epoch = wall.saturating_sub(self.clock.now());
        for (record, octets) in batch {
            self.latest = self.latest.max(epoch + record.time);
            session.send(&Captured::Frame(frame(&record, self.latest, octets)))?;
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
        interface: record.is_core_side.into(),
        nanoseconds,
        outbound: record.is_outbound,
        length: record.len as u32,
        octets,
        comment,
    }
}
