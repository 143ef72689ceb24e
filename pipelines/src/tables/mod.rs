//! The tables that all workers read: how packets are classified, where each slot is, and the counters.

mod circuit_array;
mod circuits;
mod classifier;
mod fast_entries;
mod flows;
mod labels;
mod layout;
mod shared;
mod shared_mac;
mod terminations;

pub(crate) use self::circuit_array::{ethernet_key, serial_key};
pub(crate) use self::circuits::{CircuitKey, CircuitTable};
pub use self::classifier::PortFacts;
pub(crate) use self::classifier::{Classifier, L3Interface, PuntMode};
pub(crate) use self::fast_entries::RxTunnel;
pub(crate) use self::flows::FlowKey;
pub(crate) use self::labels::Labels;
pub(crate) use self::layout::{AdjacencyId, Layout, SlotLayout, SubQueueId};
pub use self::shared::SharedTables;
pub(crate) use self::shared_mac::SharedMac;
pub(crate) use self::terminations::{LastMatch, RxTunnelId, Selector, Termination, TerminationTable};
