//! Everything that is worked out from the configuration before a packet comes.

mod circuits;
mod classifier;
mod exits;
mod flows;
mod header;
mod plan;
mod route;

pub(crate) use circuits::{Array, Circuits};
pub(crate) use classifier::{Classifier, Host, Network, PortEntry};
pub use exits::Neighbour;
pub(crate) use exits::{Exits, Path, via_overhead};
pub(crate) use flows::{Flows, LastFlow, Selector, Target};
pub(crate) use header::Header;
pub(crate) use plan::{Plan, Seat};
pub(crate) use route::Route;
