//! Owns one port of DPDK's ethdev API: probes it, configures and starts it, and closes it on drop.
//!
//! The settings to apply are worked out in `setup`. This module makes the calls, and explains their failures.

use std::collections::BTreeSet;
use std::ffi::{CStr, CString};

use anyhow::{Context, Result, anyhow, ensure};
use dpdk_sys as sys;
use fwd_core::wire::ethernet::MacAddr;
use parking_lot::Mutex;
use pipelines::Steering;

use super::control::{self, DeviceLock, Failure};
use super::parsed_device::ParsedDevice;
use super::poller::Poller;
use super::setup::{Capabilities, DescriptorLimits, Kind, Setup, usable_tx_queues};
use super::{Eal, Losses, Pool, devargs, memif, pci, steering};

/// The ids of the DPDK ports that an [`Ethdev`] owns, so that two configured ports cannot share a device.
static OWNED: Mutex<BTreeSet<u16>> = Mutex::new(BTreeSet::new());

/// The only owner of a DPDK port. Dropping it stops and closes the port.
#[derive(Debug)]
pub(super) struct Ethdev {
    port: u16,
    /// The devargs with which DPDK made the device. They are those of `eal_args` if it was made there.
    pub(super) arguments: String,
    lock: DeviceLock,
    started: bool,
    /// This is `None` until the port is started.
    poller: Option<Poller>,
    pub(super) rx_queues: u16,
    pub(super) steering: Option<Steering>,
}

impl Ethdev {
    /// Finds the port that `arguments` name, and probes its device first if DPDK has not done so.
    pub(super) fn open(_running: &Eal, arguments: &str) -> Result<Self> {
        devargs::check(arguments)?;
        let name = devargs::name(arguments);
        let c_name = CString::new(name.as_str()).context("the device's name holds a NUL character")?;
        let c_arguments = CString::new(arguments).context("the device's arguments hold a NUL character")?;
        // SAFETY: DPDK is running, and only reads the string.
        let find = || control::call(|| unsafe { sys::pw_eth_find(c_name.as_ptr()) });

        let mut owned = OWNED.lock();
        if find().is_err() {
            if devargs::is_pci(arguments) {
                pci::check(&name)?;
            }
            devargs::remove_stale_socket(arguments);
            // SAFETY: as above.
            control::call(|| unsafe { sys::rte_dev_probe(c_arguments.as_ptr()) }).map_err(|failure| {
                let advice = devargs::advice(arguments, &failure);
                // The status of a failed probe is often a bare -1, which is no errno.
                if failure.lines.is_empty() { anyhow!(advice) } else { anyhow!(failure).context(advice) }
            })?;
        }
        let port = find().map_err(|_| anyhow!("`{name}` is not an Ethernet device"))?.try_into()?;
        let device = ParsedDevice::of(port)?;
        ensure!(owned.insert(port), "another port already uses `{name}`; give each its own device");
        Ok(Self {
            port,
            arguments: device.devargs(),
            lock: DeviceLock::of(&device.name),
            started: false,
            poller: None,
            rx_queues: 1,
            steering: None,
        })
    }

    pub(super) fn port(&self) -> u16 {
        self.port
    }

    pub(super) fn is_memif(&self) -> bool {
        devargs::name(&self.arguments).starts_with("net_memif")
    }

    /// Returns the device's capabilities, and its NUMA node if it has one.
    pub(super) fn describe(&self) -> Result<(Capabilities, Option<u32>)> {
        let (lock, mut info) = (&self.lock, sys::pw_eth_info::default());
        // SAFETY: the port is open, and `info` is ours to write.
        lock.call(|| unsafe { sys::pw_eth_info_get(self.port, &mut info) })
            .context("cannot read the device's capabilities")?;
        // SAFETY: the shim gives a C string that lives as long as the driver.
        let driver = unsafe { CStr::from_ptr(info.driver) }.to_string_lossy();
        let limits = |sys::pw_desc_limits { min, max, align }| DescriptorLimits { min, max, align };
        let capabilities = Capabilities {
            kind: Kind::of_driver(&driver),
            mac: MacAddr(info.mac),
            max_rx_frame: info.max_rx_pktlen,
            max_mtu: info.max_mtu,
            max_tx_queues: usable_tx_queues(&driver, info.max_tx_queues),
            rx_limits: limits(info.rx_desc),
            tx_limits: limits(info.tx_desc),
            fast_free: info.fast_free,
            offer: steering::offer(&driver, &info),
        };
        Ok((capabilities, info.numa_node.try_into().ok()))
    }

    /// Sets up the queues and starts the port. No receive offload is enabled, so VLAN tags are neither
    /// stripped nor filtered. `link_changed` is as for [`Poller::start`].
    pub(super) fn start(
        &mut self,
        pool: Pool,
        capabilities: &Capabilities,
        setup: &Setup,
        link_changed: impl Fn() + Send + 'static,
    ) -> Result<()> {
        capabilities.check_data_room(pool.data_room())?;
        let (port, lock) = (self.port, &self.lock);
        let rss = steering::rss(self.steering.as_ref());
        // SAFETY: the port is open, and not yet started. The key is static, and as long as the device takes.
        lock.call(|| unsafe {
            sys::pw_eth_configure(
                port,
                self.rx_queues,
                setup.tx_queues,
                setup.mtu.unwrap_or(0),
                setup.fast_free,
                rss.as_ref().map_or(std::ptr::null(), std::ptr::from_ref),
            )
        })
        .context("the device refused its configuration; try a lower `mtu`")?;
        if let Some(mtu) = setup.mtu {
            // SAFETY: as above.
            lock.optional(|| unsafe { sys::rte_eth_dev_set_mtu(port, mtu) })
                .with_context(|| format!("the device refused an MTU of {mtu}; lower the port's `mtu`"))?;
        }
        for queue in 0..self.rx_queues {
            // SAFETY: as above, and the pool is never freed.
            lock.call(|| unsafe {
                sys::pw_eth_rx_queue_setup(port, queue, capabilities.rx_descriptors(), pool.raw())
            })
            .context("cannot set up the receive queue")?;
        }
        for queue in 0..setup.tx_queues {
            // SAFETY: as above.
            lock.call(|| unsafe { sys::pw_eth_tx_queue_setup(port, queue, capabilities.tx_descriptors()) })
                .context("cannot set up a transmit queue")?;
        }
        let mut client = memif::Client::register(port, &self.arguments);
        // SAFETY: every queue is set up.
        lock.call(|| unsafe { sys::rte_eth_dev_start(port) }).map_err(|failure| {
            let advice = match capabilities.kind {
                Kind::Virtual => devargs::advice(&self.arguments, &failure),
                _ => "the device did not start".to_owned(),
            };
            anyhow!(failure).context(advice)
        })?;
        self.started = true;
        // The link of a port on a Linux interface is read from Linux.
        let has_own_link = !matches!(capabilities.kind, Kind::OnInterface { .. });
        if has_own_link {
            // SAFETY: the port is open.
            lock.call(|| unsafe { sys::pw_eth_follow_resets(port) })?;
        }
        let lock = self.lock.clone();
        let read_link = move || {
            // SAFETY: the poller is dropped before the port closes.
            let read = || lock.call(|| unsafe { sys::pw_eth_link_up(port) }.into());
            let is_up = has_own_link && read().is_ok_and(|up| up != 0);
            if let (Some(client), false) = (&mut client, is_up) {
                // SAFETY: as above.
                unsafe { client.reconnect(&lock) };
            }
            is_up
        };
        let lock = self.lock.clone();
        let read_losses = move || {
            let mut losses = Losses::default();
            let Losses { rx_missed, rx_errors, rx_no_buffer, tx_errors } = &mut losses;
            // SAFETY: the poller is dropped before the port closes, and the counts are ours to write.
            lock.call(|| unsafe { sys::pw_eth_losses(port, rx_missed, rx_errors, rx_no_buffer, tx_errors) })
                .ok()?;
            Some(losses)
        };
        self.poller = Some(Poller::start(read_link, read_losses, link_changed)?);
        Ok(())
    }

    /// Programs a started port's steering, MAC address and receive filters, and turns flow control off.
    /// Returns a warning for each failure that the operator should know of.
    pub(super) fn program(&self, setup: &Setup) -> Vec<String> {
        let port = self.port;
        let mut warnings = Vec::from_iter(
            self.steering.as_ref().and_then(|chosen| steering::program(&self.lock, port, chosen)),
        );
        let mut promiscuous = setup.promiscuous;
        // If a filter cannot be set, promiscuous mode takes its place.
        if let Some(mac) = setup.mac {
            // SAFETY: the port is open, and the shim reads six octets.
            promiscuous |= self.lock.call(|| unsafe { sys::pw_eth_set_mac(port, mac.0.as_ptr()) }).is_err();
        }
        if setup.all_multicast {
            // SAFETY: the port is open.
            promiscuous |= self.lock.call(|| unsafe { sys::rte_eth_allmulticast_enable(port) }).is_err();
        }
        if promiscuous
            && let Err(failure) = self.make_promiscuous()
            && setup.has_filters
        {
            warnings.push(format!(
                "the device refused promiscuous mode, so frames for other addresses are lost; a virtual \
                 function needs `trust on` ({failure})"
            ));
        }
        // SAFETY: the port is open.
        if let Err(failure) = self.lock.optional(|| unsafe { sys::pw_eth_flow_control_off(port) }) {
            warnings.push(format!("flow control stays on, so a neighbour can pause this port ({failure})"));
        }
        warnings
    }

    pub(super) fn make_promiscuous(&self) -> Result<(), Failure> {
        // SAFETY: the port is open.
        self.lock.call(|| unsafe { sys::rte_eth_promiscuous_enable(self.port) }).map(drop)
    }

    pub(super) fn link_up(&self) -> bool {
        self.poller.as_ref().is_some_and(Poller::is_up)
    }

    /// Returns the loss counters as they were last read. They are zero for a driver without statistics.
    pub(super) fn losses(&self) -> Losses {
        self.poller.as_ref().map(Poller::losses).unwrap_or_default()
    }
}

impl Drop for Ethdev {
    fn drop(&mut self) {
        self.poller = None;
        let mut owned = OWNED.lock();
        // SAFETY: each queue keeps this value alive, so none is left to use the port.
        let closed = self.lock.call_globally(|| unsafe {
            let stopped = if self.started { sys::rte_eth_dev_stop(self.port) } else { 0 };
            if stopped < 0 { stopped } else { sys::pw_eth_close(self.port) }
        });
        if let Err(failure) = closed {
            tracing::warn!("a device did not close cleanly: {failure}");
        }
        owned.remove(&self.port);
    }
}
