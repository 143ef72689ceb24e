//! Tests `pwfwd demo`: its output, and how it and its PEs end.

use std::fs::{self, File, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::{NamedTempFile, TempDir};

use crate::support::{Daemon, Lab, Metrics, Namespace, PWFWD, http_get, run, wait_for, wait_until};

/// A demonstration that runs until it is stopped.
struct Demo {
    daemon: Daemon,
    output: NamedTempFile,
    /// The demonstration's TMPDIR.
    scratch: TempDir,
    /// The address of each PE's metrics server.
    addresses: Vec<String>,
    pids: Vec<i32>,
}

impl Demo {
    /// Starts the demonstration, and waits until it has shown rates.
    fn start(mut command: Command) -> Self {
        let (output, scratch) = (NamedTempFile::new().unwrap(), tempfile::tempdir().unwrap());
        fs::set_permissions(&scratch, Permissions::from_mode(0o777)).unwrap();
        command.args(["demo", "--seconds", "3600"]).env("TMPDIR", scratch.path());
        let mut daemon = Daemon::spawn(command.stdout(File::create(&output).unwrap()));
        let text = wait_for("the first rates", || {
            assert!(!daemon.has_ended());
            Some(fs::read_to_string(&output).unwrap()).filter(|text| text.contains("frames/s"))
        });
        let addresses =
            text.split("http://").skip(1).map(|url| url.split('/').next().unwrap().to_owned()).collect();
        let children =
            run(Command::new("ps").args(["-o", "pid=", "--ppid", &daemon.pid().to_string()])).success();
        let pids: Vec<_> = children.split_whitespace().map(|pid| pid.parse().unwrap()).collect();
        assert_eq!(pids.len(), 2);
        Self { daemon, output, scratch, addresses, pids }
    }

    fn metrics(&self, namespace: &Namespace, pe: usize) -> Metrics {
        Metrics::parse(http_get(namespace, &self.addresses[pe], "/metrics", &[]).unwrap().text())
    }

    fn text(&self) -> String {
        fs::read_to_string(&self.output).unwrap()
    }

    fn has_pes(&self) -> bool {
        // An orphan stays a zombie where the first process reaps none.
        let is_alive =
            |pid| fs::read_to_string(format!("/proc/{pid}/stat")).is_ok_and(|stat| !stat.contains(") Z "));
        self.pids.iter().any(is_alive)
    }
}

#[test]
fn the_demo_ends_by_itself_with_a_summary_of_every_payload() {
    let Some(lab) = Lab::new() else { return };
    let namespace = lab.namespace("demo");
    let text = run(namespace.command(PWFWD).args(["demo", "--seconds", "2"])).success();
    assert_eq!(text.matches(" frames/s ").count(), 2, "{text}");
    assert!(!text.contains('\x1b'), "{text}");
    let last_number = |title: &str| -> u64 {
        let line = text.lines().find(|line| line.starts_with(&format!("  {title} "))).unwrap();
        line.rsplit(' ').next().unwrap().replace(',', "").parse().unwrap()
    };
    let verified = ["Frame Relay", "Ethernet", "ATM cells", "HDLC", "PPP"].map(last_number);
    assert!(!verified.contains(&0), "{text}");
    let last_line = format!("All {} frames arrived unchanged and in order.\n", verified.iter().sum::<u64>());
    assert!(text.replace(',', "").ends_with(&last_line), "{text}");
}

#[test]
fn an_ordinary_user_runs_it_scrapes_it_and_stops_it() {
    let Some(lab) = Lab::new() else { return };
    let (namespace, folder) = (lab.namespace("demo"), tempfile::tempdir().unwrap());
    let mut demo = Demo::start(namespace.pwfwd_as_nobody(folder.path()));
    assert_eq!(demo.addresses[0], "127.0.0.1:9619");
    for pe in 0..2 {
        wait_until("a DLCI carries frames both ways", || {
            let counts =
                demo.metrics(&namespace, pe).values("pwfwd_pw_packets_total", &[("pw", "frame-relay-199")]);
            counts.len() == 2 && !counts.contains(&0.0)
        });
        assert_eq!(demo.metrics(&namespace, pe).sum("pwfwd_pw_drops_total", &[]), 0);
    }
    demo.daemon.signal(Signal::SIGINT);
    assert_eq!(demo.daemon.wait().code(), Some(0));
    assert!(demo.text().contains("arrived unchanged"));
    assert!(!demo.has_pes());
    assert_eq!(fs::read_dir(&demo.scratch).unwrap().count(), 0);
}

#[test]
fn the_demo_avoids_a_port_that_is_taken_and_its_pes_die_with_it() {
    let Some(lab) = Lab::new() else { return };
    let namespace = lab.namespace("demo");
    let _taken = namespace.listen("127.0.0.1:9619");
    let mut demo = Demo::start(namespace.command(PWFWD));
    assert_ne!(demo.addresses[0], "127.0.0.1:9619");
    wait_until("PE 1 forwards", || demo.metrics(&namespace, 0).forwarded("encap") > 0);
    assert!(demo.has_pes());
    demo.daemon.signal(Signal::SIGKILL);
    wait_until("the PEs have ended", || !demo.has_pes());
}

#[test]
fn the_demo_fails_if_a_pe_does() {
    let Some(lab) = Lab::new() else { return };
    let namespace = lab.namespace("demo");
    let mut demo = Demo::start(namespace.command(PWFWD));
    kill(Pid::from_raw(demo.pids[1]), Signal::SIGKILL).unwrap();
    assert!(!demo.daemon.wait().success());
    assert!(!demo.text().contains("arrived unchanged"));
    wait_until("the other PE has ended", || !demo.has_pes());
}
