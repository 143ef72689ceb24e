//! Creates mbuf pools, and allocates from them.
//!
//! Each mbuf is large enough for the longest frame, so packets are never chained. The size is rounded to suit
//! NICs and AF_XDP, and so that consecutive mbufs fall into different cache sets.

use std::ffi::CString;
use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::{Context, Result, ensure};
use dpdk_sys as sys;

use super::{Eal, Mbuf, control, mbuf};

const CACHE_LINE: usize = 64;
/// The kernel keeps this much of each buffer for an XDP program.
const XDP_HEADROOM: usize = 256;
/// The octets that a buffer needs beyond the longest frame: XDP's headroom, and what NICs allow for VLAN tags
/// and the FCS.
const SLACK: usize = XDP_HEADROOM + 24;
/// Some NICs use only whole KiB of a buffer, and chain a frame that needs more.
const DATA_ROOM_STEP: usize = 1024;

/// A handle to a pool. The pool is never freed, so the handle can be copied freely.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pool {
    raw: NonNull<sys::rte_mempool>,
    size: usize,
    max_frame: usize,
}

// SAFETY: the pool's ring takes many producers and consumers, and each cache belongs to one lcore.
unsafe impl Send for Pool {}
// SAFETY: as above.
unsafe impl Sync for Pool {}

impl Pool {
    /// The octets before the data of a new or received mbuf.
    pub(crate) const HEADROOM: usize = mbuf::HEADROOM;
    /// The longest frame, in octets, that a pool can be made for.
    pub(crate) const MAX_FRAME: usize = 16_200;
    /// The nominal size of each lcore's cache, in mbufs.
    const CACHE: usize = 512;
    /// The most mbufs that one lcore's cache can hold. The thread that started DPDK is an lcore too.
    pub(crate) const HELD_PER_LCORE: usize = 2 * Self::CACHE;

    /// Makes `size` mbufs for frames of up to `max_frame` octets, on `numa_node` if it has the memory.
    ///
    /// The buffers are somewhat larger, so a frame that a device cuts short is longer than `max_frame`.
    pub(crate) fn new(eal: &Eal, size: usize, max_frame: usize, numa_node: Option<u32>) -> Result<Self> {
        ensure!(
            max_frame <= Self::MAX_FRAME,
            "frames of {max_frame} octets are above the limit of {}; lower the `mtu`",
            Self::MAX_FRAME
        );
        if let Some(node) = numa_node.filter(|_| eal.has_hugepages()) {
            match Self::create(size, max_frame, node.try_into()?) {
                Ok(pool) => return Ok(pool),
                Err(_) => {
                    tracing::warn!("NUMA node {node} is short of hugepages; trying slower, remote memory")
                }
            }
        }
        Self::create(size, max_frame, -1).with_context(|| {
            let megabytes = Self::memory_needed(size, max_frame) >> 20;
            format!(
                "cannot get {megabytes} MiB for {size} packet buffers; reserve more hugepages or lower \
                 the `mtu`"
            )
        })
    }

    fn create(size: usize, max_frame: usize, numa_node: i32) -> Result<Self> {
        static POOLS: AtomicUsize = AtomicUsize::new(0);
        let name = CString::new(format!("pool{}", POOLS.fetch_add(1, Ordering::Relaxed)))?;
        let (count, cache) = (size.try_into()?, Self::CACHE.min(size / 2).try_into()?);
        let buffer_len = buffer_len(max_frame).try_into()?;
        let mut raw = ptr::null_mut();
        control::call(|| {
            // SAFETY: `new` was shown an `Eal`, and DPDK copies the name.
            raw = unsafe { sys::pw_pool_create(name.as_ptr(), count, cache, buffer_len, numa_node) };
            if raw.is_null() { control::last_error() } else { 0 }
        })?;
        Ok(Self { raw: NonNull::new(raw).context("DPDK gave no pool")?, size, max_frame })
    }

    /// Returns an upper estimate of the memory, in octets, that [`Pool::new`] takes.
    pub(crate) fn memory_needed(size: usize, max_frame: usize) -> usize {
        const CACHES: usize = 2 << 20;
        let mbufs = size * stride(max_frame);
        let ring = (size + 1).next_power_of_two() * size_of::<usize>();
        // Less than one mbuf is lost at the end of each hugepage.
        mbufs + mbufs / 100 + ring + CACHES
    }

    /// Allocates an empty mbuf whose span starts at [`Pool::HEADROOM`].
    #[inline]
    pub(crate) fn alloc(&self) -> Option<Mbuf> {
        // SAFETY: the pool is never freed, and a new mbuf has no other owner.
        unsafe { Mbuf::from_raw(sys::pw_mbuf_alloc(self.raw())) }
    }

    /// Allocates an mbuf and copies `frame` into it. Returns `None` if the pool is empty or the frame does
    /// not fit.
    pub(crate) fn copy_of(&self, frame: &[u8]) -> Option<Mbuf> {
        let mut mbuf = self.alloc()?;
        let span = Self::HEADROOM..Self::HEADROOM + frame.len();
        mbuf.buffer().get_mut(span.clone())?.copy_from_slice(frame);
        mbuf.set_span(span);
        Some(mbuf)
    }

    /// Appends `count` empty mbufs to `into`, or appends none and returns false. The vector is reallocated
    /// only if it lacks the capacity.
    #[inline]
    pub(crate) fn alloc_bulk(&self, into: &mut Vec<Mbuf>, count: usize) -> bool {
        if count == 0 || count > self.size {
            return count == 0;
        }
        into.reserve(count);
        let spare = into.spare_capacity_mut().as_mut_ptr();
        // SAFETY: there is space for `count` pointers, and on success each is an mbuf of our own.
        unsafe {
            let filled = sys::pw_mbuf_alloc_bulk(self.raw(), spare.cast(), count as u32) == 0;
            if filled {
                into.set_len(into.len() + count);
            }
            filled
        }
    }

    /// Returns the number of free mbufs, including those in caches. It is too slow for the packet path.
    pub(crate) fn available(&self) -> usize {
        // SAFETY: the pool is never freed.
        unsafe { sys::rte_mempool_avail_count(self.raw()) as usize }
    }

    pub(crate) fn size(&self) -> usize {
        self.size
    }

    pub(crate) fn max_frame(&self) -> usize {
        self.max_frame
    }

    /// Returns the octets of an mbuf's buffer after its headroom.
    pub(super) fn data_room(&self) -> usize {
        data_room(self.max_frame)
    }

    pub(super) fn raw(&self) -> *mut sys::rte_mempool {
        self.raw.as_ptr()
    }
}

/// The largest `max_frame` of a pool that AF_XDP can use: an mbuf must fit in a page of 4 KiB.
pub(super) const XDP_MAX_FRAME: usize = 3 * DATA_ROOM_STEP - SLACK;

fn overhead() -> usize {
    // SAFETY: arithmetic on constants, which needs no running DPDK.
    unsafe { sys::pw_mbuf_overhead() as usize }
}

/// Returns the distance between mbufs. It is an odd number of cache lines, so that they use all cache sets.
fn stride(max_frame: usize) -> usize {
    let data_room = (max_frame + SLACK).next_multiple_of(DATA_ROOM_STEP).max(mbuf::MIN_DATA_ROOM);
    ((overhead() + Pool::HEADROOM + data_room).div_ceil(CACHE_LINE) | 1) * CACHE_LINE
}

fn buffer_len(max_frame: usize) -> usize {
    stride(max_frame) - overhead()
}

pub(super) fn data_room(max_frame: usize) -> usize {
    buffer_len(max_frame) - Pool::HEADROOM
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_frame_fits_a_nic_that_uses_whole_kibibytes() {
        for max_frame in 0..=Pool::MAX_FRAME {
            let usable = data_room(max_frame) / 1024 * 1024;
            assert!(usable >= max_frame + 12, "{max_frame}");
            assert_eq!(stride(max_frame) % 128, 64, "{max_frame}");
        }
    }

    #[test]
    fn the_xdp_limit_is_the_last_size_that_fits_a_page() {
        assert!(stride(XDP_MAX_FRAME) <= 4096);
        assert!(stride(XDP_MAX_FRAME + 1) > 4096);
    }
}
