//! The folder that holds what must survive a restart. `docs/state.md` describes its files.
//!
//! A [`StateDir`] reads and replaces whole files, `formats` has their contents, and a [`Recorder`] writes
//! them on a thread of its own. Nothing that goes wrong here stops the PE: it logs a warning and goes on.

mod formats;
mod recorder;

use std::fs::{self, DirBuilder, File};
use std::io::{BufReader, BufWriter, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use nix::fcntl::{Flock, FlockArg};

use self::formats::Record;
pub(crate) use self::recorder::{Message, Recorder};

pub(crate) struct StateDir {
    /// This is `None` if the PE has no folder, or if another PE is using it.
    path: Option<PathBuf>,
    /// The open folder, locked against other PEs. This is `None` until the folder exists.
    lock: Option<Flock<File>>,
}

impl StateDir {
    /// Takes the `configured` folder, or else systemd's, or else the one beside the control `socket`. The
    /// folder is made only when there is something to store.
    pub(crate) fn open(configured: Option<&Path>, socket: Option<&Path>) -> Self {
        let of_systemd = || std::env::split_paths(&std::env::var_os("STATE_DIRECTORY")?).next();
        let path = configured.map(Path::to_owned).or_else(of_systemd).or_else(|| {
            let mut path = socket?.as_os_str().to_owned();
            path.push(".state");
            Some(path.into())
        });
        let mut this = Self { path, lock: None };
        if this.path.as_ref().is_some_and(|path| path.is_dir())
            && let Err(error) = this.lock()
        {
            tracing::warn!("{error:#}; running without saved state");
            this.path = None;
        }
        this
    }

    /// Makes and locks the folder, unless that is done. Returns its path and the open folder.
    fn lock(&mut self) -> Result<(&Path, &File)> {
        let path = self.path.as_deref().context("there is no `state_dir`")?;
        // Somebody may have removed the folder since it was locked.
        let lock = match self.lock.take().filter(|_| path.is_dir()) {
            Some(lock) => lock,
            None => {
                let made = DirBuilder::new().recursive(true).mode(0o750).create(path);
                let folder =
                    made.and_then(|()| File::open(path)).with_context(|| format!("cannot open {path:?}"))?;
                Flock::lock(folder, FlockArg::LockExclusiveNonblock).map_err(|(_, error)| {
                    anyhow!("cannot lock {path:?}, so another PE may be using it: {error}")
                })?
            }
        };
        Ok((path, self.lock.insert(lock)))
    }

    /// Returns the stored record, or `None` if there is none that can be used. The log then says what that
    /// means, if the PE has any use for the record.
    pub(crate) fn read<R: Record>(&self, is_needed: bool) -> Option<R> {
        let path = self.path.as_ref()?.join(R::FILE);
        // Opening a pipe for reading would otherwise wait for a writer.
        let problem = match File::options().read(true).custom_flags(libc::O_NONBLOCK).open(&path) {
            Ok(file) => match read_file(file) {
                Ok(record) => return Some(record),
                Err(error) => {
                    // A later release may have written the file, and may want it back.
                    let _ = fs::rename(&path, path.with_extension("unread"));
                    format!("cannot use {path:?}: {error:#}")
                }
            },
            Err(error) if error.kind() == ErrorKind::NotFound && !is_needed => return None,
            Err(error) if error.kind() == ErrorKind::NotFound => {
                format!("there is no {path:?}, which is normal only at the first start")
            }
            Err(error) => format!("cannot read {path:?}: {error}"),
        };
        tracing::warn!("{problem}; {}", R::IF_LOST);
        None
    }

    /// Replaces the record's file in one step, and returns once that is on the disk.
    fn write<R: Record>(&mut self, record: &R) -> Result<()> {
        let (folder_path, folder) = self.lock()?;
        let path = folder_path.join(R::FILE);
        let draft = path.with_extension("new");
        let replace = || -> Result<()> {
            // A draft that a killed PE has left, or a link in its place, is never written through.
            let _ = fs::remove_file(&draft);
            let mut file = BufWriter::new(File::create_new(&draft)?);
            record.encode(&mut file)?;
            file.into_inner()?.sync_all()?;
            fs::rename(&draft, &path)?;
            Ok(folder.sync_all()?)
        };
        replace().with_context(|| format!("cannot write {path:?}"))
    }
}

fn read_file<R: Record>(file: File) -> Result<R> {
    /// No PE writes a file of this length.
    const MAX_LEN: u64 = 1 << 30;
    let metadata = file.metadata()?;
    ensure!(metadata.is_file() && metadata.len() < MAX_LEN, "it is not a state file");
    R::decode(&std::io::read_to_string(BufReader::new(file))?)
}

#[cfg(test)]
mod tests {
    use fwd_core::control::oam::OamRecord;

    use super::*;

    fn record_of(port: &str) -> OamRecord {
        let mut record = OamRecord::default();
        record.lmi_ports.insert(port.into());
        record
    }

    #[test]
    fn a_half_written_draft_leaves_the_last_record_whole_and_is_replaced() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("made/on/demand");
        let mut state = StateDir::open(Some(&path), None);
        state.write(&record_of("a\"\n")).unwrap();
        fs::write(path.join("oam.new"), "{\"ver").unwrap();
        assert_eq!(state.read(true), Some(record_of("a\"\n")));
        state.write(&record_of("b")).unwrap();
        assert_eq!(state.read(true), Some(record_of("b")));
    }

    #[test]
    fn a_second_pe_neither_reads_nor_writes_the_folder_of_the_first() {
        let folder = tempfile::tempdir().unwrap();
        let [mut first, mut second] = [(); 2].map(|()| StateDir::open(Some(folder.path()), None));
        first.write(&record_of("a")).unwrap();
        assert!(second.write(&record_of("b")).is_err());
        assert_eq!([first.read(true), second.read(true)], [Some(record_of("a")), None]);
    }

    #[test]
    fn a_file_that_cannot_be_used_is_set_aside_and_a_pipe_does_not_block() {
        let folder = tempfile::tempdir().unwrap();
        let (state, path) = (StateDir::open(Some(folder.path()), None), folder.path().join("oam.json"));
        fs::write(&path, "{\"version\": 2}").unwrap();
        assert_eq!(state.read::<OamRecord>(true), None);
        assert_eq!(fs::read_to_string(path.with_extension("unread")).unwrap(), "{\"version\": 2}");
        nix::unistd::mkfifo(&path, nix::sys::stat::Mode::S_IRWXU).unwrap();
        assert_eq!(state.read::<OamRecord>(true), None);
    }
}
