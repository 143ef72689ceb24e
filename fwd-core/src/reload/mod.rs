//! Works out how a running PE gets from its model to that of a new configuration file.
//!
//! [`ReloadPlan::new`] matches the entries of the two models by name, and says for each id what happens to it
//! (a [`Diff`]), or refuses changes that need a restart. [`ReloadPlan::changes`] puts the plan into words,
//! and [`ReloadPlan::transfers`] lists what passes from one customer to another. Carrying it out is up to the
//! caller.

mod capacity;
mod changes;
mod diff;
mod ids;
mod keys;
mod plan;
mod restart;
mod transfers;

pub use self::capacity::Capacity;
pub use self::changes::{Change, Verb};
pub use self::diff::Diff;
pub use self::plan::ReloadPlan;
pub use self::transfers::Transfer;
#[allow(deprecated)]
pub use crate::compat::{Fate, Reload};
