//! Runs FRR's `zebra` and `ldpd` in a namespace, as an independent LDP peer.

use std::process::{Command, Stdio};
use std::{fs, thread};

use nix::sys::signal::Signal;
use serde_json::Value;
use tempfile::TempDir;

use super::{Daemon, Namespace, run, wait_until};

pub(crate) struct Frr {
    ldpd: Daemon,
    zebra: Daemon,
    namespace: Namespace,
    folder: TempDir,
}

impl Frr {
    pub(crate) fn start(namespace: &Namespace, ldpd_config: &str) -> Self {
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join("zebra.conf"), "").unwrap();
        fs::write(folder.path().join("ldpd.conf"), ldpd_config).unwrap();
        run(Command::new("chown").args(["-R", "frr:frr"]).arg(folder.path())).success();
        let zebra = spawn("zebra", namespace, &folder);
        wait_until("zebra listens", || folder.path().join("zserv.api").exists());
        Self { ldpd: spawn("ldpd", namespace, &folder), zebra, namespace: namespace.clone(), folder }
    }

    /// Returns what `ldpd` answers to these `vtysh` commands. The answer is empty while it is starting.
    pub(crate) fn ask(&self, commands: &[&str]) -> String {
        let mut vtysh = Command::new("vtysh");
        vtysh.arg("--vty_socket").arg(self.folder.path()).args(["-d", "ldpd"]);
        run(vtysh.args(commands.iter().flat_map(|command| ["-c", command]))).stdout
    }

    pub(crate) fn show(&self, what: &str) -> Value {
        serde_json::from_str(&self.ask(&[&format!("show {what} json")])).unwrap_or_default()
    }

    pub(crate) fn log(&self) -> String {
        fs::read_to_string(self.folder.path().join("ldpd.log")).unwrap_or_default()
    }

    pub(crate) fn stop_ldpd(&mut self) {
        self.ldpd.signal(Signal::SIGTERM);
        self.ldpd.wait();
    }

    pub(crate) fn start_ldpd(&mut self) {
        self.ldpd = spawn("ldpd", &self.namespace, &self.folder);
    }
}

fn spawn(daemon: &str, namespace: &Namespace, folder: &TempDir) -> Daemon {
    let at = folder.path().display();
    let mut command = namespace.command(&format!("/usr/lib/frr/{daemon}"));
    command.args(["-P", "0", "-f", &format!("{at}/{daemon}.conf"), "-i", &format!("{at}/{daemon}.pid")]);
    command.args(["-z", &format!("{at}/zserv.api"), "--log", &format!("file:{at}/{daemon}.log")]);
    command.arg("--vty_socket").arg(folder.path());
    if daemon == "ldpd" {
        command.arg("--ctl_socket").arg(folder.path());
    }
    Daemon::spawn(command.stdout(Stdio::null()))
}

/// The daemons get SIGTERM, because only then do they collect their children and remove their files. If the
/// test is failing, FRR's state and log are printed instead.
impl Drop for Frr {
    fn drop(&mut self) {
        if thread::panicking() {
            let state =
                self.ask(&["show mpls ldp neighbor", "show l2vpn atom binding", "show mpls ldp binding"]);
            return eprintln!("---- FRR ----\n{state}{}", self.log());
        }
        for daemon in [&mut self.ldpd, &mut self.zebra] {
            daemon.signal(Signal::SIGTERM);
            daemon.wait();
        }
    }
}
