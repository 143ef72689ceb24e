//! Reads back how DPDK has understood a device, and keeps unsafe devices from receiving.
//!
//! A device may come from a port's `dpdk` key, from `eal_args` in many spellings, or from a bonding or
//! fail-safe device. So the checks on which [`Mbuf`](super::Mbuf) relies are not made on the text of the
//! configuration. [`check_rx_queues`] has them made whenever a receive queue is set up, on the arguments that
//! its driver was given.

use std::ffi::CStr;

use anyhow::{Context, Result, ensure};
use dpdk_sys as sys;

use super::{control, devargs};

/// The device of a DPDK port.
pub(super) struct ParsedDevice {
    pub(super) name: String,
    driver: String,
    /// The `key=value` pairs.
    arguments: String,
}

impl ParsedDevice {
    /// The caller must keep other threads from changing the port meanwhile.
    pub(super) fn of(port: u16) -> Result<Self> {
        let mut device = sys::pw_device::default();
        // SAFETY: DPDK checks the port id, and `device` is ours to write.
        let status = unsafe { sys::pw_eth_device_get(port, &mut device) };
        ensure!(status == 0, "cannot read the device's arguments");
        // SAFETY: the shim gives C strings that live as long as the port.
        let text = |text| unsafe { CStr::from_ptr(text) }.to_string_lossy().into_owned();
        Ok(Self { name: text(device.name), driver: text(device.driver), arguments: text(device.arguments) })
    }

    /// Returns the device's name followed by its arguments.
    pub(super) fn devargs(&self) -> String {
        format!("{},{}", self.name, self.arguments).trim_end_matches(',').to_owned()
    }

    fn check(&self, data_room: usize) -> Result<()> {
        let devargs = format!("{},{}", self.driver, self.arguments);
        devargs::check_buffers_are_unshared(&devargs)
            .and_then(|()| devargs::check_data_room(&devargs, data_room))
            .with_context(|| self.name.clone())
    }
}

/// Makes DPDK refuse a receive queue on any device whose mbufs would be shared or overrun.
pub(super) fn check_rx_queues() {
    // SAFETY: `may_receive` may be called from any thread for the life of the process.
    unsafe { sys::pw_eth_check_rx_queues(Some(may_receive)) }
}

extern "C" fn may_receive(port: u16, data_room: u16) -> bool {
    let Err(error) = ParsedDevice::of(port).and_then(|device| device.check(data_room.into())) else {
        return true;
    };
    let line = format!("{error:#}");
    if !control::capture_error_line(&line) {
        tracing::error!("a device is refused: {}", line.escape_debug());
    }
    false
}
