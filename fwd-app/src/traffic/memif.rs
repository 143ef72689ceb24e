//! Connects the generator to a forwarder's memif ports, as their client.
//!
//! [`MemifClient::start`] initialises DPDK, once in a process. [`MemifClient::connect`] then opens a link to
//! each port, and takes the socket's path from the PE's configuration.

use std::fs::{self, File};
use std::os::fd::RawFd;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use fwd_core::config::{Config, Device as ConfiguredDevice, Hugepages};
use nix::fcntl::{FcntlArg, fcntl};

use super::frame_set::FrameSet;
use crate::dpdk::{
    self, Clock, Device, Eal, Pool, PortConfig, RxQueue, Settings, SharedTxQueue, Source, TxQueue,
};

/// The default number of slots in each of a memif link's two rings.
pub(super) const RING: usize = 2048;
const MAX_FRAME: usize = 1700;
/// How long a link may take to come up.
const TIMEOUT: Duration = Duration::from_secs(10);

/// The generator's instance of DPDK. It must be used on the thread that started it.
pub(crate) struct MemifClient {
    eal: Eal,
    pub(crate) pool: Pool,
    /// The memif queue on which the forwarder sends, and from which later links will receive.
    pub(crate) queue: u8,
    /// The number of slots in each ring of later links.
    pub(super) ring: usize,
    zero_copy: bool,
    /// How many links have been opened, which gives each new device a name of its own.
    links: usize,
}

/// A connected link whose transmit queue sends the same mbufs repeatedly.
pub(crate) struct MemifLink {
    pub(crate) rx: RxQueue,
    pub(crate) tx: SharedTxQueue,
    _device: Device,
}

impl MemifClient {
    /// Initialises DPDK, with a pool large enough for `links` links that each send a [`FrameSet`].
    /// `zero_copy` needs hugepages.
    pub(crate) fn start(cpus: Vec<usize>, links: usize, zero_copy: bool) -> Result<Self> {
        let size = links * (FrameSet::LEN + if zero_copy { RING } else { 0 }) + 2 * Pool::HELD_PER_LCORE;
        let eal = Eal::init(&Settings {
            worker_cpus: cpus,
            hugepages: if zero_copy { Hugepages::Required } else { Hugepages::Off },
            pool_memory: Pool::memory_needed(size, MAX_FRAME),
            ..Settings::default()
        })?;
        Ok(Self {
            pool: Pool::new(&eal, size, MAX_FRAME, None)?,
            eal,
            queue: 0,
            ring: RING,
            zero_copy,
            links: 0,
        })
    }

    pub(crate) fn clock(&self) -> Clock {
        self.eal.clock()
    }

    /// Connects to the memif server of this port of `config`. For a `via` port, that is the port that carries
    /// it.
    pub(crate) fn connect(&mut self, config: &Config, port: usize) -> Result<MemifLink> {
        let (device, rx, tx) = self.connect_queues(config, port)?;
        Ok(MemifLink { rx, tx: SharedTxQueue::new(tx).context("it is not a memif")?, _device: device })
    }

    /// Connects as [`Self::connect`] does, but returns ordinary queues, for mbufs that are sent only once.
    pub(super) fn connect_queues(
        &mut self,
        config: &Config,
        port: usize,
    ) -> Result<(Device, RxQueue, TxQueue)> {
        let port = &config.ports[config.device_of(port)];
        self.open(port.device.as_ref()).with_context(|| format!("cannot connect to port {:?}", port.name))
    }

    fn open(&mut self, server: Option<&ConfiguredDevice>) -> Result<(Device, RxQueue, TxQueue)> {
        let server = match server {
            Some(ConfiguredDevice::Dpdk(arguments)) if arguments.starts_with("net_memif") => arguments,
            _ => bail!("it is not a memif"),
        };
        let zero_copy = if self.zero_copy { "yes" } else { "no" };
        let mut arguments =
            format!("net_memif{},role=client,zero-copy={zero_copy},rsize={}", self.links, self.ring.ilog2());
        self.links += 1;
        // The client must agree with the server on these arguments.
        for shared in server
            .split(',')
            .filter(|pair| ["id=", "bsize=", "socket", "secret="].iter().any(|key| pair.starts_with(key)))
        {
            arguments.extend([",", shared]);
        }
        let port_config = PortConfig {
            mac: None,
            mtu: 1500,
            promiscuous: false,
            all_multicast: false,
            tx_queues: 1,
            single_pool: false,
        };
        let memory = self.zero_copy.then(MemoryFile::find).transpose()?;
        let (device, mut rx, mut tx) = dpdk::probe(&self.eal, Source::Devargs(&arguments))?
            .with_rx_queue(self.queue)
            .start(self.pool, &port_config, || ())?;
        let began = Instant::now();
        while !device.link_up() {
            ensure!(began.elapsed() < TIMEOUT, "its server does not answer");
            std::thread::sleep(Duration::from_millis(2));
        }
        memory.map(MemoryFile::restore).transpose()?;
        Ok((
            device,
            rx.pop().context("it has no receive queue")?,
            tx.pop().context("it has no transmit queue")?,
        ))
    }
}

/// A spare descriptor of the file that holds DPDK's hugepages. When a zero-copy memif connects, its driver
/// closes DPDK's descriptor of that file, although the next link needs it too.
struct MemoryFile {
    descriptor: RawFd,
    spare: File,
}

impl MemoryFile {
    fn find() -> Result<Self> {
        let is_segment = |entry: &fs::DirEntry| {
            fs::read_link(entry.path())
                .is_ok_and(|target| target.to_string_lossy().starts_with("/memfd:seg_"))
        };
        let entry = fs::read_dir("/proc/self/fd")?
            .flatten()
            .find(is_segment)
            .context("DPDK has no file of hugepages")?;
        let spare = File::options().read(true).write(true).open(entry.path())?;
        Ok(Self { descriptor: entry.file_name().to_string_lossy().parse()?, spare })
    }

    /// Opens the file again under DPDK's descriptor number. `F_DUPFD` takes the lowest free number from that
    /// one on, so this does no harm if the driver left the descriptor open.
    fn restore(self) -> nix::Result<RawFd> {
        fcntl(&self.spare, FcntlArg::F_DUPFD_CLOEXEC(self.descriptor))
    }
}
