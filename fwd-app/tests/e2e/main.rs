//! The built `pwfwd`, used as an operator would: commands, files, sockets and `/metrics`.

mod atm;
mod check;
mod cisco;
mod control_socket;
mod decoded;
mod devices;
mod ethernet;
mod examples;
mod frame_relay;
mod lifecycle;
mod prometheus;
mod replay;
mod replay_files;
mod support;
mod workers;
