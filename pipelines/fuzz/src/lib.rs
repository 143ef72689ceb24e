//! The fuzz targets, as a library, so that `cargo test` runs them without libFuzzer too.
//!
//! Each target is a module with a [`Target`], and `registry` finds it by name. A file in `fuzz_targets/` only
//! calls [`main!`] with that name.

// These modules are the support of the stages' tests. The targets need only a part of some of them.
#[macro_use]
#[path = "../../tests/stages/wire.rs"]
#[allow(dead_code)]
mod wire;
#[path = "../../tests/stages/arrivals.rs"]
mod arrivals;
#[path = "../../tests/stages/audit.rs"]
mod audit;
#[path = "../../tests/stages/dissect.rs"]
mod dissect;
#[path = "../../tests/stages/harness.rs"]
#[allow(dead_code)]
mod harness;
#[path = "../../tests/stages/mock_buffer.rs"]
mod mock_buffer;
#[path = "../../tests/stages/reload_steps.rs"]
mod reload_steps;
#[path = "../../tests/stages/scenario.rs"]
#[allow(dead_code)]
mod scenario;
#[path = "../../tests/stages/setup.rs"]
#[allow(dead_code)]
mod setup;

mod app;
mod config;
mod damage;
mod forwarding;
mod ldp;
mod registry;
mod script;
mod streams;
mod supervision;
mod target;
#[cfg(test)]
mod tests;

pub use self::registry::target_named;
pub use self::target::Target;
