//! Checks of the parsers in `fwd-app`, which its `fuzzing` module exposes.

use fwd_app::fuzzing;
pub(crate) use fwd_app::fuzzing::read_capture;
use fwd_core::config::{dpdk_name, pci_address_of};

/// Gives `line` to every parser of text. A request that parses must encode as one line that means the same.
pub(crate) fn read_text(line: &[u8]) {
    if let Some((request, encoded)) = fuzzing::parse_request(line) {
        assert_eq!(encoded.iter().position(|&octet| octet == b'\n'), Some(encoded.len() - 1));
        assert_eq!(fuzzing::parse_request(&encoded).unwrap().0, request);
    }
    let Ok(text) = str::from_utf8(line) else { return };
    if let Some(address) = pci_address_of(text) {
        assert_eq!(dpdk_name(&address), address);
    }
    assert_ne!(fuzzing::parse_milliseconds(text), Some(0));
    fuzzing::parse_other_notations(text);
}
