//! Transparent hugepages for tables on the heap.

use std::ops::Range;

const HUGEPAGE: usize = 2 << 20;

/// Has Linux move the whole hugepages' worth of `table` on to them: at once from 6.1 on, else in time.
/// A refusal only costs speed.
pub(crate) fn enlarge_pages(table: Range<*const u8>) {
    let start = table.start.map_addr(|address| address.next_multiple_of(HUGEPAGE));
    let len = table.end.addr().saturating_sub(start.addr()) / HUGEPAGE * HUGEPAGE;
    for advice in [libc::MADV_HUGEPAGE, libc::MADV_COLLAPSE].into_iter().filter(|_| len > 0) {
        // SAFETY: neither advice changes what any memory holds.
        unsafe { libc::madvise(start.cast_mut().cast(), len, advice) };
    }
}
