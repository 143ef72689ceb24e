//! Tests that one run reports every problem, each of them once, with its key and line.

use fwd_core::config::{Purpose, read};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use crate::files::PLAIN;
use crate::{FR, assert_one, errors, with_pseudowires};

#[test]
fn one_run_lists_every_error_in_the_order_of_the_file() {
    let second =
        "  - {name: b, type: fr-dlci, port: café €, dlci: 102, tunnel: to-pe3, in_label: 22, out_label: 9}";
    let text = PLAIN.replace("9000", "big").replace("sequencing", "sequenceing") + second;
    let problems = read(text.as_bytes(), Purpose::Run).unwrap_err();
    assert_eq!(
        problems.to_string(),
        r#"line 5: ports[0].mtu ("core0"): "big" is not a plain whole number; use 64 to 16000
line 22: pseudowires[0].sequenceing ("acme"): unknown key; did you mean `sequencing`?
line 24: pseudowires[1].tunnel ("b"): there is no tunnel "to-pe3"; did you mean "to-pe2"?
line 24: pseudowires[1].out_label ("b"): "9" is a reserved label; use 16 to 1048575
line 24: pseudowires[1].dlci ("b"): DLCI 102 is already used by pseudowires[0] ("acme") on line 15; use another
line 24: pseudowires[1].in_label ("b"): label 22 is already used by pseudowires[0] ("acme") on line 15; choose a free one"#
    );
}

#[test]
fn any_one_misspelt_key_is_one_error() {
    for (index, line) in PLAIN.lines().enumerate() {
        let key = line.trim_start_matches([' ', '-']).split(':').next().unwrap();
        let mut lines: Vec<_> = PLAIN.lines().map(str::to_owned).collect();
        lines[index] = line.replacen(':', "x:", 1);
        let errors = errors(lines.join("\n"));
        assert_one(&errors, &[&format!("did you mean `{key}`?")]);
        assert_eq!(errors[0].line(), Some(index + 1));
    }
}

#[test]
fn any_one_bad_value_is_one_error() {
    for (index, line) in PLAIN.lines().enumerate() {
        let Some((key, _)) = line.split_once(": ") else { continue };
        let mut lines: Vec<_> = PLAIN.lines().map(str::to_owned).collect();
        lines[index] = format!("{key}: {{a: b}}");
        let errors = errors(lines.join("\n"));
        assert_one(&errors, &["is a mapping"]);
        assert_eq!(errors[0].line(), Some(index + 1));
    }
}

#[test]
fn a_key_that_resembles_none_gets_the_list() {
    assert_one(
        &errors("metrics: {colour: red}"),
        &["metrics.colour: unknown key; the keys here are: listen"],
    );
    assert_one(&errors(with_pseudowires(&[&format!("{FR}, ttl=5")])), &["write `ttl: `"]);
}

#[test]
fn warnings_come_with_errors() {
    let text = with_pseudowires(&[&format!("{FR}, tunnel: narrow")]) + "version: 2";
    assert_one(read(text.as_bytes(), Purpose::Run).unwrap_err().warnings(), &["need an MTU"]);
}

#[test]
fn the_files_text_is_escaped() {
    let errors = errors(r#"ports: [{name: "a\e[2J\nb\u202e", "\r": 1, dpdk: x}]"#);
    assert_one(&errors, &[r#"ports[0]."\r" ("a\u{1b}[2J\nb\u{202e}")"#]);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn a_damaged_file_is_read_or_explained(
        edits in prop::collection::vec((any::<Index>(), 0..6_usize, select(SCRAPS)), 1..4),
    ) {
        let mut bytes = PLAIN.as_bytes().to_vec();
        for (at, removed, scrap) in edits {
            let at = at.index(bytes.len());
            bytes.splice(at..bytes.len().min(at + removed), scrap.bytes());
        }
        if let Err(problems) = read(&bytes, Purpose::Run) {
            prop_assert!(!problems.errors().is_empty());
            prop_assert!(problems.errors().iter().all(|error| !error.to_string().contains(char::is_control)));
        }
    }
}

#[rustfmt::skip]
const SCRAPS: &[&str] = &[
    "", "\n", "\t", ": ", "- ", "[", "{", "\"", "&a ", "*a", "~", "!!int ", "<<: ", "---\n", "é", "0",
    "99999999999999999999", "\n    count: 900\n",
];
