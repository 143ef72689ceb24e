//! The built `pwfwd`, used as an operator would: commands, files, sockets and `/metrics`.

mod control_socket;
mod frame_relay;
mod support;
