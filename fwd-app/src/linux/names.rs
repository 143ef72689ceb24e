//! Finds the name of a Linux interface from its index.

use std::ffi::CStr;

/// Returns the name of the interface with this index, if it exists.
pub(crate) fn name_of(ifindex: u32) -> Option<String> {
    let mut name = [0_u8; libc::IF_NAMESIZE];
    // SAFETY: the buffer has the length that the function asks for.
    let is_found = unsafe { !libc::if_indextoname(ifindex, name.as_mut_ptr().cast()).is_null() };
    Some(CStr::from_bytes_until_nul(&name).ok().filter(|_| is_found)?.to_str().ok()?.to_owned())
}
