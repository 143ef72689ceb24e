//! Runs commands to their end, and daemons that are killed when the test drops them.

use std::fs::{self, File};
use std::process::{Child, Command, ExitStatus, Stdio};
use std::thread;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::NamedTempFile;

use super::wait_for;

pub(crate) const PWFWD: &str = env!("CARGO_BIN_EXE_pwfwd");

#[derive(Debug)]
pub(crate) struct Outcome {
    command: String,
    /// The exit status, or `None` if a signal ended the command.
    pub(crate) status: Option<i32>,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

impl Outcome {
    /// Checks that the exit status is 0, and returns the standard output.
    #[track_caller]
    pub(crate) fn success(self) -> String {
        assert_eq!(self.status, Some(0), "{}\n{}{}", self.command, self.stdout, self.stderr);
        self.stdout
    }

    /// Checks the exit status, and that standard error has each of `words`.
    #[track_caller]
    pub(crate) fn expect(&self, status: i32, words: &[&str]) {
        assert_eq!(self.status, Some(status), "{}\n{}{}", self.command, self.stdout, self.stderr);
        for word in words {
            assert!(self.stderr.contains(word), "{word:?} is missing from:\n{}", self.stderr);
        }
    }
}

/// Runs a command to its end.
#[track_caller]
pub(crate) fn run(command: &mut Command) -> Outcome {
    let stdout = NamedTempFile::new().unwrap();
    let mut daemon = Daemon::spawn(command.stdout(stdout.reopen().unwrap()));
    let status = daemon.wait().code();
    Outcome { command: format!("{command:?}"), status, stdout: text_of(&stdout), stderr: daemon.log() }
}

/// Runs a command to its end without a deadline. The caller must cap the command's CPU time instead.
pub(crate) fn run_without_deadline(command: &mut Command) -> Outcome {
    let output = command.output().unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|text| String::from_utf8(text).unwrap());
    Outcome { command: format!("{command:?}"), status: output.status.code(), stdout, stderr }
}

/// Runs `pwfwd` outside any namespace, which suits only the commands that open no device.
#[track_caller]
pub(crate) fn pwfwd(arguments: &[&str]) -> Outcome {
    run(Command::new(PWFWD).args(arguments))
}

fn text_of(file: &NamedTempFile) -> String {
    String::from_utf8_lossy(&fs::read(file).unwrap()).into_owned()
}

/// A process that is killed on drop. Its standard error is printed if the test fails.
pub(crate) struct Daemon {
    command: String,
    child: Child,
    log: NamedTempFile,
}

impl Daemon {
    #[track_caller]
    pub(crate) fn spawn(command: &mut Command) -> Self {
        let log = NamedTempFile::new().unwrap();
        let child = command.stdin(Stdio::null()).stderr(File::create(&log).unwrap()).spawn();
        let child = child.unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
        Self { command: format!("{command:?}"), child, log }
    }

    pub(crate) fn pid(&self) -> u32 {
        self.child.id()
    }

    pub(crate) fn log(&self) -> String {
        text_of(&self.log)
    }

    pub(crate) fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    #[track_caller]
    pub(crate) fn signal(&mut self, signal: Signal) {
        assert!(!self.has_ended(), "{} has already ended", self.command);
        kill(Pid::from_raw(self.pid() as i32), signal).unwrap();
    }

    #[track_caller]
    pub(crate) fn wait(&mut self) -> ExitStatus {
        wait_for(&format!("the end of {}", self.command), || self.child.try_wait().unwrap())
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if thread::panicking() {
            eprintln!("---- log of {} ----\n{}", self.command, self.log());
        }
    }
}
