//! The protocols of pwfwd. Nothing here does I/O, reads a clock or knows DPDK.

#![forbid(unsafe_code)]

#[cfg(test)]
mod captures;
mod compat;
pub mod config;
pub mod control;
mod drop_reason;
mod frame;
#[doc(hidden)]
pub mod hint;
#[doc(hidden)]
pub mod lanes;
mod marks;
pub mod model;
pub mod payload;
mod pw_settings;
pub mod pw_state;
pub mod reload;
pub mod wire;

#[allow(deprecated)]
pub use compat::flow;
pub use drop_reason::DropReason;
pub use frame::Frame;
pub use marks::Marks;
