//! What LDP tells the OAM about a signalled pseudowire.

use std::sync::Arc;

use crate::wire::lsp_ping::PwIdentity;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Signalling {
    /// A label is missing or the two PEs disagree. The text says why, for the operator.
    Unbound(Arc<str>),
    /// Both labels are known. `bfd` and `ping` say whether both PEs have offered those VCCV checks.
    Bound { fec: PwIdentity, bfd: bool, ping: bool },
}
