//! The parsers of the `pwfwd` binary, which is no library, from its own files.

#![allow(dead_code, reason = "the binary uses the rest")]

use std::io::Cursor;

use fwd_core::config::{dpdk_name, pci_address_of};

use self::protocol::Request;
use self::records::{Record, Records};

#[path = "../../../fwd-app/src/dpdk/devargs.rs"]
mod devargs;
#[path = "../../../fwd-app/src/notation.rs"]
mod notation;
#[path = "../../../fwd-app/src/control/socket/protocol.rs"]
mod protocol;
#[path = "../../../fwd-app/src/cli/replay/records.rs"]
mod records;

/// Stands in for what `devargs` expects beside it.
mod control {
    pub(super) struct Failure {
        pub(super) errno: i32,
    }

    impl Failure {
        pub(super) fn mentions(&self, _: &str) -> bool {
            false
        }
    }
}

pub(crate) fn read_capture(file: Vec<u8>) {
    let Ok(mut records) = Records::open(Cursor::new(file)) else { return };
    let mut record = Record::default();
    while let Ok(true) = records.next(&mut record) {}
}

pub(crate) fn read_text(line: &[u8]) {
    if let Ok(request) = serde_json::from_slice::<Request>(line) {
        let mut again = Vec::new();
        protocol::write_line(&mut again, &request).unwrap();
        assert_eq!(again.iter().position(|&octet| octet == b'\n'), Some(again.len() - 1));
        assert_eq!(
            format!("{:?}", serde_json::from_slice::<Request>(&again).unwrap()),
            format!("{request:?}")
        );
    }
    let Ok(text) = str::from_utf8(line) else { return };
    _ = devargs::check(text);
    if let Some(address) = pci_address_of(text) {
        assert_eq!(dpdk_name(&address), address);
    }
    assert_ne!(notation::milliseconds(text), Ok(0));
    notation::positive_numbers(text);
    notation::names_gzip(text);
    notation::cpus(text).take(100).for_each(drop);
}
