//! The stages, from a configuration and packets in to packets and counters out.

#![allow(deprecated)]

#[macro_use]
mod wire;
mod audit;
mod harness;
mod owners;
mod plant;
mod setup;

mod aal5;
mod capture;
mod cell_relay;
mod congestion;
mod drafts;
mod drops;
mod ethernet;
mod express;
mod fragments;
mod frame_relay;
mod hdlc;
mod ip_tunnels;
mod labels;
mod linux;
mod policing;
mod properties;
mod replacing;
mod sequencing;
mod shaping;
mod supervision;
mod via;
mod workers;

use harness::*;
use setup::*;
use wire::*;
