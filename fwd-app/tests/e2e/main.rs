//! The built `pwfwd`, used as an operator would: commands, files, sockets and `/metrics`.

mod atm;
mod check;
mod cisco;
mod congestion;
mod contracts;
mod control_socket;
mod decoded;
mod devices;
mod ethernet;
mod examples;
mod frame_relay;
mod gns3;
mod ip_cores;
mod lifecycle;
mod lmi;
mod next_hops;
mod prometheus;
mod replay;
mod replay_files;
mod serial;
mod sites;
mod status;
mod support;
mod vccv;
mod via;
mod workers;
