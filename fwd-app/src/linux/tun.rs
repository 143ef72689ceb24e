//! Creates TUN and TAP interfaces through `/dev/net/tun`, and sets their carrier.

use std::ffi::CStr;
use std::fs::OpenOptions;
use std::io;
use std::os::fd::{AsRawFd, OwnedFd};

use anyhow::{anyhow, ensure};

/// Returns an `ifreq` for an ioctl on the interface `name`. A name that is too long for Linux is truncated.
pub(crate) fn interface_request(name: &str) -> libc::ifreq {
    // SAFETY: `ifreq` is plain data, for which all zeros are valid.
    let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
    for (place, octet) in request.ifr_name[..libc::IFNAMSIZ - 1].iter_mut().zip(name.bytes()) {
        *place = octet as libc::c_char;
    }
    request
}

/// Creates an interface with these `IFF_` flags. It exists until the returned descriptor is closed.
pub(crate) fn create(name: &str, flags: libc::c_int) -> anyhow::Result<OwnedFd> {
    // The kernel would replace a "%d" by a number.
    let allowed = |octet: u8| octet > b' ' && !b"/:%".contains(&octet);
    ensure!(
        (1..libc::IFNAMSIZ).contains(&name.len()) && name.bytes().all(allowed) && name != "." && name != "..",
        "Linux allows no such interface name: give the port a name of 1 to 15 octets, without spaces, \
         '/', ':' or '%'"
    );
    let device = OpenOptions::new().read(true).write(true).open("/dev/net/tun").map_err(explain)?;
    let device = device.into();
    create_on(&device, name, flags)?;
    Ok(device)
}

/// Creates an interface on a descriptor that has none. It may have had one that was deleted.
pub(super) fn create_on(device: &OwnedFd, name: &str, flags: libc::c_int) -> anyhow::Result<()> {
    let mut request = interface_request(name);
    request.ifr_ifru.ifru_flags = (flags | libc::IFF_TUN_EXCL) as libc::c_short;
    // SAFETY: TUNSETIFF reads and writes one `ifreq`, which outlives the call.
    if unsafe { libc::ioctl(device.as_raw_fd(), libc::TUNSETIFF, &raw mut request) } < 0 {
        return Err(explain(io::Error::last_os_error()));
    }
    Ok(())
}

/// Returns the name of a descriptor's interface, in whichever namespace it is, or `None` if it was deleted.
pub(super) fn name_of(device: &OwnedFd) -> Option<String> {
    let mut request = interface_request("");
    // SAFETY: TUNGETIFF writes one `ifreq`, which outlives the call.
    let status = unsafe { libc::ioctl(device.as_raw_fd(), libc::TUNGETIFF, &raw mut request) };
    let name = request.ifr_name.map(|octet| octet.to_ne_bytes()[0]);
    Some(CStr::from_bytes_until_nul(&name).ok().filter(|_| status == 0)?.to_string_lossy().into_owned())
}

/// Turns a failure to create an interface into a message that names the fix.
fn explain(error: io::Error) -> anyhow::Error {
    anyhow!(match error.raw_os_error() {
        Some(libc::ENOENT | libc::ENODEV) => {
            "there is no /dev/net/tun: run `modprobe tun`, or give the container `--device /dev/net/tun`"
        }
        Some(libc::EPERM | libc::EACCES) => {
            "that needs CAP_NET_ADMIN and access to /dev/net/tun: run as root, or grant both"
        }
        Some(libc::EBUSY) => "the name is taken: rename the port, or remove the other interface",
        _ => return error.into(),
    })
}

pub(super) fn set_carrier(device: &OwnedFd, up: bool) -> io::Result<()> {
    let up = libc::c_int::from(up);
    // SAFETY: TUNSETCARRIER reads one `int`, which outlives the call.
    let status = unsafe { libc::ioctl(device.as_raw_fd(), libc::TUNSETCARRIER, &raw const up) };
    Ok(nix::errno::Errno::result(status).map(drop)?)
}
