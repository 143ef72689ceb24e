//! Converts between the names and the indices of Linux interfaces.

use std::ffi::CStr;

use nix::net::if_::if_nametoindex;

/// Returns the name of the interface with this index, if it exists.
pub(crate) fn name_of(ifindex: u32) -> Option<String> {
    let mut name = [0_u8; libc::IF_NAMESIZE];
    // SAFETY: the buffer has the length that the function asks for.
    let is_found = unsafe { !libc::if_indextoname(ifindex, name.as_mut_ptr().cast()).is_null() };
    Some(CStr::from_bytes_until_nul(&name).ok().filter(|_| is_found)?.to_str().ok()?.to_owned())
}

/// Returns the index of a new interface called `name`, if the one with `ifindex` has been deleted. An
/// interface that was merely renamed is not replaced.
pub(crate) fn replacement_of(name: &str, ifindex: u32) -> Option<u32> {
    if_nametoindex(name).ok().filter(|&found| found != ifindex && name_of(ifindex).is_none())
}
