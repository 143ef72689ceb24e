//! The protocols of pwfwd. Nothing here does I/O, reads a clock or knows DPDK.

#![forbid(unsafe_code)]

#[cfg(test)]
mod captures;
mod compat;
pub mod config;
pub mod control;
mod drop_reason;
pub mod flow;
mod frame;
mod marks;
pub mod payload;
pub mod reload;
pub mod wire;

pub use drop_reason::DropReason;
pub use frame::Frame;
pub use marks::Marks;
