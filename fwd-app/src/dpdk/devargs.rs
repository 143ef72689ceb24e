//! Checks DPDK device arguments (devargs), and explains why a device failed to open.
//!
//! Devargs are a device's name followed by `key=value` pairs, as in `net_memif0,role=server`. They come from
//! a port's `dpdk` key, or are read back from DPDK.

use std::fs;
use std::io::ErrorKind;
use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::UnixDatagram;

use anyhow::{Result, ensure};
pub(super) use fwd_core::config::dpdk_name as name;
use fwd_core::config::pci_address_of;

use super::control::Failure;

/// The arguments that DPDK's memif driver knows.
const MEMIF_KEYS: [&str; 11] = [
    "id",
    "role",
    "socket",
    "socket-abstract",
    "owner-uid",
    "owner-gid",
    "mac",
    "secret",
    "zero-copy",
    "bsize",
    "rsize",
];

/// Returns whether the arguments name a PCI device, and so belong in `Settings::pci_devices`.
pub(crate) fn is_pci(devargs: &str) -> bool {
    pci_address_of(devargs).is_some()
}

/// Returns the value of the argument `key`.
pub(super) fn value<'a>(devargs: &'a str, key: &str) -> Option<&'a str> {
    devargs.split(',').skip(1).find_map(|pair| pair.strip_prefix(key)?.strip_prefix('='))
}

/// Returns every value that a driver may read for `key`. A key may be repeated, and DPDK reads `a=b=c` as
/// `b=c`.
fn all_values<'a>(devargs: &'a str, key: &'a str) -> impl Iterator<Item = &'a str> {
    devargs.split(',').skip(1).filter_map(move |pair| {
        let (keys, value) = pair.rsplit_once('=')?;
        (keys.rsplit('=').next() == Some(key)).then_some(value)
    })
}

/// Parses a decimal, octal or hexadecimal number in the notation of C.
fn c_number(text: &str) -> Option<usize> {
    let text = text.trim_start().trim_start_matches('+').to_ascii_lowercase();
    match text.strip_prefix("0x") {
        Some(digits) => usize::from_str_radix(digits, 16).ok(),
        None => usize::from_str_radix(&text, if text.starts_with('0') { 8 } else { 10 }).ok(),
    }
}

/// Rejects the modes that share one buffer between mbufs, since packets are rewritten in place.
pub(super) fn check_buffers_are_unshared(devargs: &str) -> Result<()> {
    const BROADCAST: u8 = 3;
    ensure!(
        all_values(devargs, "mprq_en").all(|value| c_number(value) == Some(0)),
        "`mprq_en` puts many packets in one buffer, which leaves no room for labels; remove it"
    );
    // The driver keeps only the low octet of the number.
    let is_broadcast =
        |mode: &str| mode.trim_start().parse::<i64>().is_ok_and(|mode| mode as u8 == BROADCAST);
    ensure!(
        !(name(devargs).contains("_bond") && all_values(devargs, "mode").any(is_broadcast)),
        "bonding mode 3 (broadcast) shares buffers between ports; choose another mode"
    );
    Ok(())
}

/// Rejects arguments of a port that a driver would accept but that the PE cannot work with.
pub(crate) fn check(devargs: &str) -> Result<()> {
    check_buffers_are_unshared(devargs)?;
    if name(devargs).starts_with("net_memif") {
        // If one key is unknown, this driver silently ignores all of them.
        for key in devargs.split(',').skip(1).filter_map(|pair| pair.split('=').next()) {
            ensure!(
                MEMIF_KEYS.contains(&key),
                "memif has no argument `{key}`; it takes {}",
                MEMIF_KEYS.join(", ")
            );
        }
    }
    Ok(())
}

/// Rejects a `size` for `net_null` that exceeds an mbuf's data room. That driver sets each packet's length to
/// `size` without checking.
pub(super) fn check_data_room(devargs: &str, data_room: usize) -> Result<()> {
    let fits = |size| c_number(size).is_some_and(|size| size <= data_room);
    ensure!(
        !name(devargs).contains("_null") || all_values(devargs, "size").all(fits),
        "`size` must be a number of at most {data_room}, which a buffer holds; \
         lower it, or raise `mtu`"
    );
    Ok(())
}

/// Removes the socket file that a killed memif server left behind, since the driver would fail to bind to it.
pub(super) fn remove_stale_socket(devargs: &str) {
    let has = |key, word| value(devargs, key) == Some(word);
    if !(name(devargs).starts_with("net_memif") && has("role", "server") && has("socket-abstract", "no")) {
        return;
    }
    let path = value(devargs, "socket").unwrap_or("/run/memif.sock");
    // A live server's socket is not a datagram socket, so this probe fails with another error and does not
    // disturb it.
    let probe = || UnixDatagram::unbound()?.connect(path);
    if fs::symlink_metadata(path).is_ok_and(|file| file.file_type().is_socket())
        && probe().is_err_and(|error| error.kind() == ErrorKind::ConnectionRefused)
    {
        // If the file cannot be removed, the driver reports the problem.
        let _ = fs::remove_file(path);
    }
}

/// Returns advice for the operator about a device that failed to open or to start.
pub(super) fn advice(devargs: &str, failure: &Failure) -> String {
    let name = name(devargs);
    if is_pci(devargs) {
        format!(
            "no DPDK driver took {name}. Install the librte-net package for this NIC, check its \
             arguments, and see that no other process has it"
        )
    } else if failure.mentions("parse device") {
        format!(
            "`{name}` is not a PCI address, and no installed DPDK driver has that name. Write one like \
             `0000:3b:00.0` or `net_memif0`, or install the driver's librte-net package"
        )
    } else if matches!(failure.errno, libc::EACCES)
        || ["not permitted", "denied", "Unable to create TAP"].iter().any(|words| failure.mentions(words))
    {
        format!("`{name}` needs more rights: run as root, or grant CAP_NET_ADMIN and CAP_NET_RAW")
    } else if failure.mentions("Failed to connect socket") {
        format!("`{name}` is a memif client, and no server listens on its socket; start the server first")
    } else if failure.mentions("in use") {
        format!("another process has the socket of `{name}`; stop it, or give this one its own `socket=`")
    } else {
        format!("the driver refused `{devargs}`; check each argument against its page in DPDK's NIC guide")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_virtual_device_is_named_by_its_first_word() {
        let devargs = "net_memif0,socket=/run/a:1.2,socket-abstract=no";
        assert!(!is_pci(devargs));
        assert_eq!(name(devargs), "net_memif0");
        assert_eq!(value(devargs, "socket"), Some("/run/a:1.2"));
    }

    #[test]
    fn a_misspelt_memif_argument_is_refused() {
        assert!(check("net_memif0,rol=server").unwrap_err().to_string().contains("`rol`"));
        assert!(check("net_memif0,role=server,socket-abstract=no").is_ok());
    }

    #[test]
    fn net_null_may_not_make_frames_longer_than_their_buffers() {
        let is_taken = |devargs| check_data_room(devargs, 2048).is_ok();
        assert!(is_taken("net_null0") && is_taken("net_null0,size=2048"));
        assert!(!is_taken("net_null0,size=2049") && !is_taken("net_null0,size=0x9000"));
        assert!(is_taken("net_null0,size=0x800") && is_taken("net_null0,size=04000"));
        assert!(!is_taken("net_null0,size=64,size=9000") && !is_taken("net_null0,copy=size=9000"));
        assert!(!is_taken("net_null0,size=-2") && !is_taken("net_null0,size=04001"));
    }

    #[test]
    fn modes_that_share_buffers_are_refused() {
        assert!(check("3b:00.0,mprq_en=1").is_err());
        assert!(check("3b:00.0,mprq_en=0,mprq_en=1").is_err());
        for mode in ["3", "03", "+3", " 3", "259", "-253", "x=mode=3"] {
            assert!(check(&format!("net_bonding0,mode={mode}")).is_err(), "{mode}");
        }
        assert!(check("3b:00.0,mprq_en=0").is_ok());
        assert!(check("net_bonding0,mode=1").is_ok());
    }
}
