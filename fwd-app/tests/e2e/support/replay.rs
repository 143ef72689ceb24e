//! Builds and runs a `pwfwd replay` command in a temporary folder, and reads its output files and metrics.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use super::{Capture, Metrics, Outcome, PWFWD, run};

/// Returns the configuration of a PE that accepts its own packets, so that what leaves `core` can be replayed
/// into `core`. `port` has more keys for the port `ce`, and `pseudowire` more keys for the pseudowire `pw`,
/// which uses label 22 under tunnel label 1000.
pub(crate) fn replay_config(port: &str, pseudowire: &str) -> String {
    format!(
        "
local_labels: [1000]
ports:
  - {{ name: core, mtu: 9500 }}
  - {{ name: ce, {port} }}
tunnels:
  - {{ name: far, port: core, next_hop_mac: \"02:00:00:00:00:01\", labels: [1000] }}
pseudowires:
  - {{ name: pw, port: ce, tunnel: far, in_label: 22, out_label: 22, {pseudowire} }}
"
    )
}

pub(crate) struct Replay {
    command: Command,
    folder: TempDir,
    inputs: usize,
}

impl Replay {
    pub(crate) fn new(yaml: &str) -> Self {
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join("pe.yaml"), yaml).unwrap();
        let mut command = Command::new(PWFWD);
        command.current_dir(&folder).args(["replay", "-c", "pe.yaml", "--metrics", "metrics.txt"]);
        Self { command, folder, inputs: 0 }
    }

    /// Returns what the port `to` sends when the port `from` receives `capture`.
    #[track_caller]
    pub(crate) fn through(yaml: &str, from: &str, capture: &Capture, to: &str) -> Capture {
        Self::new(yaml).input(from, capture).output(to).run().output(to)
    }

    pub(crate) fn input(mut self, port: &str, capture: &Capture) -> Self {
        self.inputs += 1;
        let path = self.folder.path().join(format!("in-{}.pcap", self.inputs));
        capture.write(&path);
        self.input_file(port, &path)
    }

    pub(crate) fn input_file(mut self, port: &str, path: &Path) -> Self {
        self.command.arg("--in").arg(format!("{port}={}", path.display()));
        self
    }

    pub(crate) fn output(mut self, port: &str) -> Self {
        self.command.arg("--out").arg(format!("{port}=out-{port}.pcap"));
        self
    }

    /// Runs the replay, and accepts any exit status.
    #[track_caller]
    pub(crate) fn attempt(mut self) -> Replayed {
        Replayed { outcome: run(&mut self.command), folder: self.folder }
    }

    #[track_caller]
    pub(crate) fn run(self) -> Replayed {
        let replayed = self.attempt();
        replayed.outcome.expect(0, &[]);
        replayed
    }
}

pub(crate) struct Replayed {
    pub(crate) outcome: Outcome,
    folder: TempDir,
}

impl Replayed {
    pub(crate) fn output_path(&self, port: &str) -> PathBuf {
        self.folder.path().join(format!("out-{port}.pcap"))
    }

    pub(crate) fn output(&self, port: &str) -> Capture {
        Capture::read(&self.output_path(port))
    }

    pub(crate) fn metrics(&self) -> Metrics {
        Metrics::parse(&fs::read_to_string(self.folder.path().join("metrics.txt")).unwrap())
    }
}
