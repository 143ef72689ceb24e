//! Measures a forwarder on the NIC stand-in, with traffic whose circuits and flags are random.
//!
//! A row describes its traffic as a [`scenario::Scenario`]. From that, `config` writes the PE's file, and
//! `traffic` builds the frames that go in and those that must come out. [`run::NicRun`] starts a forwarder
//! and times it, and `verify` checks samples of its output. Nothing here uses the PE's own crates, so the
//! expected frames are an independent reading of the specifications.

mod config;
mod frame;
mod headers;
pub(crate) mod keep;
pub(crate) mod run;
pub(crate) mod scenario;
mod traffic;
mod verify;
