//! A hint to the compiler about which branches packets seldom take.

/// Marks the branch that calls it as unlikely, so that the compiler keeps its registers for the other branch.
/// It does what `std::hint::cold_path` does in compilers newer than the oldest that pwfwd supports.
#[cold]
#[inline(always)]
pub const fn cold_path() {}
