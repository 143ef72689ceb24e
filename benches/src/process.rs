//! Runs a child process that is controlled by lines of text, and that never outlives the benchmark.
//!
//! Build its command with [`command`], and pass that to [`Process::start`]. Dropping a [`Process`] kills it.

use std::ffi::OsStr;
use std::io::{self, BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

/// How long the benchmark waits for anything before it reports a failure.
pub(crate) const TIMEOUT: Duration = Duration::from_secs(60);

pub(crate) struct Process {
    name: &'static str,
    child: Child,
    /// The lines of the child's standard output and standard error, which a thread reads.
    lines: Receiver<String>,
    /// The lines that nothing was waiting for. An error message quotes the last of them.
    log: Vec<String>,
}

/// Returns a command that runs `program` under `setpriv`, so that Linux kills it if the benchmark dies.
pub(crate) fn command(program: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new("setpriv");
    command.args(["--pdeathsig", "KILL"]).arg(program);
    command
}

impl Process {
    pub(crate) fn start(name: &'static str, mut command: Command) -> Result<Self> {
        let (reader, writer) = io::pipe()?;
        command.stdin(Stdio::piped()).stdout(writer.try_clone()?).stderr(writer);
        let child = command.spawn().with_context(|| format!("cannot start {name} through setpriv"))?;
        let (sender, lines) = mpsc::channel();
        thread::spawn(move || {
            let mut lines = BufReader::new(reader).split(b'\n').map_while(Result::ok);
            lines.try_for_each(|line| sender.send(String::from_utf8_lossy(&line).into_owned()))
        });
        Ok(Self { name, child, lines, log: Vec::new() })
    }

    pub(crate) fn id(&self) -> u32 {
        self.child.id()
    }

    pub(crate) fn has_ended(&mut self) -> bool {
        !matches!(self.child.try_wait(), Ok(None))
    }

    pub(crate) fn signal(&self, signal: Signal) -> Result<()> {
        kill(Pid::from_raw(self.id().try_into()?), signal).with_context(|| format!("{} has gone", self.name))
    }

    /// Writes a line to the child's standard input. A failure is ignored: if the child has ended, the next
    /// wait reports that, with its last output.
    pub(crate) fn send_line(&mut self, line: &str) {
        let _ = self.child.stdin.as_mut().map(|input| writeln!(input, "{line}"));
    }

    /// Reads output up to the first line that contains `words`.
    pub(crate) fn wait_for(&mut self, words: &str) -> Result<()> {
        self.find(TIMEOUT, |line| line.contains(words).then_some(()))
    }

    /// Reads output up to the first line for which `pick` returns a value, and returns that value.
    pub(crate) fn find<T>(&mut self, timeout: Duration, pick: impl Fn(&str) -> Option<T>) -> Result<T> {
        let deadline = Instant::now() + timeout;
        loop {
            match self.lines.recv_timeout(deadline.saturating_duration_since(Instant::now())) {
                Ok(line) => match pick(&line) {
                    Some(found) => return Ok(found),
                    None => self.log.push(line),
                },
                Err(RecvTimeoutError::Timeout) => return Err(self.failure("does not answer")),
                Err(RecvTimeoutError::Disconnected) => return Err(self.failure("has ended")),
            }
        }
    }

    /// Returns an error that says `what` is wrong with the child, and quotes its last lines of output.
    pub(crate) fn failure(&mut self, what: &str) -> anyhow::Error {
        self.log.extend(self.lines.try_iter());
        let last = &self.log[self.log.len().saturating_sub(12)..];
        anyhow!("{} {what}:\n    {}", self.name, last.join("\n    "))
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
