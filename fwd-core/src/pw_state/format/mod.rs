//! Finds out from the received packets that the far PE uses another format than this one.
//!
//! Nothing in a packet says whether it has a control word, so the two ends must agree on that beforehand
//! (RFC 4448 §4.6). The same holds for L2TPv3's sublayer, for fragments (RFC 4623 §4) and for flow labels
//! (RFC 6391 §5). In this module, a *word* is a control word or a sublayer.
//!
//! The data plane tests each packet with [`is_suspect`], and gives only the suspect ones to the
//! [`Detector`] of their pseudowire. While the detector [is active](Detector::is_active), it gets every
//! packet, so that it notices when the ends agree again.
//!
//! Without a word, a customer chooses every octet that follows the label, and can imitate a mismatch. A
//! mismatch is therefore only reported, and never stops a pseudowire.

mod detector;
mod evidence;
mod mismatch;

#[doc(hidden)]
pub use detector::{Detector, Finding, Received, Report};
#[doc(hidden)]
pub use evidence::{Expected, is_channel_message, is_suspect};
pub use mismatch::FormatMismatch;
