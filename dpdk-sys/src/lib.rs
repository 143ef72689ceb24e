//! Raw bindings to the system's DPDK, 21.11 or later.
//!
//! `rte_*` items are DPDK's own. `pw_*` items come from `shim/shim.h`, which documents them: they stand in
//! for inline functions, and for structures whose shape changes between versions.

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
