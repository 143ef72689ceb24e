//! The control socket. A client sends one request as a line of JSON, and reads lines until the last.
//!
//! Each connection has a thread, which does all searching, encoding and waiting. To add a request, add a
//! variant to [`Request`] and an arm to [`answer`]. Its handler is plain blocking code: it reaches the control
//! thread with [`Session::ask`], and calls [`Session::send`] for each row, for as long as it likes.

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
use self::protocol::{Refusal, Request};
pub(super) use self::server::Server;
use self::session::Session;
pub(crate) use self::watch::{Counts, News};

fn answer(request: Request, session: &mut Session) -> Result<(), Refusal> {
    match request {
        Request::Show { subject, filter } => show::answer(subject, &filter, session),
        Request::Capture(wanted) => capture::capture(&wanted, session),
        Request::Reload { dry_run } => actions::reload(dry_run, session),
        Request::Restart { name } => actions::restart(&name, session),
        Request::Ping { name, timeout_ms } => actions::ping(&name, timeout_ms, session),
        Request::Watch {} => watch::watch(session),
    }
}
