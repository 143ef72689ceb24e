//! Tests of the stages: a configuration and packets go in, and packets and counters come out.
//!
//! A test describes a PE with a [`Setup`] or with YAML, starts it as a [`Pe`] in memory, and compares what it
//! sends with packets that `wire` builds from the specifications. The first group of modules supports the
//! tests, and the fuzz targets share most of it.

#[macro_use]
mod wire;
mod arrivals;
mod audit;
mod dissect;
mod harness;
mod ldp_peer;
mod mock_buffer;
mod mutation;
mod random_config;
mod random_traffic;
mod reload_steps;
mod scenario;
mod setup;

mod aal5;
mod bursts;
mod capture;
mod cell_relay;
mod congestion;
mod control_ops;
mod drafts;
mod drops;
mod ethernet;
mod flow_labels;
mod fragments;
mod frame_relay;
mod hdlc;
mod ip_tunnels;
mod labels;
mod local_switching;
mod many_flows;
mod mismatches;
mod paths;
mod policing;
mod properties;
mod punts;
mod reloading;
mod sequencing;
mod shaping;
mod signalled;
mod stitching;
mod subports;
mod workers;

use fwd_core::model::{Id, MacAddr, PortId, TunnelId, XcId};
use harness::*;
use pipelines::{Op, Punt};
use setup::*;
use wire::*;
