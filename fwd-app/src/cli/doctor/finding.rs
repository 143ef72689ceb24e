//! One line of the doctor's report, and the commands that go with it.

use crate::text::{is_terminal_control, printable};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Verdict {
    Ok,
    /// The PE runs, but not at its best.
    Warn,
    /// The PE would not start, or a port would stay down.
    Fail,
}

pub(super) struct Finding {
    pub(super) verdict: Verdict,
    text: String,
    fix: Option<String>,
}

impl Finding {
    pub(super) fn new(verdict: Verdict, text: impl Into<String>) -> Self {
        Self { verdict, text: text.into(), fix: None }
    }

    pub(super) fn ok(text: impl Into<String>) -> Self {
        Self::new(Verdict::Ok, text)
    }

    pub(super) fn warn(text: impl Into<String>) -> Self {
        Self::new(Verdict::Warn, text)
    }

    pub(super) fn fail(text: impl Into<String>) -> Self {
        Self::new(Verdict::Fail, text)
    }

    /// Users' text must come into `command` through [`quoted`].
    pub(super) fn fix(self, command: impl Into<String>) -> Self {
        Self { fix: Some(command.into()), ..self }
    }

    /// Adds to the kernel's command line, in a file of GRUB's that a later fix of this `name` replaces.
    pub(super) fn fix_at_boot(self, name: &str, arguments: &str) -> Self {
        let line = format!("GRUB_CMDLINE_LINUX=\"$GRUB_CMDLINE_LINUX {arguments}\"");
        self.fix(format!("echo '{line}' >/etc/default/grub.d/pwfwd-{name}.cfg && update-grub  # then reboot"))
    }

    pub(super) fn has_fix(&self) -> bool {
        self.fix.is_some()
    }

    pub(super) fn lines(&self, topic: &str) -> String {
        let verdict = match self.verdict {
            Verdict::Ok => "ok",
            Verdict::Warn => "warn",
            Verdict::Fail => "FAIL",
        };
        let fix = self.fix.as_ref().map(|fix| format!("\n{:18}$ {fix}", "")).unwrap_or_default();
        format!("{verdict:<5} {topic:<11} {}{fix}", printable(&self.text))
    }
}

/// One word for the shell. What would steer a terminal is left to `printf` to make.
pub(super) fn quoted(text: &str) -> String {
    match shlex::try_quote(text) {
        Ok(word) if !text.contains(is_terminal_control) => word.into_owned(),
        _ => format!(
            "\"$(printf '{}')\"",
            String::from_iter(text.bytes().map(|octet| format!("\\{octet:03o}")))
        ),
    }
}
