//! A PE in a child process, which lives only as long as its standard input is open.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use anyhow::{Context, Result, bail, ensure};
use nix::sys::signal::{Signal, kill, raise};
use nix::unistd::Pid;

use super::network::{self, Network};
use crate::control::Neighbors;

const USUAL_METRICS_PORT: u16 = 9619;
const PATIENCE: Duration = Duration::from_secs(60);

/// The child's side: the first line of standard input is the configuration.
pub(super) fn serve() -> Result<()> {
    super::stop_signals().thread_unblock()?;
    let config = network::parse(&io::stdin().lines().next().context("no configuration came")??)?;
    let socket = config.control_socket.clone().unwrap_or_default();
    thread::spawn(move || {
        let _ = io::copy(&mut io::stdin(), &mut io::sink());
        // The parent was killed, and so could not tidy up. The last PE to go finds the folder empty.
        let _ = fs::remove_file(&socket);
        let _ = socket.parent().map(fs::remove_dir);
        raise(Signal::SIGKILL)
    });
    crate::pe::run(config, Neighbors::default(), None)
}

pub(super) struct Pe {
    pub(super) name: String,
    pub(super) metrics: SocketAddr,
    pub(super) control_socket: PathBuf,
    child: Child,
    log: Receiver<String>,
}

impl Pe {
    pub(super) fn start(network: &Network, index: usize) -> Result<Self> {
        let on_any_port = || Self::start_on(network, index, 0);
        match index {
            0 => Self::start_on(network, index, USUAL_METRICS_PORT).or_else(|_| on_any_port()),
            _ => on_any_port(),
        }
    }

    fn start_on(network: &Network, index: usize, metrics_port: u16) -> Result<Self> {
        let mut command = Command::new(env::current_exe()?);
        // In a group of its own, Ctrl-C does not stop it before the last frames are through.
        command.args(["demo", "--child"]).process_group(0).stdin(Stdio::piped()).stderr(Stdio::piped());
        let mut child = command.stdout(Stdio::null()).spawn().context("cannot start a PE")?;
        let errors = child.stderr.take().context("a PE has no log")?;
        let (sender, log) = mpsc::channel();
        thread::spawn(move || {
            BufReader::new(errors).lines().map_while(Result::ok).try_for_each(|line| sender.send(line))
        });
        // A child that has already ended says why in its log.
        let _ = child.stdin.as_mut().map(|input| writeln!(input, "{}", network.text(index, metrics_port)));
        let (name, control_socket) = (format!("PE {}", index + 1), network.control_socket(index));
        let mut pe =
            Self { name, metrics: ([127, 0, 0, 1], metrics_port).into(), control_socket, child, log };

        let mut last_words = String::new();
        while let Ok(line) = pe.log.recv_timeout(PATIENCE) {
            let address =
                line.split_once("http://").and_then(|(_, url)| url.split_once("/metrics")?.0.parse().ok());
            if let Some(address) = address {
                pe.metrics = address;
                return Ok(pe);
            }
            last_words = line;
        }
        bail!("{} did not start: {}", pe.name, last_words.trim_start_matches("error: "))
    }

    /// A pseudowire forwards once its PE has seen the links come up.
    pub(super) fn wait_until_up(&mut self) -> Result<()> {
        let began = Instant::now();
        loop {
            self.check_running()?;
            let mut scrape = String::new();
            let mut stream = TcpStream::connect(self.metrics)?;
            stream.set_read_timeout(Some(PATIENCE))?;
            stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n")?;
            stream.read_to_string(&mut scrape)?;
            let mut states = scrape.lines().filter(|line| line.starts_with("pwfwd_pw_up{")).peekable();
            if states.peek().is_some() && states.all(|line| line.ends_with(" 1")) {
                return Ok(());
            }
            ensure!(began.elapsed() < PATIENCE, "the pseudowires of {} stay down", self.name);
            thread::sleep(Duration::from_millis(20));
        }
    }

    pub(super) fn check_running(&mut self) -> Result<()> {
        let Some(status) = self.child.try_wait()? else { return Ok(()) };
        bail!(
            "{} has ended ({status}); its last words: {}",
            self.name,
            self.log.iter().last().unwrap_or_else(|| "none".into())
        )
    }

    /// Keeps it from seeing the other PE go.
    pub(super) fn freeze(&mut self) {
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
