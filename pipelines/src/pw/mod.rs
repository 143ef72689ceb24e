//! The two halves of a pseudowire: receiving packets from the core, and transmitting packets into it.
//!
//! ```text
//! | tunnel headers | label | flow label | control word | payload |       over MPLS
//! | tunnel headers | session id | cookie | sublayer    | payload |       over L2TPv3
//! ```
//!
//! The tunnel headers are the business of classification and of the adjacency, and everything after them is
//! handled here. A half keeps in its slot what every pseudowire needs. The options that most do without are
//! its *features*. Each half can also describe itself to the fast path, which then forwards its regular
//! packets.
//!
//! `stitch` has the two halves of a segment that this PE only switches.

mod cell_packer;
mod control_word;
mod flow_label;
mod fragment;
mod labels;
mod loss;
mod receive;
mod sequence;
mod stitch;
mod transmit;

pub(crate) use self::cell_packer::CellPacker;
pub(crate) use self::flow_label::{FlowHash, flow_label_entry};
pub(crate) use self::loss::monitors_loss;
pub(crate) use self::receive::{PwRx, PwRxFeatures};
pub(crate) use self::stitch::{SegmentRx, SegmentTx};
pub(crate) use self::transmit::{PwTx, PwTxFeatures};
