//! Runs each of the demonstration's PEs in a child process, because DPDK can be initialised only once in
//! each.
//!
//! The parent starts `pwfwd demo --child` with [`Pe::start`], and that runs [`serve`]. The child lives only
//! while its standard input is open, so it cannot outlive a parent that is killed.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use anyhow::{Context, Result, bail, ensure};
use nix::sys::signal::{SigSet, Signal, kill, raise};
use nix::unistd::Pid;

use super::network::{self, Network};
use crate::control::Neighbors;

const DEFAULT_METRICS_PORT: u16 = 9619;
const TIMEOUT: Duration = Duration::from_secs(60);

/// Runs a PE in the child process. The first line of standard input is its configuration.
pub(super) fn serve() -> Result<()> {
    stop_signals().thread_unblock()?;
    let config = network::parse(&io::stdin().lines().next().context("no configuration came")??)?;
    let socket = config.control_socket.clone().unwrap_or_default();
    thread::spawn(move || {
        let _ = io::copy(&mut io::stdin(), &mut io::sink());
        // Standard input has closed, so the parent was killed and could not remove the folder. Each PE
        // removes its own socket, and the last one succeeds in removing the folder.
        let _ = fs::remove_file(&socket);
        let _ = socket.parent().map(fs::remove_dir);
        raise(Signal::SIGKILL)
    });
    crate::pe::run(config.model(), Neighbors::default(), None)
}

/// The parent's handle on a child PE. Dropping it kills the child.
pub(super) struct Pe {
    pub(super) name: String,
    pub(super) metrics: SocketAddr,
    pub(super) control_socket: PathBuf,
    child: Child,
    log: Receiver<String>,
}

impl Pe {
    /// Starts PE 0 or 1, and waits until it serves metrics. The first PE takes the default metrics port if
    /// that is free.
    pub(super) fn start(network: &Network, index: usize) -> Result<Self> {
        let on_any_port = || Self::start_on(network, index, 0);
        match index {
            0 => Self::start_on(network, index, DEFAULT_METRICS_PORT).or_else(|_| on_any_port()),
            _ => on_any_port(),
        }
    }

    fn start_on(network: &Network, index: usize, metrics_port: u16) -> Result<Self> {
        let mut command = Command::new(env::current_exe()?);
        // The child has its own process group, so that Ctrl-C does not stop it before the last frames have
        // arrived.
        command.args(["demo", "--child"]).process_group(0).stdin(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.stdout(Stdio::null()).spawn().context("cannot start a PE")?;
        let errors = child.stderr.take().context("a PE has no log")?;
        let (sender, log) = mpsc::channel();
        thread::spawn(move || {
            BufReader::new(errors).lines().map_while(Result::ok).try_for_each(|line| sender.send(line))
        });
        // A failed write is ignored, because a child that has already ended says why in its log.
        let _ = child.stdin.as_mut().map(|input| writeln!(input, "{}", network.text(index, metrics_port)));
        let (name, control_socket) = (format!("PE {}", index + 1), network.control_socket(index));
        let mut pe =
            Self { name, metrics: ([127, 0, 0, 1], metrics_port).into(), control_socket, child, log };

        let mut last_line = String::new();
        while let Ok(line) = pe.log.recv_timeout(TIMEOUT) {
            let address =
                line.split_once("http://").and_then(|(_, url)| url.split_once("/metrics")?.0.parse().ok());
            if let Some(address) = address {
                pe.metrics = address;
                return Ok(pe);
            }
            last_line = line;
        }
        bail!("{} did not start: {}", pe.name, last_line.trim_start_matches("error: "))
    }

    /// Waits until every pseudowire is up. A pseudowire forwards only once its PE has seen the links come up.
    pub(super) fn wait_until_up(&mut self) -> Result<()> {
        let began = Instant::now();
        loop {
            self.check_running()?;
            let mut scrape = String::new();
            let mut stream = TcpStream::connect(self.metrics)?;
            stream.set_read_timeout(Some(TIMEOUT))?;
            stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n")?;
            stream.read_to_string(&mut scrape)?;
            let mut states = scrape.lines().filter(|line| line.starts_with("pwfwd_pw_up{")).peekable();
            if states.peek().is_some() && states.all(|line| line.ends_with(" 1")) {
                return Ok(());
            }
            ensure!(began.elapsed() < TIMEOUT, "the pseudowires of {} stay down", self.name);
            thread::sleep(Duration::from_millis(20));
        }
    }

    pub(super) fn check_running(&mut self) -> Result<()> {
        let Some(status) = self.child.try_wait()? else { return Ok(()) };
        bail!(
            "{} has ended ({status}); its last message: {}",
            self.name,
            self.log.iter().last().unwrap_or_else(|| "none".into())
        )
    }

    /// Freezes the process with SIGSTOP, so that it does not see its core link close when the other PE is
    /// killed.
    pub(super) fn suspend(&mut self) {
        if self.child.try_wait().is_ok_and(|status| status.is_none()) {
            let _ = kill(Pid::from_raw(self.child.id() as i32), Signal::SIGSTOP);
        }
    }
}

impl Drop for Pe {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// Returns the signals that end the demonstration.
pub(super) fn stop_signals() -> SigSet {
    [Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP].into_iter().collect()
}
