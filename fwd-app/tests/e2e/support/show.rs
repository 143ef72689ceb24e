//! Reads a running PE's state through `pwfwd show --json`.

use serde_json::Value;

use super::{Pe, wait_until};

impl Pe {
    /// Returns the rows of `pwfwd show ARGUMENTS --json`.
    #[track_caller]
    pub(crate) fn show(&self, arguments: &[&str]) -> Vec<Value> {
        serde_json::from_str(&self.ask(&[&["show"], arguments, &["--json"]].concat()).success()).unwrap()
    }

    /// Waits until the connection `name` is down for `reason`, or until it is up if `reason` is `up`.
    #[track_caller]
    pub(crate) fn wait_connection(&self, name: &str, reason: &str) {
        wait_until(&format!("{name} is {reason}"), || {
            self.show(&["connections", name])[0]["reason"].as_str().unwrap_or("up") == reason
        });
    }

    /// Waits until the pseudowire `name` is down for `reason`, or until it is up if `reason` is `up`.
    #[track_caller]
    pub(crate) fn wait_reason(&self, name: &str, reason: &str) {
        wait_until(&format!("{name} is {reason}"), || {
            self.show(&["pseudowires", name])[0]["reason"].as_str().unwrap_or("up") == reason
        });
    }
}
