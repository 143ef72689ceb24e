//! Measures a process's memory, file descriptors and memif mappings, so that the soak can detect leaks.
//!
//! The soak takes a [`Footprint`] after each round, and compares it with that of the first round.

use std::fs;

use anyhow::{Result, ensure};

/// The growth in KiB that is put down to the allocator. A leak of one octet for every 300 frames would exceed
/// it in a billion frames.
const TOLERANCE_KIB: u64 = 3072;

#[derive(Clone, Copy, Default)]
pub(super) struct Footprint {
    /// The writable resident memory in KiB: heaps, stacks and DPDK's memory.
    pub(super) memory: u64,
    pub(super) descriptors: usize,
    memif_regions: usize,
}

impl Footprint {
    pub(super) fn of(process: u32) -> Result<Self> {
        let descriptors = fs::read_dir(format!("/proc/{process}/fd"))?.count();
        Ok(Self { descriptors, ..Self::of_maps(&fs::read_to_string(format!("/proc/{process}/smaps"))?) })
    }

    /// Sums the text of `/proc/PID/smaps`. It leaves out code, which is paged in as it is first run, and the
    /// memif rings, which belong to the generator.
    fn of_maps(smaps: &str) -> Self {
        let (mut this, mut is_counted) = (Self::default(), false);
        for line in smaps.lines() {
            match line.split_whitespace().collect::<Vec<_>>()[..] {
                ["Rss:", size, "kB"] if is_counted => this.memory += size.parse().unwrap_or(0),
                [range, access, ..] if !range.ends_with(':') => {
                    let is_ring = line.contains("memif_region");
                    this.memif_regions += usize::from(is_ring);
                    is_counted = access.contains('w') && !is_ring;
                }
                _ => {}
            }
        }
        this
    }

    pub(super) fn check_flat_since(self, first: Self) -> Result<()> {
        ensure!(
            self.memory <= first.memory + TOLERANCE_KIB,
            "its memory has grown from {} to {} KiB",
            first.memory,
            self.memory
        );
        ensure!(
            self.descriptors <= first.descriptors,
            "its {} descriptors have become {}",
            first.descriptors,
            self.descriptors
        );
        ensure!(self.memif_regions <= first.memif_regions, "it keeps the rings of a link that has gone");
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn growth_in_memory_is_detected() {
        let before = Footprint::of(std::process::id()).unwrap();
        let kept = std::hint::black_box(vec![1_u8; 64 << 20]);
        let error = Footprint::of(std::process::id()).unwrap().check_flat_since(before).unwrap_err();
        assert!(error.to_string().contains("memory has grown"), "{error}");
        drop(kept);
    }
}
