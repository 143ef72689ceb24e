//! The client's end of the control socket.
//!
//! A command includes [`Client`] in its options, which gives it `--socket`. Each request opens a connection
//! and sends one line of JSON. The PE answers with a line for each row, and then a line that says it is done
//! or gives an error.

use std::io::{self, BufRead, BufReader, BufWriter, ErrorKind, Write};
use std::marker::PhantomData;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::sync::mpsc::Receiver;
use std::time::Duration;

use anyhow::anyhow;
use clap::Args;
use serde::de::DeserializeOwned;
use socket2::{Domain, SockAddr, Socket, Type};

use crate::api::protocol::{Reply, Request, write_line};
use crate::api::{ROOT_PATH, default_path};
use crate::cli::failure::Failure;
use crate::text::printable;

/// How long to wait for the PE. It is longer than a PE takes to start, or a ping to time out.
const TIMEOUT: Duration = Duration::from_secs(90);

#[derive(Args, Clone)]
pub(super) struct Client {
    /// The PE's control socket [default: this user's, or else /run/pwfwd/control.sock]
    #[arg(long, value_name = "PATH")]
    socket: Option<PathBuf>,
}

impl Client {
    /// Sends a request, and returns the rows of its answer as they come.
    pub(super) fn request<Row: DeserializeOwned>(&self, request: &Request) -> Result<Rows<Row>, Failure> {
        let path = self.socket.clone().unwrap_or_else(default_socket);
        let stream = connect(&path).map_err(|error| connect_failure(&path, &error))?;
        // A failed write is ignored. A PE that refuses the connection has already sent the reason, which the
        // caller will read.
        let _ = write_line(&mut BufWriter::new(&stream), request);
        Ok(Rows { reader: Some(BufReader::new(stream)), line: Vec::new(), row: PhantomData })
    }

    /// Sends a request whose answer is one row, and returns that row.
    pub(super) fn request_one<Row: DeserializeOwned>(&self, request: &Request) -> Result<Row, Failure> {
        self.request(request)?.last().unwrap_or_else(|| Err(anyhow!("the PE's answer is empty").into()))
    }
}

/// Returns the path of this user's own control socket if it exists, and otherwise that of the system's PE if
/// that may exist.
fn default_socket() -> PathBuf {
    let (own, system) = (default_path(), Path::new(ROOT_PATH));
    if !own.exists() && system.try_exists().unwrap_or(true) { system.into() } else { own }
}

fn connect(path: &Path) -> io::Result<UnixStream> {
    let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
    socket.set_write_timeout(Some(TIMEOUT))?;
    socket.set_read_timeout(Some(TIMEOUT))?;
    socket.connect(&SockAddr::unix(path)?)?;
    Ok(socket.into())
}

/// Turns an error in connecting into a message that says what to do.
fn connect_failure(path: &Path, error: &io::Error) -> Failure {
    match error.kind() {
        ErrorKind::NotFound | ErrorKind::ConnectionRefused => {
            anyhow!("no PE is listening at {path:?}; start one, or give its `control_socket` with --socket")
                .into()
        }
        ErrorKind::PermissionDenied => {
            anyhow!("no permission to use {path:?}; run this as the PE's user, or as a member of its group")
                .into()
        }
        ErrorKind::InvalidInput => Failure::Input(anyhow!("{path:?} cannot name a socket: {error}")),
        _ => anyhow!("cannot reach a PE at {path:?}: {error}").into(),
    }
}

/// An iterator over the rows of an answer. It ends after the last row or the first error.
pub(super) struct Rows<Row> {
    /// The connection, or `None` once the answer has ended.
    reader: Option<BufReader<UnixStream>>,
    line: Vec<u8>,
    row: PhantomData<Row>,
}

impl<Row: DeserializeOwned> Rows<Row> {
    /// Asks the PE to end a streaming answer as soon as `event` is received. The remaining rows can still be
    /// read.
    pub(super) fn end_on(&self, event: Receiver<()>) {
        if let Some(Ok(mut stream)) = self.reader.as_ref().map(|reader| reader.get_ref().try_clone()) {
            std::thread::spawn(move || event.recv().map(|()| stream.write_all(b"\n")));
        }
    }

    fn read(&mut self, reader: &mut BufReader<UnixStream>) -> Result<Option<Row>, Failure> {
        self.line.clear();
        if reader.read_until(b'\n', &mut self.line).is_err_and(|error| error.kind() == ErrorKind::WouldBlock)
        {
            return Err(anyhow!("the PE has not answered for {TIMEOUT:?}").into());
        }
        if !self.line.ends_with(b"\n") {
            return Err(anyhow!("the PE has closed the connection").into());
        }
        let reply = serde_json::from_slice(&self.line).map_err(|error| {
            anyhow!("cannot read the answer; is the PE another version of pwfwd? {error}")
        })?;
        match reply {
            Reply::Row(row) => Ok(Some(row)),
            Reply::Done {} => Ok(None),
            Reply::Error(refusal) => {
                let error = anyhow!("{}", printable(&refusal.message));
                Err(if refusal.bad_request { Failure::Input(error) } else { Failure::Running(error) })
            }
        }
    }
}

impl<Row: DeserializeOwned> Iterator for Rows<Row> {
    type Item = Result<Row, Failure>;

    fn next(&mut self) -> Option<Self::Item> {
        let mut reader = self.reader.take()?;
        let row = self.read(&mut reader).transpose()?;
        self.reader = row.is_ok().then_some(reader);
        Some(row)
    }
}
