//! Tests `connections`, which join two circuits (local switching) or two pseudowire segments (stitching) on
//! one PE.

mod ethernet;
mod files;
mod frame_relay;
mod operations;
mod stitching;
mod stitching_frr;
mod switching_pe;
