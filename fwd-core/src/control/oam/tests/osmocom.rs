//! LMI against Osmocom's, in both roles. It needs a C compiler and `libosmocore-dev`.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdout, Command, Stdio};

use super::*;
use crate::control::{LmiLink, PeerPvc};

struct Link {
    pe: Supervisor,
    now: Duration,
    peer: Child,
    output: BufReader<ChildStdout>,
    /// Osmocom's link state and its PVC's.
    peer_state: String,
}

impl Link {
    fn new(own_role: &str, peer_role: &str) -> Option<Self> {
        let flags =
            Command::new("pkg-config").args(["--cflags", "--libs", "libosmogb", "libosmocore"]).output();
        let Some(flags) = flags.ok().filter(|output| output.status.success()) else {
            assert!(std::env::var_os("CI").is_none(), "libosmocore-dev is not installed");
            crate::captures::skip("libosmocore-dev is not installed");
            return None;
        };
        let program = std::env::current_exe().unwrap().with_file_name(format!("osmocom-{peer_role}"));
        let mut compiler = Command::new("cc");
        compiler
            .arg(concat!(env!("CARGO_MANIFEST_DIR"), "/src/control/oam/tests/osmocom.c"))
            .arg("-o")
            .arg(&program);
        assert!(
            compiler
                .args(String::from_utf8(flags.stdout).unwrap().split_whitespace())
                .status()
                .unwrap()
                .success()
        );

        let mut command = Command::new(program);
        let mut peer = command
            .arg(peer_role)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let output = BufReader::new(peer.stdout.take().unwrap());
        let pe = Supervisor::new(&frame_relay_pe(&format!("role: {own_role}"), ""), Duration::ZERO, 1);
        Some(Self { pe, now: Duration::ZERO, peer, output, peer_state: String::new() })
    }

    fn run(&mut self, seconds: u32) {
        for _ in 0..seconds {
            self.now += SECOND;
            self.tell_peer(&[]);
            self.pe.handle_timeout(self.now);
            while let Some(action) = self.pe.poll_action() {
                lmi_frame(action).inspect(|frame| self.tell_peer(frame));
            }
        }
    }

    fn tell_peer(&mut self, frame: &[u8]) {
        let hex: String = frame.iter().map(|octet| format!("{octet:02x}")).collect();
        writeln!(self.peer.stdin.as_mut().unwrap(), "{hex}").unwrap();
        for line in (&mut self.output).lines().map(Result::unwrap) {
            if let Some(state) = line.strip_prefix("= ") {
                return state.clone_into(&mut self.peer_state);
            }
            let octets =
                (0..line.len()).step_by(2).map(|at| u8::from_str_radix(&line[at..at + 2], 16).unwrap());
            self.pe.receive_lmi(CIRCUIT, &octets.collect::<Vec<_>>(), self.now).unwrap();
        }
        panic!("Osmocom has ended");
    }

    fn assert_up(&self) {
        let view = self.pe.lmi(CIRCUIT, 0..0).unwrap();
        assert_eq!((view.link, view.counters.timeouts, view.counters.sequence_errors), (LmiLink::Up, 0, 0));
        assert_eq!(self.peer_state, "1 1");
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        // Waiting closes its input, which ends it.
        let _ended = self.peer.wait();
    }
}

#[test]
fn as_the_user_it_follows_our_active_bit() {
    let Some(mut link) = Link::new("dce", "user") else { return };
    link.run(3000);
    link.assert_up();
    link.pe.sequence_fault(0, link.now);
    // It ignores asynchronous statuses, so this takes until its next full one.
    link.run(60);
    assert_eq!(link.peer_state, "1 0");
    link.pe.restart(0, link.now);
    link.run(60);
    link.assert_up();
}

#[test]
fn as_the_network_it_tells_us_its_pvcs() {
    let Some(mut link) = Link::new("dte", "network") else { return };
    link.run(3000);
    link.assert_up();
    let pvcs: Vec<_> = link.pe.lmi(CIRCUIT, 0..3).unwrap().pvcs.iter().map(|pvc| pvc.peer).collect();
    assert_eq!(pvcs, [PeerPvc::Active, PeerPvc::Missing, PeerPvc::Missing]);
}
