//! Runs Osmocom's Q.933 LMI in a child process, as an independent Frame Relay neighbour with one PVC.
//!
//! Its clock stands still unless the test advances it. The test passes frames between it and a PE's UDP port,
//! with [`Osmocom::poll_for_a_second`] if it is the user, and with [`Osmocom::answer`] if it is the network.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdout, Command, Stdio};

use tempfile::TempDir;

use super::{Customer, run, say_skipped};

/// The start of an asynchronous status (Q.933 Annex A), which answers no enquiry.
const ASYNCHRONOUS_STATUS: [u8; 9] = [0x00, 0x01, 0x03, 0x08, 0x00, 0x7d, 0x51, 0x01, 0x02];

pub(crate) struct Osmocom {
    process: Child,
    output: BufReader<ChildStdout>,
    /// Whether its link, and its PVC, are up.
    pub(crate) state: (bool, bool),
    /// The folder that holds the compiled program.
    _folder: TempDir,
}

impl Osmocom {
    /// Starts it in the `role` of `user` or `network`. Without Osmocom's libraries this returns `None`, and
    /// the test is skipped, unless `CI` is set, when the test fails.
    pub(crate) fn start(role: &str, dlci: u16) -> Option<Self> {
        let flags = run(Command::new("pkg-config").args(["--cflags", "--libs", "libosmogb", "libosmocore"]));
        if flags.status != Some(0) {
            assert!(std::env::var_os("CI").is_none(), "libosmocore-dev is not installed");
            say_skipped("libosmocore-dev is not installed");
            return None;
        }
        let source = concat!(env!("CARGO_MANIFEST_DIR"), "/../fwd-core/src/control/oam/tests/osmocom.c");
        let folder = TempDir::new().unwrap();
        let program = folder.path().join("osmocom");
        run(Command::new("cc").args([source, "-o"]).arg(&program).args(flags.stdout.split_whitespace()))
            .success();
        let mut command = Command::new(program);
        command.args([role, &dlci.to_string()]);
        let mut process =
            command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        let output = BufReader::new(process.stdout.take().unwrap());
        Some(Self { process, output, state: (false, false), _folder: folder })
    }

    /// Lets a second pass. If it sends an enquiry in that time, this waits for the PE's answer.
    #[track_caller]
    pub(crate) fn poll_for_a_second(&mut self, line: &Customer) {
        let mut unanswered = self.step(&[], line);
        while unanswered > 0 {
            let status = line.receive();
            self.step(&status, line);
            unanswered -= usize::from(!status.starts_with(&ASYNCHRONOUS_STATUS));
        }
    }

    /// Waits for the PE's next message, and sends back whatever Osmocom answers.
    #[track_caller]
    pub(crate) fn answer(&mut self, line: &Customer) {
        self.step(&line.receive(), line);
    }

    /// Hands it a frame, or with none lets a second pass. Returns how many enquiries it sent to the PE.
    fn step(&mut self, frame: &[u8], line: &Customer) -> usize {
        writeln!(self.process.stdin.as_mut().unwrap(), "{}", hex::encode(frame)).unwrap();
        let mut enquiries = 0;
        for text in (&mut self.output).lines().map(Result::unwrap) {
            if let Some(state) = text.strip_prefix("= ") {
                self.state = (state.starts_with('1'), state.ends_with('1'));
                return enquiries;
            }
            enquiries += usize::from(text.starts_with("000103080075"));
            line.send(&hex::decode(text).unwrap());
        }
        panic!("Osmocom has ended");
    }
}

impl Drop for Osmocom {
    fn drop(&mut self) {
        // Waiting closes its input, which ends it.
        let _ended = self.process.wait();
    }
}
