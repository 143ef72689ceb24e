//! Tests of our LMI against that of the Osmocom project, in both roles.
//!
//! `osmocom.c` wraps Osmocom's library in a program that talks over its standard input and output. The tests
//! compile it, so they need a C compiler and `libosmocore-dev`.

use std::io::{BufRead, BufReader, Write};
use std::path::PathBuf;
use std::process::{Child, ChildStdout, Command, Stdio};
use std::sync::LazyLock;

use super::*;
use crate::control::{LmiLink, PeerPvc};
use crate::model::Table;

/// The compiled `osmocom.c`, or `None` if Osmocom's library is not installed.
static PROGRAM: LazyLock<Option<PathBuf>> = LazyLock::new(|| {
    let flags = Command::new("pkg-config").args(["--cflags", "--libs", "libosmogb", "libosmocore"]).output();
    let flags = String::from_utf8(flags.ok().filter(|output| output.status.success())?.stdout).unwrap();
    let source = concat!(env!("CARGO_MANIFEST_DIR"), "/src/control/oam/tests/osmocom.c");
    let program = std::env::current_exe().unwrap().with_file_name("osmocom-lmi");
    let status =
        Command::new("cc").args([source, "-o"]).arg(&program).args(flags.split_whitespace()).status();
    assert!(status.unwrap().success());
    Some(program)
});

/// One running copy of Osmocom's LMI, which is the customer on one port.
struct Peer {
    process: Child,
    output: BufReader<ChildStdout>,
    /// Whether it considers its link to be up, and its PVC to be active.
    state: (bool, bool),
    /// While this is set, the frames between it and the PE are lost.
    is_cut_off: bool,
}

impl Peer {
    /// Passes a frame to Osmocom, or with an empty one lets a second pass. Returns the frames that it sends.
    fn exchange(&mut self, frame: &[u8]) -> Vec<Vec<u8>> {
        let hex: String = frame.iter().map(|octet| format!("{octet:02x}")).collect();
        writeln!(self.process.stdin.as_mut().unwrap(), "{hex}").unwrap();
        let mut frames = Vec::new();
        for line in (&mut self.output).lines().map(Result::unwrap) {
            if let Some(state) = line.strip_prefix("= ") {
                self.state = (state.starts_with('1'), state.ends_with('1'));
                return frames;
            }
            let octet = |at| u8::from_str_radix(&line[at..at + 2], 16).unwrap();
            frames.push((0..line.len()).step_by(2).map(octet).collect());
        }
        panic!("Osmocom has ended");
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        // Waiting for the process closes its input, which ends it.
        let _ended = self.process.wait();
    }
}

/// A PE that has Osmocom on some of its ports.
struct PeWithPeers {
    oam: Oam,
    now: Duration,
    peers: Table<PortId, Peer>,
}

impl PeWithPeers {
    /// `peers` gives the port, the role and the DLCI of each. Returns `None` if the test must be skipped.
    fn new(model: &Model, peers: &[(PortId, &str, u32)]) -> Option<Self> {
        let Some(program) = &*PROGRAM else {
            assert!(std::env::var_os("CI").is_none(), "libosmocore-dev is not installed");
            crate::captures::skip("libosmocore-dev is not installed");
            return None;
        };
        let now = Duration::ZERO;
        let mut this = Self { oam: Oam::new(model, now, 1), now, peers: Table::default() };
        for &(port, role, dlci) in peers {
            let mut command = Command::new(program);
            command.args([role, &dlci.to_string()]).stdin(Stdio::piped()).stdout(Stdio::piped());
            let mut process = command.stderr(Stdio::null()).spawn().unwrap();
            let output = BufReader::new(process.stdout.take().unwrap());
            this.peers.insert(port, Peer { process, output, state: (false, false), is_cut_off: false });
        }
        Some(this)
    }

    fn run(&mut self, seconds: u32) {
        let ports: Vec<_> = self.peers.ids().collect();
        for _ in 0..seconds {
            self.now += SECOND;
            ports.iter().for_each(|&port| self.exchange(port, &[]));
            self.oam.handle_timeout(self.now);
            while let Some(action) = self.oam.poll_action() {
                match action {
                    OamAction::SendLmi { port, frame } if !self.peers[port].is_cut_off => {
                        self.exchange(port, &frame);
                    }
                    _ => {}
                }
            }
        }
    }

    fn exchange(&mut self, port: PortId, frame: &[u8]) {
        let peer = &mut self.peers[port];
        for frame in peer.exchange(frame).iter().filter(|_| !peer.is_cut_off) {
            self.oam.receive_lmi(port, frame, self.now).unwrap();
        }
    }

    /// Asserts that both sides of a port's LMI are up, that ours has counted no error, and that Osmocom's PVC
    /// is active.
    #[track_caller]
    fn assert_up(&self, port: PortId) {
        let view = self.oam.lmi(port, 0..0).unwrap();
        assert_eq!((view.link, view.counters.timeouts, view.counters.sequence_errors), (LmiLink::Up, 0, 0));
        assert_eq!(self.peers[port].state, (true, true));
    }
}

#[test]
fn as_the_user_it_follows_our_active_bit() {
    let peer = (ce_port(), "user", 102);
    let Some(mut pe) = PeWithPeers::new(&frame_relay_pe("role: dce", ""), &[peer]) else { return };
    pe.run(3000);
    pe.assert_up(ce_port());
    pe.oam.set_sequence_fault(pw(0), pe.now);
    // Osmocom ignores asynchronous statuses, so it learns of a change only from its next full status.
    pe.run(60);
    assert_eq!(pe.peers[ce_port()].state, (true, false));
    pe.oam.restart(pw(0), pe.now);
    pe.run(60);
    pe.assert_up(ce_port());
}

#[test]
fn as_the_network_it_tells_us_its_pvcs() {
    let peer = (ce_port(), "network", 102);
    let Some(mut pe) = PeWithPeers::new(&frame_relay_pe("role: dte", ""), &[peer]) else { return };
    pe.run(3000);
    pe.assert_up(ce_port());
    let pvcs: Vec<_> = pe.oam.lmi(ce_port(), 0..3).unwrap().pvcs.iter().map(|pvc| pvc.peer).collect();
    assert_eq!(pvcs, [PeerPvc::Active, PeerPvc::Missing, PeerPvc::Missing]);
}

#[test]
fn on_both_ends_of_a_connection_each_follows_the_other() {
    let connection = "{name: c, a: {port: p0, dlci: 102}, b: {port: p1, dlci: 201}}";
    let model = local_switch(["link: frame-relay"; 2], connection);
    let [a, b] = switch_ports();
    for (silent, other) in [(a, b), (b, a)] {
        let Some(mut pe) = PeWithPeers::new(&model, &[(a, "user", 102), (b, "user", 201)]) else { return };
        pe.run(300);
        pe.assert_up(a);
        pe.assert_up(b);

        // Our LMI fails within 45 seconds, and the other peer asks for a full status once a minute.
        pe.peers[silent].is_cut_off = true;
        pe.run(45 + 60);
        assert_eq!((reason(&pe.oam, 0), pe.peers[other].state), (Some(Reason::LmiDown), (true, false)));

        // Our LMI recovers with the third poll that is in step, which is the fourth that it receives.
        pe.peers[silent].is_cut_off = false;
        pe.run(40 + 60);
        pe.assert_up(other);
        assert_eq!((reason(&pe.oam, 0), pe.peers[silent].state), (None, (true, true)));
    }
}
