//! `pwfwd completions`, `man` and `schema`, which print files for other programs.
//!
//! The files are generated from the definitions of the command line and the configuration, so they cannot
//! fall out of date.

use std::io::{self, Write};

use anyhow::Context;
use clap::Subcommand;
use clap_complete::Shell;
use clap_mangen::Man;

use super::failure::Failure;
use super::output::write_out;

const MAN_ENDING: &str = r".SH FILES
.TP
/etc/pwfwd/pwfwd.yaml
The configuration of pwfwd.service.
.TP
/run/pwfwd/control.sock
The control socket.
.TP
/usr/share/doc/pwfwd/
The manual in docs/, starting at install.md, and examples in conf/.
";

#[derive(Subcommand)]
pub(super) enum Command {
    /// Print a shell's completion script
    Completions {
        /// The shell to complete in
        shell: Shell,
    },
    /// Print the man page, in roff
    Man,
    /// Print a JSON Schema of the configuration, for editors
    Schema,
}

/// Prints the file that `command` asks for. `cli` is the definition of the whole command line.
pub(super) fn run(command: &Command, cli: &clap::Command) -> Result<(), Failure> {
    let mut text = Vec::new();
    match command {
        Command::Completions { shell } => {
            clap_complete::generate(*shell, &mut without_hidden_commands(cli), "pwfwd", &mut text)
        }
        Command::Man => text = man(cli).context("cannot make the man page")?.into(),
        Command::Schema => text = schema().context("cannot make the schema")?.into(),
    }
    write_out(|out| out.write_all(&text))
}

fn schema() -> serde_json::Result<String> {
    let schema: serde_json::Value = serde_json::from_str(&fwd_core::config::json_schema())?;
    Ok(format!("{schema:#}\n"))
}

/// Returns the command line without its hidden commands, which a completion script would otherwise offer.
fn without_hidden_commands(all: &clap::Command) -> clap::Command {
    clap::Command::new("pwfwd")
        .version(env!("CARGO_PKG_VERSION"))
        .about(all.get_about().cloned().unwrap_or_default())
        .args(all.get_arguments())
        .subcommand_required(true)
        .subcommands(all.get_subcommands().filter(|command| !command.is_hide_set()))
}

/// Returns one man page for the whole program, with a subsection for each command.
fn man(cli: &clap::Command) -> io::Result<String> {
    let mut program = without_hidden_commands(cli).disable_help_subcommand(true);
    program.build();
    let top = Man::new(program.clone());
    let mut page = String::new();
    for part in [
        Man::render_title,
        Man::render_name_section,
        Man::render_synopsis_section,
        Man::render_options_section,
    ] {
        page += &render(&top, part)?;
    }
    page += ".SH COMMANDS\n";
    for command in program.get_subcommands() {
        let usage = command.clone().render_usage().to_string();
        page += &format!(".SS {}\n", usage.trim_start_matches("Usage: ").replace('-', r"\-"));
        let is_common = |arg: &clap::Arg| arg.is_global_set() || arg.get_id() == "help";
        let own =
            Man::new(command.clone().mut_args(|arg| if is_common(&arg) { arg.hide(true) } else { arg }));
        for part in [Man::render_description_section, Man::render_options_section] {
            let text = render(&own, part)?;
            let body = text.split_once(".SH ").and_then(|(_, rest)| rest.split_once('\n'));
            page += body.map_or("", |(_heading, body)| body);
        }
    }
    let status = cli.get_after_help().map(ToString::to_string).unwrap_or_default();
    Ok(format!("{page}.SH EXIT STATUS\n{}\n{MAN_ENDING}", status.trim_start_matches("Exit status: ")))
}

fn render(man: &Man, part: fn(&Man, &mut dyn Write) -> io::Result<()>) -> io::Result<String> {
    let mut text = Vec::new();
    part(man, &mut text)?;
    String::from_utf8(text).map_err(io::Error::other)
}
