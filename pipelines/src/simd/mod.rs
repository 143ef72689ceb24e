//! Runs the passes over a vector with the best vector instructions that the CPU has.
//!
//! A pass is written once, generic over [`Simd`], which has three implementations: `portable` for any CPU,
//! `avx2` for x86-64 from Haswell and Zen on, and `avx512` for x86-64 from Ice Lake and Zen 4 on.
//! [`InstructionSet::run`] chooses among them at run time. It is the only way to reach the last two, which is
//! what makes their intrinsics safe to call.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;
mod dispatch;
mod portable;
mod register;

pub use self::dispatch::InstructionSet;
pub(crate) use self::dispatch::Job;
pub(crate) use self::portable::Portable;
pub(crate) use self::register::{Block, Column, Simd};
