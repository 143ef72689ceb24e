//! A slot: all that one worker keeps for one direction of one cross-connect.
//!
//! A slot joins the receiving half of one endpoint to the transmitting half of the other:
//!
//! | Receives from | Transmits to | Service                |
//! |---------------|--------------|------------------------|
//! | a circuit     | a pseudowire | encapsulation          |
//! | a pseudowire  | a circuit    | decapsulation          |
//! | a circuit     | a circuit    | local switching        |
//! | a segment     | a segment    | pseudowire stitching   |
//!
//! The state that most cross-connects do without is in a separate allocation. `table` keeps each slot's
//! *hot fields* apart from it, for the fast path.

mod build;
mod state;
mod table;

pub use self::build::Bindings;
pub use self::state::Sequence;
pub(crate) use self::state::{Rx, Slot, Tx};
pub(crate) use self::table::{HotFields, Slots};
