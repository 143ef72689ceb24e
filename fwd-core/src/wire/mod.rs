//! One file per format. Readers check their input and never panic.

pub(crate) mod aal5;
pub(crate) mod ach;
pub mod atm;
pub(crate) mod atm_oam;
pub(crate) mod bfd;
pub mod checksum;
pub mod control_word;
pub mod ethernet;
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
