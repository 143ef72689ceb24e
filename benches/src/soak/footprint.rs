//! What a process holds of its host.

use std::fs;

use anyhow::{Result, ensure};

/// For the allocator, in KiB. One octet lost for every 300 frames of a billion would come to more.
const SLACK: u64 = 3072;

#[derive(Clone, Copy, Default)]
pub(super) struct Footprint {
    /// Resident, in KiB: heaps, stacks and DPDK's memory.
    pub(super) memory: u64,
    pub(super) descriptors: usize,
    memif_regions: usize,
}

impl Footprint {
    pub(super) fn of(process: u32) -> Result<Self> {
        let descriptors = fs::read_dir(format!("/proc/{process}/fd"))?.count();
        Ok(Self { descriptors, ..Self::of_maps(&fs::read_to_string(format!("/proc/{process}/smaps"))?) })
    }

    /// Code is left out, which is paged in as it is first run, and so are the rings, which belong to the generator.
    fn of_maps(smaps: &str) -> Self {
        let (mut this, mut counts) = (Self::default(), false);
        for line in smaps.lines() {
            match line.split_whitespace().collect::<Vec<_>>()[..] {
                ["Rss:", size, "kB"] if counts => this.memory += size.parse().unwrap_or(0),
                [range, access, ..] if !range.ends_with(':') => {
                    let is_ring = line.contains("memif_region");
                    this.memif_regions += usize::from(is_ring);
                    counts = access.contains('w') && !is_ring;
                }
                _ => {}
            }
        }
        this
    }

    pub(super) fn is_flat_since(self, first: Self) -> Result<()> {
        ensure!(
            self.memory <= first.memory + SLACK,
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
    fn memory_that_is_kept_shows() {
        let before = Footprint::of(std::process::id()).unwrap();
        let kept = std::hint::black_box(vec![1_u8; 64 << 20]);
        let error = Footprint::of(std::process::id()).unwrap().is_flat_since(before).unwrap_err();
        assert!(error.to_string().contains("memory has grown"), "{error}");
        drop(kept);
    }
}
