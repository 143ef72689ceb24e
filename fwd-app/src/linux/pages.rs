//! Moves large tables on the heap to transparent hugepages, which saves TLB misses when packets index them.

use std::ops::Range;

const HUGEPAGE: usize = 2 << 20;

/// Asks Linux to back the aligned 2 MiB parts of `table` with hugepages. Linux 6.1 and later do so at once,
/// and earlier versions in the background. Errors are ignored, since they only cost speed.
pub(crate) fn advise_hugepages(table: Range<*const u8>) {
    let start = table.start.map_addr(|address| address.next_multiple_of(HUGEPAGE));
    let len = table.end.addr().saturating_sub(start.addr()) / HUGEPAGE * HUGEPAGE;
    for advice in [libc::MADV_HUGEPAGE, libc::MADV_COLLAPSE].into_iter().filter(|_| len > 0) {
        // SAFETY: neither advice changes what any memory holds.
        unsafe { libc::madvise(start.cast_mut().cast(), len, advice) };
    }
}
