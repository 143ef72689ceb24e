//! Hashes that never change from one release to the next, because the files in `state_dir` depend on them.

/// Returns the finaliser of the SplitMix64 generator for `value`.
pub(super) fn mix(value: u64) -> u64 {
    let value = (value ^ value >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let value = (value ^ value >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    value ^ value >> 31
}

/// Hashes a name together with some numbers.
pub(super) fn hash(name: &str, numbers: &[u32]) -> u64 {
    let values = name.bytes().map(u64::from).chain(numbers.iter().map(|&number| number.into()));
    values.fold(name.len() as u64, |hash, value| mix(hash ^ value).wrapping_add(1))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn mixing_gives_the_first_numbers_of_splitmix64() {
        const GAMMA: u64 = 0x9e37_79b9_7f4a_7c15;
        assert_eq!([GAMMA, GAMMA.wrapping_mul(2)].map(mix), [0xe220_a839_7b1d_cdaf, 0x6e78_9e6a_a1b9_65f4]);
    }
}
