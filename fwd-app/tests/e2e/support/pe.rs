//! Runs `pwfwd run` in a namespace, with its configuration and control socket in a temporary folder. If the
//! test fails, the PE's log and metrics are printed.

use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus};
use std::sync::atomic::{AtomicU16, Ordering::Relaxed};
use std::{fs, io, thread};

use nix::sys::signal::Signal;
use tempfile::TempDir;

use super::{Daemon, Metrics, Namespace, Outcome, PWFWD, Response, http_get, run, wait_until};

pub(crate) struct Pe {
    pub(crate) daemon: Daemon,
    pub(crate) namespace: Namespace,
    /// The address of the metrics server, inside the namespace.
    pub(crate) address: String,
    folder: TempDir,
}

impl Pe {
    /// Starts a PE and waits for `/readyz`. Its pseudowires may not be up yet.
    ///
    /// `metrics` and `control_socket` are added to `yaml`, and `dataplane: { hugepages: off }` unless
    /// it has that key. The whole text may be indented.
    #[track_caller]
    pub(crate) fn start(namespace: &Namespace, yaml: &str) -> Self {
        let mut pe = Self::spawn(namespace, yaml);
        pe.wait_ready();
        pe
    }

    /// Starts a PE with an example from `conf/`, whose `metrics` and `control_socket` are replaced.
    #[track_caller]
    pub(crate) fn start_example(namespace: &Namespace, example: &str) -> Self {
        let is_kept = |line: &&str| !line.starts_with("metrics:") && !line.starts_with("control_socket:");
        Self::start(namespace, &example.lines().filter(is_kept).collect::<Vec<_>>().join("\n"))
    }

    /// Starts a PE as [`Self::start`] does, without waiting for it.
    pub(crate) fn spawn(namespace: &Namespace, yaml: &str) -> Self {
        static NEXT_PORT: AtomicU16 = AtomicU16::new(20_000);
        let address = format!("127.0.0.1:{}", NEXT_PORT.fetch_add(1, Relaxed));
        let folder = TempDir::new().unwrap();
        write_config(folder.path(), &address, yaml);
        let daemon = Daemon::spawn(&mut run_command(namespace, folder.path()));
        Self { daemon, namespace: namespace.clone(), address, folder }
    }

    /// Runs a PE that is expected to end by itself.
    #[track_caller]
    pub(crate) fn fail_to_start(namespace: &Namespace, yaml: &str) -> Outcome {
        let folder = TempDir::new().unwrap();
        write_config(folder.path(), "127.0.0.1:9619", yaml);
        run(&mut run_command(namespace, folder.path()))
    }

    #[track_caller]
    pub(crate) fn wait_ready(&mut self) {
        wait_until("/readyz", || {
            assert!(!self.daemon.has_ended(), "the PE ended");
            self.get("/readyz", &[]).is_ok_and(|response| response.status == 200)
        });
    }

    /// Waits until every pseudowire is up.
    #[track_caller]
    pub(crate) fn wait_up(&self) {
        wait_until("every pseudowire is up", || {
            let up = self.metrics().values("pwfwd_pw_up", &[]);
            !up.is_empty() && up.iter().all(|&up| up == 1.0)
        });
    }

    /// Waits until every connection is up.
    #[track_caller]
    pub(crate) fn wait_connections_up(&self) {
        wait_until("every connection is up", || {
            let up = self.metrics().values("pwfwd_connection_up", &[]);
            !up.is_empty() && up.iter().all(|&up| up == 1.0)
        });
    }

    /// Waits until the series with these labels add up to `value`.
    #[track_caller]
    pub(crate) fn wait_metric(&self, name: &str, labels: &[(&str, &str)], value: u64) {
        wait_until(&format!("{name} {labels:?} is {value}"), || self.metrics().sum(name, labels) == value);
    }

    pub(crate) fn get(&self, path: &str, headers: &[&str]) -> io::Result<Response> {
        http_get(&self.namespace, &self.address, path, headers)
    }

    #[track_caller]
    pub(crate) fn metrics(&self) -> Metrics {
        let response = self.get("/metrics", &[]).expect("the PE serves /metrics");
        assert_eq!(response.status, 200);
        Metrics::parse(response.text())
    }

    /// Starts Prometheus beside the PE, on 127.0.0.1:9090, with the `prometheus.yml` in its folder.
    pub(crate) fn start_prometheus(&self) -> Daemon {
        Daemon::spawn(self.namespace.command("prometheus").current_dir(self.folder()).args([
            "--config.file=prometheus.yml",
            "--storage.tsdb.path=data",
            "--web.listen-address=127.0.0.1:9090",
        ]))
    }

    pub(crate) fn log(&self) -> String {
        self.daemon.log()
    }

    /// Returns the PE's folder, which is removed with this value.
    pub(crate) fn folder(&self) -> &Path {
        self.folder.path()
    }

    pub(crate) fn config_path(&self) -> PathBuf {
        self.folder().join(CONFIG)
    }

    pub(crate) fn socket_path(&self) -> PathBuf {
        self.folder().join(SOCKET)
    }

    /// Replaces the configuration file with `yaml`, and adds the same keys as [`Self::start`] does.
    pub(crate) fn rewrite_config(&self, yaml: &str) {
        write_config(self.folder(), &self.address, yaml);
    }

    /// Makes the configuration file look old, so that a reload does not wait to see whether it is changing.
    pub(crate) fn backdate_config(&self) {
        fs::File::open(self.config_path()).unwrap().set_modified(std::time::UNIX_EPOCH).unwrap();
    }

    /// Runs `pwfwd ARGUMENTS --socket PATH`.
    #[track_caller]
    pub(crate) fn ask(&self, arguments: &[&str]) -> Outcome {
        run(self.namespace.command(PWFWD).args(arguments).arg("--socket").arg(self.socket_path()))
    }

    #[track_caller]
    pub(crate) fn stop(&mut self, signal: Signal) -> ExitStatus {
        self.daemon.signal(signal);
        self.daemon.wait()
    }

    /// Starts a stopped PE again, and waits for `/readyz`.
    #[track_caller]
    pub(crate) fn start_again(&mut self) {
        assert!(self.daemon.has_ended());
        self.daemon = Daemon::spawn(&mut run_command(&self.namespace, self.folder()));
        self.wait_ready();
    }
}

impl Drop for Pe {
    fn drop(&mut self) {
        if thread::panicking()
            && let Ok(response) = self.get("/metrics", &[])
        {
            let series = response.text().lines().filter(|line| !line.starts_with('#'));
            let shown: Vec<_> = series.take(120).collect();
            eprintln!("---- metrics in {} ----\n{}", self.namespace.name(), shown.join("\n"));
        }
    }
}

const CONFIG: &str = "pe.yaml";
const SOCKET: &str = "control.sock";

fn run_command(namespace: &Namespace, folder: &Path) -> Command {
    let mut command = namespace.command(PWFWD);
    command.args(["run", "-c"]).arg(folder.join(CONFIG));
    command
}

fn write_config(folder: &Path, address: &str, yaml: &str) {
    let first = yaml.lines().find(|line| !line.trim().is_empty()).unwrap_or_default();
    let indent = &first[..first.len() - first.trim_start().len()];
    let mut text = format!("{}\n", yaml.trim_end());
    text += &format!("{indent}metrics: {{ listen: \"{address}\" }}\n");
    text += &format!("{indent}control_socket: {:?}\n", folder.join(SOCKET));
    if !yaml.lines().any(|line| line.trim_start().starts_with("dataplane:")) {
        text += &format!("{indent}dataplane: {{ hugepages: off }}\n");
    }
    fs::write(folder.join(CONFIG), text).unwrap();
}
