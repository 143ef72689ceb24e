//! Raw bindings to the system's DPDK, 21.11 or later.
//!
//! `rte_*` items are DPDK's own. `pw_*` items belong to a small C shim, and `shim/shim.h` documents them. The
//! shim wraps DPDK's inline functions, which bindgen cannot bind, and the structures whose layout differs
//! between DPDK versions. The safe wrappers are in `fwd-app`'s `dpdk` module.

#![allow(non_camel_case_types, clippy::undocumented_unsafe_blocks)]

/// A packet buffer. It starts with a [`pw_mbuf_head`].
#[repr(C)]
pub struct rte_mbuf {
    _opaque: [u8; 0],
}

/// A pool of packet buffers.
#[repr(C)]
pub struct rte_mempool {
    _opaque: [u8; 0],
}

include!(concat!(env!("OUT_DIR"), "/bindings.rs"));
