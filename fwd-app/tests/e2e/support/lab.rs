//! Makes private network namespaces for a test, and veth links between them.

use std::fs::File;
use std::net::{TcpListener, TcpStream, UdpSocket};
use std::process::{self, Command};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::{io, panic, thread};

use nix::sched::{CloneFlags, setns, unshare};
use parking_lot::{Condvar, Mutex};

use super::{DEADLINE, run, say_skipped, wait_until};

/// The most tests that run PEs at the same time. More would delay each other's timers on a small machine.
const MAX_LABS: usize = 3;
static LABS: Mutex<usize> = Mutex::new(0);
static LAB_ENDED: Condvar = Condvar::new();

/// A test's permit to make namespaces. Each test takes one. It keeps the namespaces until the test ends, so
/// that none is removed while a program is starting in it.
pub(crate) struct Lab(Mutex<Vec<Namespace>>);

impl Lab {
    /// Waits for a permit. Without the right to make namespaces it returns `None`, and the test is skipped,
    /// unless `CI` is set, when the test fails.
    pub(crate) fn new() -> Option<Self> {
        if let Err(error) = thread::spawn(|| unshare(CloneFlags::CLONE_NEWNET)).join().unwrap() {
            assert!(std::env::var_os("CI").is_none(), "cannot make a network namespace: {error}");
            say_skipped("network namespaces need root");
            return None;
        }
        let mut labs = LABS.lock();
        LAB_ENDED.wait_while(&mut labs, |labs| *labs == MAX_LABS);
        *labs += 1;
        Some(Self(Mutex::default()))
    }

    /// Makes a namespace that has only its loopback interface, which is up.
    pub(crate) fn namespace(&self, role: &str) -> Namespace {
        static MADE: AtomicUsize = AtomicUsize::new(0);
        let name = format!("pwfwd-{}-{}-{role}", process::id(), MADE.fetch_add(1, Relaxed));
        run(Command::new("ip").args(["netns", "add", &name])).success();
        let namespace = Namespace(Arc::new(Name(name)));
        namespace.ip("link set lo up");
        self.0.lock().push(namespace.clone());
        namespace
    }

    /// Makes a namespace in which Linux sends nothing by itself, because IPv6 is off.
    pub(crate) fn quiet_namespace(&self, role: &str) -> Namespace {
        let namespace = self.namespace(role);
        namespace.enter(|| match std::fs::write("/proc/sys/net/ipv6/conf/default/disable_ipv6", "1") {
            Err(error) if error.kind() != io::ErrorKind::NotFound => panic!("cannot turn IPv6 off: {error}"),
            _ => (),
        });
        namespace
    }
}

impl Drop for Lab {
    fn drop(&mut self) {
        *LABS.lock() -= 1;
        LAB_ENDED.notify_one();
    }
}

/// A network namespace, which is removed when the last clone is dropped.
#[derive(Clone)]
pub(crate) struct Namespace(Arc<Name>);

struct Name(String);

impl Drop for Name {
    fn drop(&mut self) {
        let _ = Command::new("ip").args(["netns", "delete", &self.0]).status();
    }
}

impl Namespace {
    pub(crate) fn name(&self) -> &str {
        &self.0.0
    }

    /// Returns a command that runs `program` in this namespace. `ip` execs it, so the child's id is the
    /// program's.
    pub(crate) fn command(&self, program: &str) -> Command {
        let mut command = Command::new("ip");
        command.args(["netns", "exec", self.name(), program]);
        command
    }

    /// Returns a command that runs pwfwd as `nobody`. It runs a copy in `folder`, because that user may not
    /// be able to reach the original.
    pub(crate) fn pwfwd_as_nobody(&self, folder: &std::path::Path) -> Command {
        run(Command::new("chmod").arg("777").arg(folder)).success();
        // `install` makes the copy. If this process wrote it, another test's child could inherit the
        // descriptor, and running the copy would fail with ETXTBSY.
        run(Command::new("install").arg(super::PWFWD).arg(folder)).success();
        let mut command = self.command("setpriv");
        command.args(["--reuid=65534", "--regid=65534", "--clear-groups", "./pwfwd"]);
        command.current_dir(folder).env("XDG_RUNTIME_DIR", folder);
        command
    }

    /// Runs a command line, split at spaces, in this namespace. It must succeed, and its output is returned.
    #[track_caller]
    pub(crate) fn run(&self, line: &str) -> String {
        let mut words = line.split_whitespace();
        run(self.command(words.next().unwrap()).args(words)).success()
    }

    #[track_caller]
    pub(crate) fn ip(&self, arguments: &str) -> String {
        run(Command::new("ip").args(["-n", self.name()]).args(arguments.split_whitespace())).success()
    }

    /// Runs `work` on a thread in this namespace. The sockets that it opens stay in the namespace.
    pub(crate) fn enter<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        let namespace = File::open(format!("/run/netns/{}", self.name())).unwrap();
        let inside = || {
            setns(namespace, CloneFlags::CLONE_NEWNET).unwrap();
            work()
        };
        thread::scope(|scope| scope.spawn(inside).join()).unwrap_or_else(|panic| panic::resume_unwind(panic))
    }

    pub(crate) fn udp(&self, local: &str) -> UdpSocket {
        let socket = self.enter(|| UdpSocket::bind(local)).unwrap();
        socket.set_read_timeout(Some(DEADLINE)).unwrap();
        socket
    }

    pub(crate) fn listen(&self, local: &str) -> TcpListener {
        self.enter(|| TcpListener::bind(local)).unwrap()
    }

    pub(crate) fn connect(&self, remote: &str) -> io::Result<TcpStream> {
        let stream = self.enter(|| TcpStream::connect_timeout(&remote.parse().unwrap(), DEADLINE))?;
        stream.set_read_timeout(Some(DEADLINE))?;
        stream.set_write_timeout(Some(DEADLINE))?;
        Ok(stream)
    }
}

/// Joins two namespaces by a veth pair, and brings it up.
/// Offloads are off, or a reader of frames would see unfinished checksums and oversize segments.
pub(crate) fn veth(a: (&Namespace, &str), b: (&Namespace, &str), mtu: usize) {
    a.0.ip(&format!("link add {} mtu {mtu} type veth peer name {} mtu {mtu} netns {}", a.1, b.1, b.0.name()));
    for (namespace, interface) in [a, b] {
        namespace.run(&format!("ethtool -K {interface} tx off tso off gso off gro off"));
        namespace.ip(&format!("link set {interface} up"));
    }
    for (namespace, interface) in [a, b] {
        wait_until("the veth is up", || namespace.ip(&format!("link show {interface}")).contains("state UP"));
    }
}
