//! Entry points through which the fuzz targets in `pipelines/fuzz` reach this crate's private parsers.
//!
//! The module exists only with the cargo feature `fuzzing`, and is not a stable interface. No function here
//! starts DPDK or opens a file or a socket.

use std::io::Cursor;

use crate::api::protocol::{self, Request};
use crate::cli::replay::records::{Record, Records};
use crate::{dpdk, notation};

/// Reads a capture file as `pwfwd replay` does, up to its end or its first error.
pub fn read_capture(file: Vec<u8>) {
    let Ok(mut records) = Records::open(Cursor::new(file)) else { return };
    let mut record = Record::default();
    while let Ok(true) = records.next(&mut record) {}
}

/// Parses a request of the control socket. Returns its `Debug` form, and the line that a client would send
/// for it.
pub fn parse_request(line: &[u8]) -> Option<(String, Vec<u8>)> {
    let request: Request = serde_json::from_slice(line).ok()?;
    let mut encoded = Vec::new();
    protocol::write_line(&mut encoded, &request).expect("a request can be written to memory");
    Some((format!("{request:?}"), encoded))
}

/// Parses a duration such as `500ms`, and returns it in milliseconds.
pub fn parse_milliseconds(text: &str) -> Option<u16> {
    notation::milliseconds(text).ok()
}

/// Parses `text` as device arguments, a list of numbers, an `Accept-Encoding` header and a CPU list, and
/// discards the results.
pub fn parse_other_notations(text: &str) {
    _ = dpdk::devargs::check(text);
    notation::positive_numbers(text);
    notation::allows_gzip(text);
    notation::cpus(text).take(100).for_each(drop);
}
