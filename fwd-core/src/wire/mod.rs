//! The wire formats: for each header or message, the code that parses it and the code that writes it.
//!
//! Each module covers one format, and begins with its diagram and its specification. A parser checks its
//! input and never panics. Protocol state is elsewhere: `control` runs the protocols, and `payload` and the
//! data plane apply the formats to frames. The exceptions are the HDLC stream codec and LDP's queue of PDUs.
//!
//! In a diagram that is 32 bits wide, bit 0 is the most significant and is sent first, as in the RFCs. A
//! diagram that is one octet wide numbers its bits from 8 (most significant) down to 1, as ITU-T does. Fields
//! of several octets are big-endian unless the text says otherwise.

pub(crate) mod aal5;
pub(crate) mod ach;
pub mod atm;
pub(crate) mod atm_oam;
pub(crate) mod bfd;
pub mod checksum;
pub mod control_word;
pub mod ethernet;
pub mod fixup;
pub mod gre;
pub mod hdlc;
pub mod ip;
pub mod l2tp;
pub(crate) mod ldp;
pub(crate) mod lmi;
pub(crate) mod lsp_ping;
pub mod mpls;
pub(crate) mod pw_status;
pub mod q922;
pub mod tunnel;
pub mod udp;

use crate::lanes::Word;

/// Returns the first `N` words of `octets` as big-endian numbers. A word that `octets` lacks is zero.
#[inline(always)]
fn words<const N: usize>(octets: &[u8]) -> [Word<u32>; N] {
    std::array::from_fn(|index| {
        Word(octets.as_chunks().0.get(index).map_or(0, |&word| u32::from_be_bytes(word)))
    })
}

/// Overwrites the octets at offset `at` of a header. The header must be long enough.
#[inline(always)]
fn put<const N: usize>(header: &mut [u8], at: usize, field: [u8; N]) {
    *header[at..].first_chunk_mut().expect("a field lies inside its header") = field;
}
