//! One line of the report of `pwfwd doctor`, with the shell command that fixes it if there is one.

use crate::text::{is_terminal_control, printable};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Severity {
    Ok,
    /// The PE would run, but not at its best.
    Warn,
    /// The PE would not start, or a port would stay down.
    Fail,
}

pub(super) struct Finding {
    pub(super) severity: Severity,
    text: String,
    fix: Option<String>,
}

impl Finding {
    pub(super) fn new(severity: Severity, text: impl Into<String>) -> Self {
        Self { severity, text: text.into(), fix: None }
    }

    pub(super) fn ok(text: impl Into<String>) -> Self {
        Self::new(Severity::Ok, text)
    }

    pub(super) fn warn(text: impl Into<String>) -> Self {
        Self::new(Severity::Warn, text)
    }

    pub(super) fn fail(text: impl Into<String>) -> Self {
        Self::new(Severity::Fail, text)
    }

    /// Adds the shell command that fixes this finding. Any text from the user must enter `command` through
    /// [`quoted`].
    pub(super) fn fix(self, command: impl Into<String>) -> Self {
        Self { fix: Some(command.into()), ..self }
    }

    /// Adds a fix that appends `arguments` to the kernel's command line. It writes a GRUB file called after
    /// `name`, so a later fix with the same name replaces it.
    pub(super) fn fix_at_boot(self, name: &str, arguments: &str) -> Self {
        let line = format!("GRUB_CMDLINE_LINUX=\"$GRUB_CMDLINE_LINUX {arguments}\"");
        self.fix(format!("echo '{line}' >/etc/default/grub.d/pwfwd-{name}.cfg && update-grub  # then reboot"))
    }

    pub(super) fn has_fix(&self) -> bool {
        self.fix.is_some()
    }

    pub(super) fn lines(&self, topic: &str) -> String {
        let severity = match self.severity {
            Severity::Ok => "ok",
            Severity::Warn => "warn",
            Severity::Fail => "FAIL",
        };
        let fix = self.fix.as_ref().map(|fix| format!("\n{:18}$ {fix}", "")).unwrap_or_default();
        format!("{severity:<5} {topic:<11} {}{fix}", printable(&self.text))
    }
}

/// Quotes `text` as one shell word. Text with terminal control characters is written as `printf` escapes, so
/// that printing the command is safe.
pub(super) fn quoted(text: &str) -> String {
    match shlex::try_quote(text) {
        Ok(word) if !text.contains(is_terminal_control) => word.into_owned(),
        _ => format!(
            "\"$(printf '{}')\"",
            String::from_iter(text.bytes().map(|octet| format!("\\{octet:03o}")))
        ),
    }
}
