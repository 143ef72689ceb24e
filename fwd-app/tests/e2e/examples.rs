//! Checks that the example configurations in `conf/` and `docker/` are valid.

use std::fs;
use std::path::{Path, PathBuf};

use crate::support::{files_under, pwfwd};

/// Returns whether a file is a PE's configuration. The same folders have YAML files for other programs.
fn is_configuration(path: &Path) -> bool {
    path.extension().is_some_and(|extension| extension == "yaml" || extension == "yml")
        && fs::read_to_string(path).unwrap().lines().any(|line| line.starts_with("ports:"))
}

pub(crate) fn examples() -> Vec<PathBuf> {
    let mut examples = ["conf", "docker"].map(|folder| files_under(&in_checkout(folder))).concat();
    examples.retain(|path| is_configuration(path));
    assert!(examples.len() >= 5, "{examples:?}");
    examples
}

pub(crate) fn in_checkout(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}

#[test]
fn every_example_is_valid_and_draws_no_warning() {
    for example in examples() {
        let outcome = pwfwd(&["check", "-c", example.to_str().unwrap()]);
        assert_eq!((outcome.status, outcome.stderr.as_str()), (Some(0), ""));
    }
}
