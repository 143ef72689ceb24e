//! Tests the completions, the man page and the schema, by giving them to bash, groff and a schema validator.

use std::fs;
use std::path::Path;
use std::process::Command;

use tempfile::NamedTempFile;

use crate::examples::examples;
use crate::support::{Outcome, pwfwd, run};

const VALIDATE: &str = "
import json, sys, jsonschema, yaml
schema = json.load(open(sys.argv[1]))
jsonschema.Draft7Validator.check_schema(schema)
for path in sys.argv[2:]:
    for error in jsonschema.Draft7Validator(schema).iter_errors(yaml.safe_load(open(path))):
        sys.exit(f'{path}: {error.message}')";

fn file_of(text: &str) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, text).unwrap();
    file
}

fn validate(files: &[impl AsRef<Path>]) -> Outcome {
    let schema = file_of(&pwfwd(&["schema"]).success());
    let files = files.iter().map(AsRef::as_ref);
    run(Command::new("/usr/bin/python3").args(["-c", VALIDATE]).arg(schema.path()).args(files))
}

/// Returns the names that `pwfwd --help` lists under "Commands:".
fn commands() -> Vec<String> {
    let help = pwfwd(&["--help"]).success();
    let lines = help.split_once("Commands:\n").unwrap().1.lines().take_while(|line| !line.is_empty());
    lines.map(|line| line.split_whitespace().next().unwrap().to_owned()).collect()
}

#[test]
fn a_validator_accepts_every_example_and_other_spellings() {
    validate(&examples()).success();
    let spelt = "ports: [{name: 7, link: Frame-Relay, lmi: 'off', address_length: '2', \
        serial: {device: a, fcs: 32}}]";
    let spelt = file_of(&format!("{spelt}\nlocal_labels: 100\ndataplane: {{hugepages: off}}\ntunnels:"));
    pwfwd(&["check", "-c", spelt.path().to_str().unwrap()]).success();
    validate(&[spelt]).success();
}

#[test]
fn a_validator_refuses_a_misspelt_key_or_choice() {
    for (text, word) in [
        ("prots: []", "prots"),
        ("pseudowires: [{qos: {exp_ed: 1}}]", "exp_ed"),
        ("ports: [{lmi: {t319: 10s}}]", "t319"),
        ("tunnels: [{encap: mpls-upd}]", "mpls-upd"),
    ] {
        validate(&[file_of(text)]).expect(1, &[word]);
    }
}

#[test]
fn bash_completes_commands_flags_and_subjects() {
    let script = file_of(&pwfwd(&["completions", "bash"]).success());
    let complete = r#"source "$0"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1))
        _pwfwd pwfwd "${@: -1}" "${@: -2:1}"; echo -n "${COMPREPLY[*]}""#;
    let offers = |line: &str| {
        run(Command::new("bash").args(["-c", complete]).arg(script.path()).args(line.split(' '))).success()
    };
    assert_eq!(offers("pwfwd doc"), "doctor");
    assert_eq!(offers("pwfwd demo --s"), "--seconds");
    assert_eq!(offers("pwfwd show ps"), "pseudowires");
    assert_eq!(offers("pwfwd tra"), "", "a hidden command is offered");
    pwfwd(&["completions", "nonesuch"]).expect(2, &["zsh", "fish"]);
}

#[test]
fn groff_sets_the_man_page_and_it_has_every_command_and_flag() {
    let source = file_of(&pwfwd(&["man"]).success());
    let set = run(Command::new("groff")
        .args(["-man", "-ww", "-Tascii", "-P-cbou", "-rLL=500n"])
        .arg(source.path()));
    assert_eq!(set.stderr, "");
    let page = set.success();
    for command in commands().iter().filter(|command| *command != "help") {
        assert!(page.contains(&format!("pwfwd {command}")), "{command} is missing from:\n{page}");
        let help = pwfwd(&[command, "--help"]).success();
        for flag in help.split([' ', '\n']).filter(|word| word.starts_with("--")) {
            assert!(page.contains(flag), "{flag} of {command} is missing from:\n{page}");
        }
    }
}
