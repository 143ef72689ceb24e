//! Creates and removes the control socket's file.
//!
//! Access is controlled by the file's mode, which admits its owner and group. A socket left by a killed PE is
//! replaced, but a live PE's socket and any other kind of file are left alone.

use std::fs::{self, DirBuilder, File, Permissions};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, FileTypeExt, MetadataExt, PermissionsExt};
use std::os::unix::net::UnixListener;
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{env, thread};

use anyhow::{Context, Result, bail};
use nix::fcntl::{Flock, FlockArg};
use nix::sys::stat::{Mode, fchmod};
use nix::unistd::geteuid;
use socket2::{Domain, SockAddr, Socket, Type};

/// The default path for a PE that runs as root.
pub(crate) const ROOT_PATH: &str = "/run/pwfwd/control.sock";
const OWNER_AND_GROUP: u32 = 0o660;

/// Returns the path at which this user's PE listens if `control_socket` is not configured.
pub(crate) fn default_path() -> PathBuf {
    let user = geteuid();
    if user.is_root() {
        return ROOT_PATH.into();
    }
    let runtime = env::var_os("XDG_RUNTIME_DIR").map(PathBuf::from).filter(|folder| folder.is_absolute());
    runtime.unwrap_or_else(|| format!("/run/user/{user}").into()).join("pwfwd/control.sock")
}

/// A listening control socket. Dropping it removes the file, unless another has taken its place.
pub(crate) struct Listener {
    pub(super) socket: UnixListener,
    path: PathBuf,
    /// The device and inode numbers of the file that was created.
    file: (u64, u64),
}

impl Listener {
    /// Listens at the `configured` path, or else at the default one. Failing at the default path only logs a
    /// warning and returns `None`, so that several PEs can run on one host without configuring their sockets.
    pub(crate) fn open(configured: Option<&Path>) -> Result<Option<Self>> {
        let path = configured.map_or_else(default_path, Path::to_owned);
        match Self::bind(&path).with_context(|| format!("cannot make the control socket {path:?}")) {
            Ok(listener) => Ok(Some(listener)),
            Err(error) if configured.is_some() => bail!("{error:#}; choose another `control_socket`"),
            Err(error) => {
                tracing::warn!("{error:#}; running without one, so set `control_socket` to use `pwfwd show`");
                Ok(None)
            }
        }
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    fn bind(path: &Path) -> Result<Self> {
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(".".as_ref());
        match DirBuilder::new().mode(0o755).create(folder) {
            Err(error) if error.kind() != ErrorKind::AlreadyExists => return Err(error.into()),
            _ => {}
        }
        let _lock = lock_folder(folder);
        let address = SockAddr::unix(path)?;
        remove_if_stale(path, &address)?;

        let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
        // Linux gives the file the socket's own mode less the umask, so it is never wider than this.
        fchmod(&socket, Mode::from_bits_truncate(OWNER_AND_GROUP))?;
        socket.bind(&address)?;
        socket.listen(128)?;
        let listener = Self { socket: socket.into(), path: path.to_owned(), file: identity(path)? };
        fs::set_permissions(path, Permissions::from_mode(OWNER_AND_GROUP))?;
        Ok(listener)
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        if identity(&self.path).is_ok_and(|file| file == self.file) {
            let _ = fs::remove_file(&self.path);
        }
    }
}

/// Returns a file's device and inode numbers.
fn identity(path: &Path) -> io::Result<(u64, u64)> {
    fs::symlink_metadata(path).map(|file| (file.dev(), file.ino()))
}

/// Locks the folder, so that two PEs that start together cannot each mistake the other's new socket for a
/// stale one. Anyone who can read the folder can hold the lock, so this gives up after two seconds.
fn lock_folder(folder: &Path) -> Option<Flock<File>> {
    let mut folder = File::open(folder).ok()?;
    for _ in 0..200 {
        match Flock::lock(folder, FlockArg::LockExclusiveNonblock) {
            Ok(lock) => return Some(lock),
            Err((unlocked, _)) => folder = unlocked,
        }
        thread::sleep(Duration::from_millis(10));
    }
    None
}

/// Removes the socket at `path` if nothing listens on it. Fails if any other file is there.
fn remove_if_stale(path: &Path, address: &SockAddr) -> Result<()> {
    let Ok(file) = fs::symlink_metadata(path) else { return Ok(()) };
    if !file.file_type().is_socket() {
        bail!("a file that is no socket is in the way");
    }
    let probe = Socket::new(Domain::UNIX, Type::STREAM.nonblocking(), None)?;
    match probe.connect(address) {
        Err(error) if error.kind() == ErrorKind::ConnectionRefused => Ok(fs::remove_file(path)?),
        Err(error) if error.kind() != ErrorKind::WouldBlock => Err(error.into()),
        // The probe has connected, or would block because the listener's backlog is full.
        _ => bail!("another process is listening there"),
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::net::UnixStream;

    use super::*;

    fn refusal(path: &Path) -> String {
        Listener::open(Some(path)).err().unwrap().to_string()
    }

    #[test]
    fn it_is_for_owner_and_group_and_is_removed() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("new/control.sock");
        let listener = Listener::bind(&path).unwrap();
        assert_eq!(fs::metadata(&path).unwrap().mode() & 0o7777, 0o660);
        drop(listener);
        assert!(!path.exists());
    }

    #[test]
    fn a_stale_socket_is_replaced_and_a_live_one_is_not() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("control.sock");
        Socket::new(Domain::UNIX, Type::STREAM, None).unwrap().bind(&SockAddr::unix(&path).unwrap()).unwrap();
        let _listener = Listener::bind(&path).unwrap();
        assert!(refusal(&path).contains("another process is listening"));
        UnixStream::connect(&path).unwrap();
    }

    #[test]
    fn a_file_of_someone_else_is_left_alone() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("control.sock");
        let listener = Listener::bind(&path).unwrap();
        fs::remove_file(&path).unwrap();
        fs::write(&path, "precious").unwrap();
        drop(listener);
        assert!(refusal(&path).contains("no socket"));
        assert_eq!(fs::read(&path).unwrap(), b"precious");
    }
}
