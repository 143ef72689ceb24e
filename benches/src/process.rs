//! A child process that is spoken to in lines, and never outlives this one.

use std::ffi::OsStr;
use std::io::{self, BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

pub(crate) const PATIENCE: Duration = Duration::from_secs(60);

pub(crate) struct Process {
    name: &'static str,
    child: Child,
    /// Of both standard output and standard error.
    lines: Receiver<String>,
    log: Vec<String>,
}

/// A command for [`Process::start`].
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

    pub(crate) fn signal(&self, signal: Signal) -> Result<()> {
        kill(Pid::from_raw(self.id().try_into()?), signal).with_context(|| format!("{} has gone", self.name))
    }

    /// If the process has ended, the next wait says so, with its last words.
    pub(crate) fn say(&mut self, line: &str) {
        let _ = self.child.stdin.as_mut().map(|input| writeln!(input, "{line}"));
    }

    pub(crate) fn wait_for(&mut self, words: &str) -> Result<()> {
        self.find(PATIENCE, |line| line.contains(words).then_some(()))
    }

    /// Reads up to the first line that `pick` takes.
    pub(crate) fn find<T>(&mut self, patience: Duration, pick: impl Fn(&str) -> Option<T>) -> Result<T> {
        let deadline = Instant::now() + patience;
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
