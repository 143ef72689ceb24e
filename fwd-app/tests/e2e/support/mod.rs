//! What the end-to-end tests share.
//!
//! A test that needs a network starts with [`Lab::new`], and makes its namespaces from that. [`Pair`] gives
//! it two PEs with a [`Customer`] each, and [`Pe`] a single one. A test that needs no devices uses
//! [`Replay`].

mod customer;
mod files;
mod frames;
mod frr;
mod lab;
mod metrics;
mod osmocom;
mod packet_socket;
mod pair;
mod pcap;
mod pe;
mod process;
mod replay;
mod router;
mod show;
mod skip;
mod top;
mod wait;

pub(crate) use customer::Customer;
pub(crate) use files::files_under;
pub(crate) use frames::{aal5_cells, atm_cell, ethernet_frame, fr_frame, pattern};
pub(crate) use frr::Frr;
pub(crate) use lab::{Lab, Namespace, veth};
pub(crate) use metrics::{Metrics, Response, http_get};
pub(crate) use osmocom::Osmocom;
pub(crate) use packet_socket::PacketSocket;
pub(crate) use pair::{Pair, Side};
pub(crate) use pcap::{Capture, capture, link, tshark};
pub(crate) use pe::Pe;
pub(crate) use process::{Daemon, Outcome, PWFWD, pwfwd, run, run_without_deadline};
pub(crate) use replay::{Replay, Replayed, replay_config};
pub(crate) use router::{Router, ansi_enquiry};
pub(crate) use skip::say_skipped;
pub(crate) use top::Top;
pub(crate) use wait::{DEADLINE, repeat_during, wait_for, wait_until};
