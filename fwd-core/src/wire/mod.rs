//! One file per format. Readers check their input and never panic.

pub(crate) mod aal5;
pub mod atm;
pub mod checksum;
pub mod control_word;
pub mod ethernet;
pub mod gre;
pub mod ip;
pub mod l2tp;
pub mod mpls;
pub mod hdlc;
pub mod q922;
pub mod udp;
