//! Private network namespaces for tests.

use std::process::Command;

use nix::sched::{CloneFlags, unshare};

/// Moves this test's thread, and what it starts from now on, to a new network namespace.
/// Returns false, and says that the test is skipped, where that is not allowed.
pub(crate) fn enter_new_namespace() -> bool {
    let entered = unshare(CloneFlags::CLONE_NEWNET);
    if let Err(error) = entered {
        assert!(std::env::var_os("CI").is_none(), "cannot make a network namespace: {error}");
        eprintln!("skipped: cannot make a network namespace: {error}");
    }
    entered.is_ok()
}

/// Runs `ip` in this thread's namespace, and returns what it prints.
pub(crate) fn ip(arguments: &str) -> String {
    let output = Command::new("ip").args(arguments.split(' ')).output().expect("install iproute2");
    assert!(output.status.success(), "ip {arguments}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}
