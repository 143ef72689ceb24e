//! The built `pwfwd`, used as an operator would: commands, files, sockets and `/metrics`.

mod frame_relay;
mod support;
