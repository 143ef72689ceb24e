//! One file per format. Readers check their input and never panic.

pub mod ethernet;
pub mod q922;
