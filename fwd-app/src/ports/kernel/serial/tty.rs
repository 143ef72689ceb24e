//! The [`Source`] of a serial line on a tty or a pty. It opens the device in raw mode, and opens it again
//! after a hang-up.

use std::fs::{File, OpenOptions};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::time::Instant;

use nix::errno::Errno;
use nix::sys::termios::{FlushArg, tcflush};

use super::retry::Retry;
use super::source::Source;
use crate::ports::kernel::readiness::Readiness;

/// The baud rates that have a termios constant. Any other is set with `BOTHER`, which `stty` cannot show.
#[rustfmt::skip]
const CODED_RATES: [(u32, libc::speed_t); 12] = [
    (300, libc::B300), (600, libc::B600), (1200, libc::B1200), (2400, libc::B2400),
    (4800, libc::B4800), (9600, libc::B9600), (19_200, libc::B19200), (38_400, libc::B38400),
    (57_600, libc::B57600), (115_200, libc::B115200), (230_400, libc::B230400), (460_800, libc::B460800),
];

pub(crate) struct Tty {
    path: PathBuf,
    baud: Option<u32>,
    /// The device as it was opened at the start, which is done early so that a bad path fails the start.
    first: Option<File>,
    retry: Retry,
}

impl Tty {
    pub(crate) fn open(path: &Path, baud: Option<u32>) -> io::Result<Self> {
        Ok(Self { path: path.to_owned(), baud, first: Some(open_raw(path, baud)?), retry: Retry::default() })
    }
}

impl Source for Tty {
    type Stream = File;

    fn poll(&mut self, _: &mut Readiness, now: Instant) -> io::Result<Option<File>> {
        if !self.retry.attempt(now) {
            return Ok(None);
        }
        self.first.take().map_or_else(|| open_raw(&self.path, self.baud), Ok).map(Some)
    }

    fn close(tty: File) {
        // Closing a tty waits up to 30 s for unsent output, so that is discarded first. A tty on which this
        // fails has hung up, and has no output.
        let _ = tcflush(&tty, FlushArg::TCOFLUSH);
    }
}

fn open_raw(path: &Path, baud: Option<u32>) -> io::Result<File> {
    let tty =
        OpenOptions::new().read(true).write(true).custom_flags(libc::O_NOCTTY | libc::O_NONBLOCK).open(path);
    tty.and_then(|tty| make_raw(&tty, baud).map(|()| tty)).map_err(|error| {
        let why = match error.raw_os_error() {
            Some(libc::ENOENT) => {
                "there is no such file: check the path, and plug in or create the device first"
            }
            Some(libc::EACCES) => {
                "permission denied: join the device's group (often dialout), or run as root"
            }
            Some(libc::EBUSY) => "another program has it: stop that one",
            Some(libc::ENOTTY | libc::EISDIR) => "it is not a tty: name a serial port or a pty",
            _ => &error.to_string(),
        };
        io::Error::other(format!("cannot open {path:?}: {why}"))
    })
}

/// Sets eight data bits, no parity, one stop bit and no special characters. RTS/CTS flow control stays as
/// `stty` left it.
fn make_raw(tty: &File, baud: Option<u32>) -> io::Result<()> {
    let mut settings = read_settings(tty)?;
    (settings.c_iflag, settings.c_oflag, settings.c_lflag) = (libc::IGNBRK, 0, 0);
    settings.c_cflag &= !(libc::CSIZE | libc::PARENB | libc::CSTOPB);
    settings.c_cflag |= libc::CS8 | libc::CREAD | libc::CLOCAL;
    // With a VMIN of 0, a read without data would return 0, which looks like a hang-up.
    (settings.c_cc[libc::VMIN], settings.c_cc[libc::VTIME]) = (1, 0);
    if let Some(baud) = baud {
        let code = CODED_RATES.iter().find(|(rate, _)| *rate == baud).map_or(libc::BOTHER, |(_, code)| *code);
        settings.c_cflag = settings.c_cflag & !(libc::CBAUD | libc::CIBAUD) | code;
        (settings.c_ispeed, settings.c_ospeed) = (baud, baud);
    }
    // SAFETY: TCSETS2 reads one `termios2`, which outlives the call.
    Errno::result(unsafe { libc::ioctl(tty.as_raw_fd(), libc::TCSETS2, &raw const settings) })?;

    // A driver silently uses the nearest rate that it supports. A UART tolerates an error of about 3%.
    let actual = read_settings(tty)?.c_ospeed;
    match baud {
        Some(baud) if actual.abs_diff(baud) > baud / 32 => {
            Err(io::Error::other(format!("it runs at {actual} baud, not {baud}: choose a rate that it has")))
        }
        _ => Ok(()),
    }
}

pub(crate) fn read_settings(tty: &impl AsRawFd) -> io::Result<libc::termios2> {
    // SAFETY: all zeros are a valid `termios2`, and TCGETS2 writes no more than one.
    unsafe {
        let mut settings: libc::termios2 = std::mem::zeroed();
        Errno::result(libc::ioctl(tty.as_raw_fd(), libc::TCGETS2, &raw mut settings))?;
        Ok(settings)
    }
}
