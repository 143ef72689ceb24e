//! Turns the bytes of a configuration file into a tree of untyped text with line numbers.
//!
//! Call [`decode`] to get UTF-8 text, and then [`parse`] to get the tree. Nothing here knows the keys of the
//! file: `section` reads the tree and gives the text its meaning. Each step stops at its first error.

mod brackets;
mod encoding;
mod precheck;
mod tree;
mod yaml;

pub(super) use encoding::{decode, doubtful_line};
pub(super) use tree::{Node, Value};

pub use self::encoding::MAX_FILE_LEN;
use super::problem::Problem;

/// Parses decoded text, after checking that the YAML parser can handle it correctly and in bounded time.
pub(super) fn parse(text: &str) -> Result<Node<'_>, Problem> {
    precheck::check(text)?;
    yaml::parse(text)
}
