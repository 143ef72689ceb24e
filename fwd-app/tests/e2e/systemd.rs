//! Tests the notifications that a PE sends to systemd, on a socket of the test's own, and checks the unit
//! file.

use std::fs;
use std::os::unix::net::UnixDatagram;
use std::process::Command;

use nix::sys::signal::Signal;
use tempfile::TempDir;

use crate::examples::in_checkout;
use crate::support::{DEADLINE, Daemon, Lab, Namespace, PWFWD, http_get, run, wait_until};

const CONFIG: &str = "
dataplane: { hugepages: off }
control_socket: control.sock
ports: [{ name: ce, link: hdlc, udp: { local: '127.0.0.1:10001', remote: '127.0.0.1:10002' } }]";

struct Service {
    daemon: Daemon,
    manager: UnixDatagram,
    _folder: TempDir,
}

impl Service {
    fn start(namespace: &Namespace) -> Self {
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join("pe.yaml"), CONFIG).unwrap();
        let manager = UnixDatagram::bind(folder.path().join("notify")).unwrap();
        manager.set_read_timeout(Some(DEADLINE)).unwrap();
        let mut command = namespace.command(PWFWD);
        command.args(["run", "-c", "pe.yaml"]).current_dir(&folder);
        command.env("NOTIFY_SOCKET", folder.path().join("notify")).env("WATCHDOG_USEC", "400000");
        Self { daemon: Daemon::spawn(command.env_remove("WATCHDOG_PID")), manager, _folder: folder }
    }

    fn receive(&self) -> String {
        let mut message = [0; 256];
        let len = self.manager.recv(&mut message).expect("a notification");
        String::from_utf8_lossy(&message[..len]).trim().to_owned()
    }

    /// Discards the notifications that are waiting, and returns how many there were.
    fn drain(&self) -> usize {
        self.manager.set_nonblocking(true).unwrap();
        let count = std::iter::from_fn(|| self.manager.recv(&mut [0; 256]).ok()).count();
        self.manager.set_nonblocking(false).unwrap();
        count
    }

    fn await_complaints(&self, more: usize) {
        let complaints = || self.daemon.log().matches("a worker has not run").count();
        let wanted = complaints() + more;
        wait_until("the PE logs its stuck worker", || complaints() >= wanted);
    }
}

/// One thread of a child process, which is stopped with ptrace until this is dropped.
struct StoppedThread(libc::pid_t);

impl StoppedThread {
    fn thread(daemon: &Daemon, name: &str) -> Self {
        let mut tasks = fs::read_dir(format!("/proc/{}/task", daemon.pid())).unwrap().flatten();
        let task = tasks
            .find(|task| fs::read_to_string(task.path().join("comm")).is_ok_and(|comm| comm.trim() == name));
        let id: libc::pid_t = task.unwrap().file_name().to_str().unwrap().parse().unwrap();
        // SAFETY: these calls are given no memory.
        unsafe {
            assert_eq!(libc::ptrace(libc::PTRACE_SEIZE, id, 0_usize, 0_usize), 0);
            assert_eq!(libc::ptrace(libc::PTRACE_INTERRUPT, id, 0_usize, 0_usize), 0);
            assert_eq!(libc::waitpid(id, std::ptr::null_mut(), libc::__WALL), id);
        }
        Self(id)
    }
}

impl Drop for StoppedThread {
    fn drop(&mut self) {
        // SAFETY: the call is given no memory.
        unsafe { libc::ptrace(libc::PTRACE_DETACH, self.0, 0_usize, 0_usize) };
    }
}

#[test]
fn a_pe_is_ready_once_it_forwards_and_says_when_it_stops() {
    let Some(lab) = Lab::new() else { return };
    let namespace = lab.namespace("pe");
    let mut service = Service::start(&namespace);
    assert_eq!(service.receive(), "READY=1");
    assert_eq!(http_get(&namespace, "127.0.0.1:9619", "/readyz", &[]).unwrap().status, 200);
    assert_eq!([service.receive(), service.receive()], ["WATCHDOG=1"; 2]);
    service.daemon.signal(Signal::SIGTERM);
    wait_until("STOPPING=1", || service.receive() == "STOPPING=1");
    assert!(service.daemon.wait().success());
}

#[test]
fn the_watchdog_is_not_notified_while_a_worker_is_stuck() {
    let Some(lab) = Lab::new() else { return };
    let service = Service::start(&lab.namespace("pe"));
    assert_eq!([service.receive(), service.receive()], ["READY=1", "WATCHDOG=1"]);

    let worker = StoppedThread::thread(&service.daemon, "worker-0");
    service.await_complaints(2);
    service.drain();
    service.await_complaints(4);
    assert_eq!(service.drain(), 0);

    drop(worker);
    assert_eq!(service.receive(), "WATCHDOG=1");
}

#[test]
fn systemd_finds_no_fault_in_the_unit_and_rates_it_well() {
    let folder = TempDir::new().unwrap();
    let (text, unit) =
        (fs::read_to_string(in_checkout("conf/pwfwd.service")), folder.path().join("pwfwd.service"));
    fs::write(&unit, text.unwrap().replace("/usr/bin/pwfwd", PWFWD)).unwrap();
    let analyze = |arguments: &[&str]| run(Command::new("systemd-analyze").args(arguments).arg(&unit));
    let verified = analyze(&["verify", "--man=no"]);
    assert!(!verified.stderr.contains("pwfwd.service"), "{}", verified.stderr);
    verified.success();
    // The threshold is an exposure on a scale to 100, where a unit without hardening has 96.
    analyze(&["security", "--offline=true", "--threshold=35"]).success();
}
