//! End-to-end tests, which use the built `pwfwd` as an operator would: through commands, files, sockets and
//! `/metrics`.
//!
//! Each module covers one topic, and `support` has what they share. Most tests run PEs in network namespaces
//! of their own, which needs root. Tests that read other people's captures need `PWFWD_CAPTURES`.

mod atm;
mod capture;
mod check;
mod cisco;
mod conformance;
mod congestion;
mod connections;
mod contracts;
mod control_socket;
mod decoded;
mod demo;
mod devices;
mod doctor;
mod ethernet;
mod examples;
mod frame_relay;
mod generated;
mod gns3;
mod healing;
mod interfaces;
mod ip_cores;
mod ip_network;
mod ldp;
mod ldp_frr;
mod lifecycle;
mod limits;
mod lmi;
mod mismatches;
mod monitoring;
mod next_hops;
mod prometheus;
mod queues;
mod reload;
mod reload_guards;
mod replay;
mod replay_files;
mod restarts;
mod serial;
mod status;
mod storms;
mod support;
mod systemd;
mod traffic;
mod vccv;
mod via;
mod workers;
