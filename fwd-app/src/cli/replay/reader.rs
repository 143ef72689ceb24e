//! Reads one input file of a replay, a frame at a time.
//!
//! It checks that the file's link type suits the port, and warns of a file that is cut short or whose frames
//! were cut by a snap length.

use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use fwd_core::config::Link;

use super::progress::Progress;
use super::records::{ReadError, Record, Records};
use crate::link_type;
use crate::text::counted;

pub(super) struct Reader {
    path: PathBuf,
    link: Link,
    records: Records,
    /// The frame that [`Self::advance`] read last.
    pub(super) record: Record,
    frames: u64,
    cut_frames: u64,
    progress: Progress,
}

impl Reader {
    pub(super) fn open(path: &Path, link: Link, progress: &Progress) -> Result<Self> {
        let open = || {
            let records = Records::open(progress.track(File::open(path)?))?;
            records.link_type().map_or(Ok(()), |found| link_type::check(found.into(), link))?;
            anyhow::Ok(records)
        };
        Ok(Self {
            path: path.to_owned(),
            link,
            records: open().with_context(|| format!("cannot replay {}", path.display()))?,
            record: Record::default(),
            frames: 0,
            cut_frames: 0,
            progress: progress.clone(),
        })
    }

    /// Reads the next frame into `record`. At the end of the file it prints any warnings, and returns false.
    pub(super) fn advance(&mut self) -> Result<bool> {
        match self.records.next(&mut self.record) {
            Ok(true) => {
                link_type::check(self.record.link_type.into(), self.link)
                    .with_context(|| self.failure_context())?;
                self.frames += 1;
                self.cut_frames += u64::from(self.record.is_cut);
                return Ok(true);
            }
            Ok(false) => {}
            Err(ReadError::CutShort) => {
                self.warn(&format!("the file is cut short after {}", counted(self.frames, "whole frame")));
            }
            Err(error) => return Err(error).context(self.failure_context()),
        }
        if self.cut_frames > 0 {
            let frames = counted(self.cut_frames, "frame");
            self.warn(&format!("{frames} cut by the capture's snap length, and counted as malformed"));
        }
        Ok(false)
    }

    fn failure_context(&self) -> String {
        let beyond = if self.frames == 0 { String::new() } else { format!(" beyond frame {}", self.frames) };
        format!("cannot replay {}{beyond}", self.path.display())
    }

    fn warn(&self, text: &str) {
        self.progress.report(format_args!("{}: warning: {text}", self.path.display()));
    }
}
