//! Interfaces by name and by index.

use std::ffi::CStr;

use nix::net::if_::if_nametoindex;

pub(crate) fn name_of(ifindex: u32) -> Option<String> {
    let mut name = [0_u8; libc::IF_NAMESIZE];
    // SAFETY: the buffer has the length that the function asks for.
    let is_found = unsafe { !libc::if_indextoname(ifindex, name.as_mut_ptr().cast()).is_null() };
    Some(CStr::from_bytes_until_nul(&name).ok().filter(|_| is_found)?.to_str().ok()?.to_owned())
}

/// The interface that has `name` in place of the one with `ifindex`, if that is gone and not merely renamed.
pub(crate) fn replacement_of(name: &str, ifindex: u32) -> Option<u32> {
    if_nametoindex(name).ok().filter(|&found| found != ifindex && name_of(ifindex).is_none())
}
