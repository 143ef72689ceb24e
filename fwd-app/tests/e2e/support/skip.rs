//! Reports a test that cannot run on this host, which the test runner would otherwise show as passed.

/// Prints that this test is skipped. It writes to standard error directly, because the runner hides
/// `eprintln!`.
pub(crate) fn say_skipped(why: &str) {
    let line = format!("skipped {}: {why}\n", std::thread::current().name().unwrap_or("a test"));
    let _ = std::io::Write::write_all(&mut std::io::stderr(), line.as_bytes());
}
