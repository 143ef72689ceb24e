//! Lists files of the checkout, for the tests that check its examples and its manual.

use std::fs;
use std::path::{Path, PathBuf};

/// Returns every file in `folder` and in the folders below it.
pub(crate) fn files_under(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    paths.flat_map(|path| if path.is_dir() { files_under(&path) } else { vec![path] }).collect()
}
