//! Tests `pwfwd check`, and the exit statuses of the command line.

use std::fs;
use std::process::Command;

use crate::support::{Outcome, PWFWD, pwfwd, run};

/// A valid configuration whose devices do not exist, which `check` must not notice.
const GOOD: &str = r#"ports:
  - { name: core0, dpdk: "fffe:ff:1f.7", mtu: 9000 }
  - { name: ce0, link: frame-relay, interface: nonesuch0 }
tunnels:
  - { name: to-pe2, port: core0, next_hop_mac: "02:00:00:00:00:02" }
pseudowires:
  - name: acme
    type: fr-dlci
    port: ce0
    dlci: 102
    count: 2
    tunnel: to-pe2
    in_label: 22
    out_label: 23
    sequencing: true
"#;

/// Runs `pwfwd COMMAND -c pe.yaml` on a file with this text.
pub(crate) fn given(command: &str, yaml: &str) -> Outcome {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("pe.yaml"), yaml).unwrap();
    run(Command::new(PWFWD).current_dir(&folder).args([command, "-c", "pe.yaml"]))
}

#[test]
fn a_good_file_is_summed_up_without_touching_a_device() {
    let outcome = given("check", GOOD);
    assert_eq!(outcome.stderr, "");
    assert_eq!(outcome.success(), "pe.yaml is valid: 2 ports, 1 tunnel, 2 pseudowires\n");
}

#[test]
fn check_and_run_list_every_error_with_its_line_and_fix() {
    let bad = GOOD
        .replace("port: ce0", "port: ce1")
        .replace("label: 22", "label: 3")
        .replace("sequencing", "sequenceing");
    for command in ["check", "run"] {
        let outcome = given(command, &bad);
        outcome.expect(2, &["pe.yaml has 3 errors"]);
        assert_eq!(outcome.stdout, "");
        let expected =
            [(9, "did you mean \"ce0\"?"), (13, "use 16 to 1048575"), (15, "did you mean `sequencing`?")];
        for (text, (line, fix)) in outcome.stderr.lines().zip(expected) {
            assert!(
                text.starts_with(&format!("pe.yaml:{line}: error: pseudowires[0].")) && text.ends_with(fix),
                "{text}"
            );
        }
    }
}

#[test]
fn a_core_too_narrow_for_the_largest_frame_is_a_warning() {
    let outcome = given("check", &GOOD.replace("9000", "1500"));
    outcome.expect(0, &["warning: ", "need an MTU of 1608", "lower this to 1492"]);
    assert!(outcome.stdout.contains("is valid"));
}

#[test]
fn a_file_that_cannot_be_read_or_parsed_gives_status_2() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path().to_str().unwrap();
    pwfwd(&["check", "-c", &format!("{folder}/pe.yaml")])
        .expect(2, &["cannot read", "pe.yaml", "No such file"]);
    pwfwd(&["check", "-c", folder]).expect(2, &["cannot read", "directory"]);
    given("check", "ports:\n  - { name: a\n").expect(2, &["pe.yaml:", "error"]);
    given("check", "").expect(2, &["empty"]);
}

#[test]
fn bad_usage_gives_status_2_and_help_gives_0() {
    pwfwd(&[]).expect(2, &["Usage"]);
    pwfwd(&["check"]).expect(2, &["--config"]);
    pwfwd(&["chek"]).expect(2, &["'check'"]);
    assert!(pwfwd(&["--help"]).success().contains("Exit status"));
    assert_eq!(pwfwd(&["--version"]).success(), format!("pwfwd {}\n", env!("CARGO_PKG_VERSION")));
}
