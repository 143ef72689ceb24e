//! Runs `pwfwd run` as a child process, and reads its metrics and health routes over HTTP.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Context, Result, ensure};

use crate::host;
use crate::process::{Process, TIMEOUT, command};
use crate::settings::Settings;

pub(crate) struct Pe {
    pub(crate) process: Process,
    pub(crate) metrics: SocketAddr,
}

impl Pe {
    /// Starts a PE, and waits until it is ready.
    pub(crate) fn start(settings: &Settings, config: &Path) -> Result<Self> {
        Self::start_with(command(&settings.pwfwd), config)
    }

    /// Starts a PE with a prepared `command`, and waits until it is ready. The command must name the pwfwd
    /// executable and have no arguments for it yet.
    pub(crate) fn start_with(mut command: Command, config: &Path) -> Result<Self> {
        command.args(["run", "-c"]).arg(config);
        let mut process = Process::start("pwfwd", command)?;
        // The configuration lets Linux choose the metrics port, so its address is taken from the log.
        let metrics = process
            .find(TIMEOUT, |line| line.split_once("http://")?.1.split_once("/metrics")?.0.parse().ok())?;
        let pe = Self { process, metrics };
        pe.get("/readyz", "identity")?;
        Ok(pe)
    }

    /// Waits until every pseudowire and connection is up. Each forwards only once the PE has seen its links
    /// come up.
    pub(crate) fn wait_until_up(&mut self) -> Result<()> {
        let began = Instant::now();
        let is_down = |scrape: String| {
            ["pwfwd_pw_up", "pwfwd_connection_up"]
                .iter()
                .any(|metric| values(&scrape, metric).any(|up| up == 0))
        };
        while is_down(self.scrape()?) {
            if began.elapsed() > TIMEOUT {
                return Err(self.process.failure("keeps a pseudowire down"));
            }
            thread::sleep(Duration::from_millis(20));
        }
        Ok(())
    }

    pub(crate) fn scrape(&self) -> Result<String> {
        Ok(String::from_utf8(self.get("/metrics", "identity")?)?)
    }

    /// Requests `route` in the given content `encoding`, and returns the body without decoding it.
    pub(crate) fn get(&self, route: &str, encoding: &str) -> Result<Vec<u8>> {
        let mut stream = TcpStream::connect(self.metrics).context("pwfwd has gone")?;
        stream.set_read_timeout(Some(TIMEOUT))?;
        // The request is HTTP/1.0, so that the response is not chunked.
        stream
            .write_all(format!("GET {route} HTTP/1.0\r\nAccept-Encoding: {encoding}\r\n\r\n").as_bytes())?;
        let mut answer = Vec::new();
        stream.read_to_end(&mut answer)?;
        let end = answer.windows(4).position(|four| four == b"\r\n\r\n").context("pwfwd sent no answer")?;
        let head = String::from_utf8(answer.drain(..end + 4).collect())?;
        let is_good =
            head.split(' ').nth(1) == Some("200") && (encoding == "identity" || head.contains(encoding));
        ensure!(is_good, "pwfwd answers {route} with {head}");
        Ok(answer)
    }

    /// Returns the process's peak resident memory in MiB, which does not include hugepages.
    pub(crate) fn peak_memory(&self) -> Result<f64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.process.id()))?;
        let peak = host::field(&status, "VmHWM").context("Linux does not report the peak memory")?;
        Ok(peak.trim_end_matches(" kB").parse::<f64>()? / 1024.0)
    }
}

/// Returns the value of each labelled series of `metric` in the text of a scrape.
pub(crate) fn values<'a>(scrape: &'a str, metric: &'a str) -> impl Iterator<Item = u64> {
    scrape.lines().filter_map(move |line| {
        line.strip_prefix(metric)?.strip_prefix('{')?.rsplit(' ').next()?.parse().ok()
    })
}
