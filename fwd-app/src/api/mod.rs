//! The control socket. A client sends one request as a line of JSON, and reads lines until the last.
//!
//! Each connection has a thread, which does all searching, encoding and waiting. To add a request, add a
//! variant to `Request` and an arm to `server::answer`. Its handler is plain blocking code: it reaches the control
//! thread with `Session::ask`, and calls `Session::send` for each row, for as long as it likes.

mod actions;
pub(crate) mod capture;
mod listener;
pub(crate) mod protocol;
pub(crate) mod rows;
mod server;
mod session;
mod show;
mod watch;

pub(crate) use self::listener::{Listener, ROOT_PATH, default_path};
pub(crate) use self::server::Server;
pub(crate) use self::watch::{Counts, WatchEvent};
