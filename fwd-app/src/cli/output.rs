//! How commands write to the user. Results go to standard output, and everything else to standard error.
//!
//! Commands use these functions instead of `println!`, which panics when a pipe's reader has gone.

use std::io::{self, BufWriter, Write};

use super::failure::Failure;
use crate::text::printable;

/// Writes one line of results to standard output. Errors, such as a closed pipe, are ignored.
pub(super) fn print(line: impl std::fmt::Display) {
    let _ = writeln!(io::stdout(), "{line}");
}

/// Gives `write` a buffered standard output, for long results. A closed pipe is not an error, but any other
/// failure, such as a full disk, is.
pub(super) fn write_out(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<(), Failure> {
    let mut out = BufWriter::with_capacity(64 << 10, io::stdout().lock());
    match write(&mut out).and_then(|()| out.flush()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
            Err(anyhow::anyhow!("cannot write the results: {error}").into())
        }
        _ => Ok(()),
    }
}

/// Writes a diagnostic to standard error. Control characters are escaped, so it stays on one line whatever
/// input it quotes.
pub(super) fn report(line: impl std::fmt::Display) {
    let _ = writeln!(io::stderr(), "{}", printable(&line.to_string()));
}
