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
//! It fills one cache line. The state that most cross-connects do without is in a separate allocation.

mod build;
mod next;
mod state;

pub use self::build::Bindings;
pub(crate) use self::next::NextStages;
pub use self::state::Sequence;
pub(crate) use self::state::{Rx, Slot, Tx};
