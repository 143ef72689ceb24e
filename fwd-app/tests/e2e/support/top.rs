//! Runs `pwfwd top` on a pseudo-terminal, and collects what it draws.

use std::fs::File;
use std::io::Read;
use std::process::Command;
use std::sync::Arc;
use std::thread;

use nix::pty::{Winsize, openpty};
use parking_lot::Mutex;

use super::{Daemon, PWFWD, Pe, wait_for};

pub(crate) struct Top {
    output: Arc<Mutex<Vec<u8>>>,
    _daemon: Daemon,
}

impl Top {
    pub(crate) fn start(pe: &Pe) -> Self {
        let pty = openpty(&Winsize { ws_row: 24, ws_col: 400, ws_xpixel: 0, ws_ypixel: 0 }, None).unwrap();
        let mut command = Command::new("sh");
        command.args(["-c", r#"exec setsid --ctty "$@" <&1"#, "sh", PWFWD, "top", "--socket"]);
        let daemon = Daemon::spawn(command.arg(pe.socket_path()).stdout(pty.slave));
        let (mut terminal, output) = (File::from(pty.master), Arc::<Mutex<Vec<u8>>>::default());
        let shared = output.clone();
        thread::spawn(move || {
            let mut buffer = [0; 4096];
            while let Ok(len @ 1..) = terminal.read(&mut buffer) {
                shared.lock().extend(&buffer[..len]);
            }
        });
        Self { output, _daemon: daemon }
    }

    /// Waits until `word` has been drawn, and returns all output so far, with its escape sequences.
    ///
    /// `top` draws only the cells that change, so `word` must have no spaces, and must appear where the
    /// screen was blank.
    #[track_caller]
    pub(crate) fn wait_for_text(&self, word: &str) -> String {
        wait_for(&format!("top shows {word}"), || {
            Some(String::from_utf8_lossy(&self.output.lock()).into_owned()).filter(|text| text.contains(word))
        })
    }
}
