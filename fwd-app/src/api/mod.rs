//! The server of the control socket, which `pwfwd show`, `top`, `capture`, `ping`, `reload` and `restart`
//! use.
//!
//! A client connects to a Unix socket and sends one request as a line of JSON. The PE answers with any number
//! of rows, one on each line, and then a line that reports success or an error. [`protocol`] defines these
//! lines, and [`rows`] their contents.
//!
//! Each client has its own thread, which does all searching, encoding and waiting, so that a slow client
//! cannot delay the control thread. To add a request, add a variant to `Request` and an arm to
//! `server::answer`. The handler is plain blocking code: it reaches the control thread with
//! `RequestContext::call`, and calls `RequestContext::send` for each row.

mod actions;
pub(crate) mod capture;
mod context;
mod listener;
pub(crate) mod protocol;
pub(crate) mod rows;
mod server;
mod show;
mod watch;

pub(crate) use self::listener::{Listener, ROOT_PATH, default_path};
pub(crate) use self::server::Server;
pub(crate) use self::watch::{Counts, WatchEvent};
