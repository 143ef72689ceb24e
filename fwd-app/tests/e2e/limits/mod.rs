//! Tests the limits of `docs/limits.md` on the built program. The figures are read from that page.

mod files;
mod names;
mod page;
mod sockets;
mod stalled;
